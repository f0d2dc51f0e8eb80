"""Tables as data frames and CSV files."""

import csv
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

from sensitivity.report.document import Table

if TYPE_CHECKING:
    import pandas as pd

# Excel runs a cell that begins with one of these as a formula.
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_ENCODING = ContextVar("encoding", default="utf-8")


@contextmanager
def marked(wanted: bool) -> Iterator[None]:
    """Excel needs a byte-order mark to read UTF-8, but some programs take it for part of a heading."""
    earlier = _ENCODING.set("utf-8-sig" if wanted else "utf-8")
    try:
        yield
    finally:
        _ENCODING.reset(earlier)


def _field(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def records(table: Table) -> list[dict[str, Any]]:
    """A record for each row, with its marks in a last column so that numbers stay numbers."""
    with_marks = any(cell.mark for row in table.rows for cell in row.cells)
    found = []
    for row in table.rows:
        record: dict[str, Any] = {table.group_name: row.group} if table.grouped else {}
        record |= {heading: cell.value for heading, cell in zip(table.headings, row.cells, strict=True)}
        found.append(record | ({"marks": marks(table, row.cells)} if with_marks else {}))
    return found


def marks(table: Table, cells: Sequence[Any]) -> str:
    """Such as "a in (+)": which of a row's columns carry which footnote."""
    where = (
        (cell.mark, column.label if column.group else "")
        for cell, column in zip(cells, table.columns, strict=True)
    )
    return "; ".join(dict.fromkeys(f"{mark} in ({side})" if side else mark for mark, side in where if mark))


def columns_of(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def frame(rows: Sequence[Mapping[str, Any]], columns: Sequence[str] = ()) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame([dict(row) for row in rows], columns=columns_of(rows) or list(columns))


def write(rows: Sequence[Mapping[str, Any]], columns: Sequence[str] = ()) -> bytes:
    """`columns` head a file that has no rows."""
    names, buffer = columns_of(rows) or list(columns), io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(map(_field, names))
    writer.writerows([_field(row.get(name)) for name in names] for row in rows)
    return buffer.getvalue().encode(_ENCODING.get(), "replace")
