"""Finding a table's header and cells in a text file or a sheet."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice

from sensitivity.errors import InputError
from sensitivity.inputs import numbers
from sensitivity.inputs.numbers import Cell
from sensitivity.inputs.text import decode, numbered_lines
from sensitivity.inputs.workbook import Row, Workbook, is_workbook

HeaderTest = Callable[[list[str]], bool]

_TITLE_ROWS = 60
_LONGEST_LINE = 20_000
_DELIMITERS = ("\t", ";", ",", "|", " ")
# A "#" starts a comment, except in Excel's error values and its too-narrow "####".
_COMMENT = re.compile(r'"[^"]*"|#(?:N/A|DIV/0!|REF!|VALUE!|NAME\?|NUM!|NULL!|#{3,}(?=[,;\t]|$))|(#.*)')


@dataclass(frozen=True)
class Grid:
    name: str
    row_word: str  # "line" or "row"
    header: list[str]
    rows: list[Row]
    semicolons: bool = False

    def place(self, row: int, column: int | None = None) -> str:
        where = f"{self.name}, {self.row_word} {self.rows[row][0]}"
        return where if column is None else f'{where}, column "{self.header[column]}"'

    def numbers(self, columns: Sequence[int], decimal: str | None) -> list[list[float]]:
        cells = [[Cell(row[c], self.place(r, c)) for r, (_, row) in enumerate(self.rows)] for c in columns]
        return numbers.parse_columns(cells, decimal, self.semicolons)


def normal_label(label: str) -> str:
    """`Mean Weight`, `mean.weight` and `mean_weight` are one label."""
    return re.sub(r"[\s._-]+", "_", label.lower()).strip("_")


def label_of(cell: str | float) -> str:
    return cell if isinstance(cell, str) else f"{cell:g}"


def read_grid(
    source: bytes | Workbook, name: str, sheet: str | None, is_header: HeaderTest, wanted: str, most: int
) -> Grid:
    """The table under the first row that passes `is_header`, with at most `most` + 1 rows."""
    if isinstance(source, bytes) and is_workbook(source):
        source = Workbook(source, name)
    if isinstance(source, Workbook):
        title = source.find(sheet)
        rows = source.rows(title, most + 2 * _TITLE_ROWS)
        return _from_sheet(rows, f'{name}, sheet "{title}"', is_header, wanted, most)
    if sheet is not None:
        raise InputError(
            f'{name}: this is not a workbook, so it has no sheet "{sheet}". Remove the sheet\'s name.'
        )
    return _from_text(decode(source, name), name, is_header, wanted, most)


def _no_header(name: str, wanted: str) -> InputError:
    return InputError(f"{name}: found no header row with numbers under it. The table needs {wanted}.")


def _heads(header: list[str], below: Sequence[str | float], is_header: HeaderTest) -> bool:
    filled = [cell for cell in below if cell != ""]
    return len(header) > 1 and is_header(header) and any(map(numbers.is_number, filled[:3]))


def _from_sheet(rows: list[Row], name: str, is_header: HeaderTest, wanted: str, most: int) -> Grid:
    rows = [row for row in rows if not str(row[1][0]).startswith("# ")]
    margin = min((next(i for i, c in enumerate(cells) if c != "") for _, cells in rows), default=0)
    for i, (_, cells) in enumerate(rows[:-1][:_TITLE_ROWS]):
        header = [label_of(cell) for cell in cells[margin:]]
        if _heads(header, rows[i + 1][1], is_header) and not is_header(
            [label_of(c) for c in rows[i + 1][1][margin:]]
        ):
            body = ((n, [*row[margin:], *[""] * (len(cells) - len(row))]) for n, row in rows[i + 1 :])
            return Grid(name, "row", header, _fitted(body, header, f"{name}, row", most))
    raise _no_header(name, wanted)


def _split(line: str, delimiter: str) -> list[str]:
    line = _COMMENT.sub(lambda m: "" if m.group(1) else m.group(), line)
    if delimiter == " ":
        line = re.sub(r"[ \t]+", " ", line.strip())
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _short(lines: Iterable[tuple[int, str]], name: str) -> Iterator[tuple[int, str]]:
    for number, line in lines:
        if len(line) > _LONGEST_LINE:
            raise InputError(
                f"{name}, line {number}: the line has {len(line):,} characters, far more than a "
                "table within the limit of 100 ages needs. Check that this is the right file."
            )
        yield number, line


def _from_text(text: str, name: str, is_header: HeaderTest, wanted: str, most: int) -> Grid:
    lines = _short(numbered_lines(text), name)
    top = list(islice(lines, _TITLE_ROWS))
    for commented in (False, True):  # ADMB users write the header as a comment
        for i, (_, line) in enumerate(top):
            for delimiter in _DELIMITERS:
                header = _split(line.lstrip("# ") if commented else line, delimiter)
                if len(header) < 2 or not (is_header(header) or is_header(["", *header])):
                    continue
                below = next(filter(any, (_split(t, delimiter) for _, t in top[i + 1 :])), [])
                if len(below) == len(header) + 1 and not is_header(header):
                    header = ["", *header]  # R leaves out the label of its row names
                elif len(below) == len(header) + 1 and below[0] == "1" and below[-1] != "":
                    header = ["", *header]
                if _heads(header, below, is_header) and not is_header(below):
                    rest = ((n, _split(t, delimiter)) for n, t in chain(top[i + 1 :], lines))
                    body = ((n, [*cells]) for n, cells in rest if any(cells))
                    while not header[-1]:
                        header.pop()
                    return Grid(
                        name, "line", header, _fitted(body, header, f"{name}, line", most), delimiter == ";"
                    )
    raise _no_header(name, wanted)


def _fitted(rows: Iterable[Row], header: list[str], where: str, most: int) -> list[Row]:
    """Rows cut to the header's width; any other width would shift values between columns."""
    kept = []
    for number, cells in islice(rows, most + 1):
        filled = max((i + 1 for i, cell in enumerate(cells) if cell != ""), default=0)
        if filled > len(header):
            raise InputError(
                f"{where} {number}: there are {filled} values under {len(header)} headings. Remove "
                "the extra ones; a number that holds the separator, such as 1,200, needs quotes."
            )
        if len(cells) < len(header):
            raise InputError(
                f"{where} {number}: there are {len(cells)} values under {len(header)} headings (the "
                f'first is "{str(cells[0])[:40]}"). Write NA for a missing value, and put # before a note.'
            )
        kept.append((number, cells[: len(header)]))
    return kept
