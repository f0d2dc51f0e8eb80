"""Tables of numbers, matched by their year and age labels and never by position."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sensitivity.arrays import Floats
from sensitivity.errors import InputError, nearest, raise_all
from sensitivity.files.grid import Grid, label_of, normal_label, read_grid
from sensitivity.files.text import MAX_AGES, MAX_YEARS
from sensitivity.files.workbook import Workbook

_KEY_LABELS = {
    "year": {"year", "years", "yr", "year/age", "year\\age", "year_/_age", "year_\\_age"},
    "age": {"age", "true", "true_age"},
}
_REMARKS = {"note", "notes", "comment", "comments", "source", "remarks"}
_ROW_NAMES = {"", "x", "unnamed:_0"}  # what R and pandas call a column without a heading
_AGE = re.compile(r"(?:x|ages?|a|>=|\u2265)?[ ._-]*(\d{1,4})(?:[.,]0+)?[ ._]*(\+|plus|p)?", re.ASCII)
_SCIENTIFIC = re.compile(r"\d([.,]\d+)?[eE]\+?0{0,2}[01]", re.ASCII)


class Source(NamedTuple):
    content: bytes | Workbook
    name: str
    sheet: str | None = None
    decimal: str | None = None
    missing: tuple[float, ...] = ()  # codes that stand for NA


@dataclass(frozen=True)
class Table:
    """Columns of numbers; `keys` holds each row's year (or true age), in the file's order."""

    grid: Grid
    keys: list[int]
    columns: Mapping[str, Floats]
    headings: Mapping[str, int]
    plus_age: int | None = None
    coded: int = 0  # how many values were a code for NA

    @property
    def name(self) -> str:
        return self.grid.name

    def place(self, key: int, column: str | None = None) -> str:
        where = self.grid.place(self.keys.index(key), self.headings.get(column or ""))
        return f"{where} ({key})"

    def column(self, name: str, keys: Sequence[int]) -> Floats:
        """The column's values for these keys, NaN where there is no row."""
        found = dict(zip(self.keys, self.columns[name], strict=True))
        return np.array([found.get(key, np.nan) for key in keys])

    def require(self, years: Sequence[int], remedy: str = "Add the missing rows") -> None:
        missing = sorted(set(years) - set(self.keys))
        if not missing:
            return
        what = f"there is no row for {describe_years(missing)}"
        if missing[0] > max(self.keys):
            what = f"the table ends in {max(self.keys)}, so {what}"
        elif missing[-1] < min(self.keys):
            what = f"the table starts in {min(self.keys)}, so {what}"
        raise InputError(
            f"{self.name}: {what}. {remedy}, or narrow the span with years = [first, last] at the "
            "top of unit.toml."
        )


def describe_years(years: Sequence[int]) -> str:
    """1986-1989, 1993"""
    runs: list[list[int]] = []
    for year in years:
        if runs and year == runs[-1][1] + 1:
            runs[-1][1] = year
        else:
            runs.append([year, year])
    return ", ".join(str(a) if a == b else f"{a}-{b}" for a, b in runs)


def _is_aside(label: str) -> bool:
    return normal_label(label) in _REMARKS | _ROW_NAMES


def age_of(label: str) -> int | None:
    if _SCIENTIFIC.fullmatch(label):  # Excel formats the header along with the numbers under it
        label = f"{float(label.replace(',', '.')):g}"
    match = _AGE.fullmatch(label.lower())
    return int(match.group(1)) if match else None


def read_series(source: Source, known: Sequence[str] | None, bare_years: bool = False) -> Table:
    """A table with a row for each year. With `known`, any other column is an error.

    Known headings, or `bare_years`, let the column of years go without a heading, as R writes it.
    """

    def name(label: str) -> str | None:
        return normal_label(label) if known is None or normal_label(label) in known else None

    wanted = 'a column "year"' + (f" and columns from: {', '.join(known)}" if known else "")
    return _read(
        source,
        "year",
        name,
        lambda label: nearest(normal_label(label), known or ()),
        wanted,
        known is not None or bare_years,
    )


