"""Finding a table's header and cells in a text file or a sheet."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice, pairwise, product, tee

from sensitivity.errors import InputError
from sensitivity.files import numbers
from sensitivity.files.numbers import Cell
from sensitivity.files.text import MAX_YEARS, decode, numbered_lines
from sensitivity.files.workbook import Row, Workbook, is_workbook

# 0 for a row that is no header, 1 if it has the key's label, 2 if most other labels are known too.
HeaderTest = Callable[[list[str]], int]

_TITLE_ROWS = 60
_LONGEST_LINE = 20_000
_MOST_LINES = 20_000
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
    return cell if isinstance(cell, str) else f"{cell:.12g}"


def read_grid(
    source: bytes | Workbook,
    name: str,
    sheet: str | None,
    is_header: HeaderTest,
    wanted: str,
    most: int,
    first_number: int = 3,
) -> Grid:
    """The table under the first row that passes `is_header`, with at most `most` + 1 rows.

    Its first row must have a number within `first_number` cells.
    """
    if isinstance(source, bytes) and is_workbook(source):
        source = Workbook(source, name)
    if isinstance(source, Workbook):
        title = source.find(sheet)
        rows = source.rows(title, most + 2 * _TITLE_ROWS)
        return _from_sheet(rows, f'{name}, sheet "{title}"', is_header, wanted, most, first_number)
    if sheet is not None:
        raise InputError(
            f'{name}: this is not a workbook, so it has no sheet "{sheet}". Remove the sheet\'s name.'
        )
    return _from_text(decode(source, name), name, is_header, wanted, most, first_number)


def _no_header(name: str, wanted: str, near_miss: str) -> InputError:
    return InputError(
        f"{name}{near_miss or ': found no header row with numbers under it'}. The table needs {wanted}."
    )


def _starts_data(row: Sequence[str | float], is_header: HeaderTest, lead: int) -> bool:
    filled = [cell for cell in row if cell != ""]
    return any(map(numbers.is_number, filled[:lead])) and not is_header([label_of(cell) for cell in row])


def _near_miss(word: str, number: int) -> str:
    return (
        f", {word} {number}: this header has no numbers right under it. Remove any row of units or "
        "notes between the header and the data"
    )


def _from_sheet(rows: list[Row], name: str, is_header: HeaderTest, wanted: str, most: int, lead: int) -> Grid:
    rows = [row for row in rows if not str(row[1][0]).startswith("# ")]
    indents = [next(i for i, c in enumerate(cells) if c != "") for _, cells in rows]
    near_miss = ""
    for rank, (i, (number, cells)) in product((2, 1), enumerate(rows[:_TITLE_ROWS])):
        margin = min(indents[i:])
        header = [label_of(cell) for cell in cells[margin:]]
        if len(header) < 2 or is_header(header) != rank:
            continue
        if i + 1 < len(rows) and _starts_data(rows[i + 1][1][margin:], is_header, lead):
            body = ((n, [*row[margin:], *[""] * (len(cells) - len(row))]) for n, row in rows[i + 1 :])
            return Grid(name, "row", header, _fitted(body, header, f"{name}, row", most))
        near_miss = _near_miss("row", number) if rank == 2 else near_miss
    raise _no_header(name, wanted, near_miss)


def _split(line: str, delimiter: str) -> list[str]:
    line = _COMMENT.sub(lambda m: "" if m.group(1) else m.group(), line)
    if delimiter == " ":
        line = re.sub(r"[ \t]+", " ", line.strip())
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _short(lines: Iterable[tuple[int, str]], name: str) -> Iterator[tuple[int, str]]:
    for count, (number, line) in enumerate(lines):
        if count >= _MOST_LINES:
            raise InputError(
                f"{name}: the file has more than {_MOST_LINES:,} lines, far more than a table within "
                f"the limit of {MAX_YEARS} years needs. Check that this is the right file."
            )
        if len(line) > _LONGEST_LINE:
            raise InputError(
                f"{name}, line {number}: the line has {len(line):,} characters, far more than a "
                "table within the limit of 100 ages needs. Check that this is the right file."
            )
        yield number, line


def _from_text(text: str, name: str, is_header: HeaderTest, wanted: str, most: int, lead: int) -> Grid:
    lines = _short(numbered_lines(text), name)
    top = list(islice(lines, _TITLE_ROWS))
    near_miss = ""
    # ADMB users write the header as a comment.
    for rank, commented, (i, (number, line)), delimiter in product(
        (2, 1), (False, True), enumerate(top), _DELIMITERS
    ):
        if rank == 2 and commented and near_miss:
            break  # an old header kept as a comment must not stand in for a faulty one
        header = _split(line.lstrip("# ") if commented else line, delimiter)
        if not header or max(is_header(header), is_header(["", *header])) != rank:
            continue
        below = next(filter(any, (_split(t, delimiter) for _, t in top[i + 1 :])), [])
        numbered = len(below) == len(header) + 1 and below[-1] != "" and _row_number(below)
        if numbered or (_width(below) == _width(header) + 1 and not is_header(header)):
            header = ["", *header]  # R leaves out the label of its row names
        if len(header) < 2 or not is_header(header):
            continue
        if _starts_data(below, is_header, lead):
            rest, again = tee(chain(top[i + 1 :], lines))
            body = _rows(rest, delimiter, most)
            if delimiter == "\t" and _tabs_only_line_up(header, body):
                header, body = " ".join(header).split(), _rows(again, " ", most)
                header = header if is_header(header) else ["", *header]
            if delimiter == ",":
                _check_bare_thousands(len(header), body, f"{name}, line")
            header = header[: _width(header)]
            return Grid(name, "line", header, _fitted(body, header, f"{name}, line", most), delimiter == ";")
        near_miss = _near_miss("line", number) if rank == 2 and not commented else near_miss
    raise _no_header(name, wanted, near_miss)


def _row_number(cells: list[str]) -> bool:
    first = cells[0]
    return first == "1" or bool(re.fullmatch(r"\d{1,3}", first) and re.fullmatch(r"[12]\d{3}", cells[1]))


def _rows(lines: Iterable[tuple[int, str]], delimiter: str, most: int) -> list[Row]:
    split = ((number, _split(line, delimiter)) for number, line in lines)
    return [(number, [*cells]) for number, cells in islice((row for row in split if any(row[1])), most + 1)]


def _tabs_only_line_up(header: list[str], body: list[Row]) -> bool:
    """Whether the tabs are mere white space: they make ragged rows, and the words make full ones."""
    pattern = [bool(label) for label in header[1 : _width(header)]]
    if all([cell != "" for cell in cells[1 : _width(cells)]] == pattern for _, cells in body):
        return False
    labels = " ".join(header[1:]).split()
    return len(labels) == sum(pattern) and all(
        len(" ".join(map(str, cells)).split()) == len(labels) + 1
        and not any(" " in str(cell) and numbers.is_number(cell) for cell in cells)
        for _, cells in body
    )


def _check_bare_thousands(width: int, body: list[Row], where: str) -> None:
    """1,200 without quotes, in a row whose last value is blank, would shift the row unseen."""
    usual = max(width, min(len(cells) for _, cells in body))
    for number, cells in body:
        pairs = (f"{a},{b}" for a, b in pairwise(cells))
        split = [pair for pair in pairs if re.fullmatch(r"[1-9]\d{0,2},\d{3}(\.\d*)?", pair)]
        if split and len(cells) > usual and _width(cells) <= width:
            raise InputError(
                f"{where} {number}: this row has more commas than the others, so {split[0]} could be one "
                "number or two. Remove the comma inside the number, or the spare one at the end."
            )


def _width(cells: Sequence[str | float]) -> int:
    return max((i + 1 for i, cell in enumerate(cells) if cell != ""), default=0)


def _fitted(rows: Iterable[Row], header: list[str], where: str, most: int) -> list[Row]:
    """Rows cut to the header's width; any other width would shift values between columns."""
    kept = []
    for number, cells in islice(rows, most + 1):
        if (filled := _width(cells)) > len(header):
            raise InputError(
                f"{where} {number}: there are {filled} values under {len(header)} headings. Remove "
                "the extra ones; a number that holds the separator, such as 1,200, needs quotes."
            )
        if len(cells) < len(header):
            raise InputError(
                f"{where} {number}: only {len(cells)} of the {len(header)} columns have a value (the first "
                f'is "{str(cells[0])[:40]}"). Write NA for a missing value. Put a note last on its line, after #.'
            )
        kept.append((number, cells[: len(header)]))
    return kept
