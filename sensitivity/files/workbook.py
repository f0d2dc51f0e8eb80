"""Sheets of an Excel workbook, as rows of cells."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from typing import Any

from sensitivity.errors import InputError, nearest
from sensitivity.files.numbers import UNCALCULATED
from sensitivity.files.text import MAX_BYTES, too_large

Row = tuple[int, list[str | float]]  # its number in the file, and its cells

MAX_COLUMNS = 256
MAX_ROWS = 20_000
_EXCEL_ROWS = 1_048_576


def is_workbook(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


class Workbook:
    def __init__(self, content: bytes, name: object) -> None:
        self.name, self._content = name, content
        try:
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                if sum(part.file_size for part in archive.infolist()) > MAX_BYTES:
                    raise too_large(name, " once unpacked")
            self._as_typed = self._open(results=False)
        except InputError:
            raise
        except Exception:
            raise self._unreadable() from None
        self.sheets: list[str] = [sheet.title for sheet in self._as_typed.worksheets]

    def _open(self, results: bool) -> Any:
        import openpyxl

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that we never read
            return openpyxl.load_workbook(
                io.BytesIO(self._content), read_only=True, data_only=results, keep_links=False
            )

    @cached_property
    def _calculated(self) -> Any:
        return self._open(results=True)

    def _unreadable(self) -> InputError:
        return InputError(
            f"{self.name}: cannot be read as an .xlsx workbook. It may be damaged, locked by a "
            'password or in another format. Save it from Excel as "Excel Workbook (.xlsx)".'
        )

    def find(self, sheet: str | None) -> str:
        if sheet is None and len(self.sheets) == 1:
            return self.sheets[0]
        if sheet is None:
            raise InputError(
                f"{self.name}: the workbook has several sheets ({', '.join(self.sheets)}). Name "
                'one, as in "book.xlsx#sheet".'
            )
        for title in self.sheets:
            if title.strip().lower() == sheet.strip().lower():
                return title
        raise InputError(f'{self.name}: there is no sheet "{sheet}". {nearest(sheet, self.sheets)}')

    def rows(self, title: str, most: int = MAX_ROWS) -> list[Row]:
        """The rows that are not blank, stopping after `most` of them."""
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                rows = dict(islice(_filled_rows(self._as_typed[title]), most))
                if any(_is_formula(cell) for row in rows.values() for cell in row):
                    self._fill_results(title, rows)
        except Exception:
            raise self._unreadable() from None
        found: list[Row] = []
        for number, row in rows.items():
            cells = [_cell(value) for value in row]
            while cells and cells[-1] == "":
                cells.pop()
            if cells:
                found.append((number, cells))
        return found

    def _fill_results(self, title: str, rows: dict[int, list[Any]]) -> None:
        sheet = self._calculated[title]
        sheet.reset_dimensions()
        for number, saved in enumerate(sheet.iter_rows(max_row=max(rows), max_col=MAX_COLUMNS), 1):
            for i, typed in enumerate(rows.get(number, ())):
                if _is_formula(typed):
                    # A result of "" has no value either, but is marked as text. A formula that was
                    # never calculated must not pass for a missing observation.
                    empty = "" if saved[i].data_type == "str" else UNCALCULATED
                    rows[number][i] = empty if saved[i].value is None else saved[i].value


def _filled_rows(sheet: Any) -> Iterator[tuple[int, list[Any]]]:
    sheet.reset_dimensions()  # some writers record them wrongly
    rows = islice(sheet.iter_rows(max_col=MAX_COLUMNS, values_only=True), _EXCEL_ROWS)
    # Counting is the quick test, for sheets formatted down to their last row.
    used = ((number, row) for number, row in enumerate(rows, 1) if row.count(None) < len(row))
    return ((number, list(row)) for number, row in used if any(row) or 0 in row)


def _is_formula(cell: Any) -> bool:
    return cell.startswith("=") if isinstance(cell, str) else type(cell).__name__.endswith("Formula")


def _cell(value: Any) -> str | float:
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300:
        return float(value)
    return "" if value is None else str(value).strip()