def read_ages(source: Source, key: str = "year") -> Table:
    """A table with a column for each age. Columns are named by the age's digits."""

    def name(label: str) -> str | None:
        age = age_of(label)
        return None if age is None or age > 999 else str(age)

    wanted = f'a row for each {key}, under the headings "{key}" and each age, as in: {key},4,5,6+'
    return _read(
        source,
        key,
        name,
        lambda _: f"Give each {key} one row, and head each column with its age, such as 4 or 15+.",
        wanted,
        True,
    )


def _read(
    source: Source,
    key: str,
    name_of: Callable[[str], str | None],
    advice: Callable[[str], str],
    wanted: str,
    row_names: bool,
) -> Table:
    def key_column(header: list[str]) -> int | None:
        for i, label in enumerate(header):
            if normal_label(label) in _KEY_LABELS[key]:
                return i
        labelled = [label for label in header[1:] if label]
        if row_names and normal_label(header[0]) in _ROW_NAMES and labelled and all(map(name_of, labelled)):
            return 0
        return None

    def is_header(header: list[str]) -> int:
        at = key_column(header) if header else None
        if at is None:
            return 0
        others = [label for i, label in enumerate(header) if i != at and not _is_aside(label)]
        return 1 + (2 * sum(name_of(label) is not None for label in others) > len(others))

    grid = read_grid(source.content, source.name, source.sheet, is_header, wanted, MAX_YEARS)
    if len(grid.rows) > MAX_YEARS:
        raise InputError(
            f"{grid.name}: the table is over the limit of {MAX_YEARS} years. Remove the rows that the model does not need."
        )
    at = key_column(grid.header) or 0
    headings = _headings(grid, at, name_of, advice)
    problems: list[str] = []
    keys = _keys(grid, at, key, problems)
    try:
        values = grid.numbers(list(headings.values()), source.decimal)
    except InputError as error:
        problems += str(error).split("\n")
    raise_all(problems)
    columns = {name: np.array(column) for name, column in zip(headings, values, strict=True)}
    coded = sum(int(np.isin(column, source.missing).sum()) for column in columns.values())
    columns = {
        name: np.where(np.isin(column, source.missing), np.nan, column) for name, column in columns.items()
    }
    plus = [age_of(label) for label in grid.header if label.lower().endswith(("+", "plus"))]
    return Table(grid, keys, columns, headings, plus[0] if plus else None, coded)


def _headings(
    grid: Grid, key_column: int, name_of: Callable[[str], str | None], advice: Callable[[str], str]
) -> dict[str, int]:
    if sum(age_of(label) is not None for label in grid.header) > MAX_AGES:
        raise InputError(
            f"{grid.name}: the table is over the limit of {MAX_AGES} ages. Pool the oldest ages into a plus group."
        )
    found: dict[str, int] = {}
    for i, label in enumerate(grid.header):
        blank = all(cells[i] == "" for _, cells in grid.rows)
        row_numbers = i < key_column and normal_label(label) in _ROW_NAMES
        if i == key_column or row_numbers or normal_label(label) in _REMARKS or (blank and not label):
            continue
        name = name_of(label) if label else None
        if not label:
            raise InputError(
                f"{grid.name}: column {i + 1} has values but no heading. Add one, or remove the column."
            )
        if name is None:
            raise InputError(
                f'{grid.name}: column {i + 1} has the unknown heading "{label}". {advice(label)}'
            )
        if name in found:
            raise InputError(
                f'{grid.name}: columns {found[name] + 1} and {i + 1} are both "{name}". Remove or rename one.'
            )
        found[name] = i
    return found


def _keys(grid: Grid, column: int, key: str, problems: list[str]) -> list[int]:
    keys: list[int] = []
    for row, (_, cells) in enumerate(grid.rows):
        text = label_of(cells[column])
        whole = re.fullmatch(r"(\d{1,4})([.,]0{1,2})?|(\d{4})[.,]0+|([12])[,. \xa0](\d{3})", text, re.ASCII)
        value = int(whole[1] or whole[3] or whole[4] + whole[5]) if whole else None
        value = age_of(text) if key == "age" else value
        if value is None:
            problems.append(
                f'{grid.place(row)}: "{text[:40]}" is not a {key}. Correct it, or remove the row '
                "if it is a note or a total."
            )
        elif value in keys:
            problems.append(
                f"{grid.place(row)}: {key} {value} is also on {grid.row_word} "
                f"{grid.rows[keys.index(value)][0]}. Keep one row for each {key}."
            )
        keys.append(-1 if value is None else value)
    return keys
