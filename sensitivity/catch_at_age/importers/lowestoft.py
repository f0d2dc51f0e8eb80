"""The Lowestoft files of ICES assessments: a table by year and age, or the surveys' tuning file."""

import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sensitivity.arrays import Floats
from sensitivity.catch_at_age.importers.draft import span
from sensitivity.errors import InputError
from sensitivity.files.text import MAX_FLEETS, decode, read_bytes

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?", re.ASCII)
_LAYOUTS = {1: "by year and age", 2: "one row for all years", 3: "one number", 5: "one number a year"}


class AgeTable(NamedTuple):
    path: Path
    title: str
    years: range
    ages: range
    values: Floats
    spare_columns: int


class Tuning(NamedTuple):
    """One survey. Its values are per unit of effort, and NaN where missing."""

    name: str
    years: range
    ages: range | None  # None for an index of biomass, which has age -1
    season: tuple[float, float]
    values: Floats
    spare_columns: int


class _Line(NamedTuple):
    path: Path
    number: int
    text: str

    def __str__(self) -> str:
        return f"{self.path}, line {self.number}"

    @property
    def words(self) -> list[str]:
        """Commas part numbers only where they cannot be decimal marks."""
        words = [
            word for word in re.split(r"[,;]*\s+[,;]*|;", self.text.partition("#")[0].strip(" \t,;")) if word
        ]
        return (
            words[0].split(",")
            if len(words) == 1 and re.search(r"\.|,.*,|^\d{4},\d{4}$", words[0])
            else words
        )

    @property
    def is_numeric(self) -> bool:
        return all(_NUMBER.fullmatch(part) or part == "NA" for word in self.words for part in word.split(","))

    def numbers(self) -> list[float]:
        return [self._number(word) for word in self.words]

    def _number(self, word: str) -> float:
        if word == "NA":
            return math.nan
        if _NUMBER.fullmatch(word) and math.isfinite(value := float(word.lower().replace("d", "e"))):
            return value
        raise InputError(
            f'{self}: "{word[:40]}" is not a number. Use a decimal point and no thousands separator, put spaces '
            "between numbers, and write NA or -1 for a missing observation."
        )

    def heading(self, count: int, what: str) -> list[float]:
        """The numbers that begin a line of the heading. A remark may follow them."""
        words = [part for word in self.words for part in (word.split(",") if count == 2 else [word])]
        if len(words) < count or not all(_NUMBER.fullmatch(word) for word in words[:count]):
            raise InputError(
                f'{self}: this line should give {what}, but reads "{self.text.strip()[:40]}". Correct it.'
            )
        return [self._number(word) for word in words[:count]]


def _lines(path: Path) -> tuple[str, list[_Line]]:
    """The title, and the later lines that are not blank."""
    title, *rest = decode(read_bytes(path), path).split("\n")
    lines = (_Line(path, number, text) for number, text in enumerate(rest, 2))
    return title.strip(), [line for line in lines if line.text.strip(" \t\xa0,;")]


def kind_of(path: Path) -> int | str | None:
    """A table's code from its second line, "tuning", or None for any other file."""
    try:
        lines = _lines(path)[1][:5]
        if (
            len(lines) == 5
            and not lines[1].is_numeric
            and all(x.words and x.is_numeric for x in (lines[0], *lines[2:]))
        ):
            return "tuning"
        return (
            int(lines[0].heading(2, "")[1])
            if len(lines) == 5 and min(lines[1].heading(2, "")) > 999
            else None
        )
    except InputError:
        return None


def _span(line: _Line, what: str) -> range:
    first, last = line.heading(2, f"the first and last of the {what}")
    return span(line, what, first, last, fewest=1)


def _rows(lines: list[_Line], count: int, width: int, what: str, where: object) -> tuple[Floats, int]:
    """Programs ignore columns beyond the last age. One row that differs from the rest is a slip."""
    rows = [line.numbers() for line in lines[: count + 1]]
    if len(lines) != count:
        raise InputError(
            f"{where}: the heading asks for {count} row{'s' * (count != 1)} ({what}), but {len(lines)} follow. "
            "Correct the heading or the rows."
        )
    usual = max(width, int(np.median([len(row) for row in rows])))
    for line, row in zip(lines, rows, strict=True):
        if len(row) != usual:
            raise InputError(
                f"{line}: the row has {len(row)} numbers where {usual} are expected. Look for a missing or split "
                "number, and check the ages in the heading."
            )
    return np.array(rows)[:, :width], usual - width


def read_table(path: Path) -> AgeTable:
    title, lines = _lines(path)
    lines = [line for line in lines if line.words]
    if len(lines) < 5:
        raise InputError(
            f"{path}: the file ends too soon. It needs a title, a line of codes, the years, the ages, the layout "
            "code and then the values."
        )
    years, ages = _span(lines[1], "years"), _span(lines[2], "ages")
    (layout,) = lines[3].heading(1, "the layout code")
    if layout not in _LAYOUTS or len(lines[3].words) > 1 and lines[3].is_numeric:
        known = "; ".join(f"{code}, {meaning}" for code, meaning in _LAYOUTS.items())
        raise InputError(f"{lines[3]}: this line should hold only the layout code. Write one of: {known}.")
    count, width = len(years) if layout in (1, 5) else 1, len(ages) if layout in (1, 2) else 1
    what = f"{years[0]}-{years[-1]}" if count > 1 else _LAYOUTS[int(layout)]
    values, spare = _rows(lines[4:], count, width, what, path)
    if spare and width == 1:
        raise InputError(
            f"{lines[4]}: layout code {layout:g} means {_LAYOUTS[int(layout)]}, but there are more. Correct one."
        )
    return AgeTable(path, title, years, ages, values + np.zeros((len(years), len(ages))), spare)


def read_tuning(path: Path) -> list[Tuning]:
    every = _lines(path)[1][1:]
    # A name may begin with #, which elsewhere begins a remark. The survey's years follow it.
    lines = [
        line for i, line in enumerate(every) if line.words or any(map(_gives_years, every[i + 1 : i + 2]))
    ]
    surveys: list[Tuning] = []
    while lines:
        if len(surveys) == MAX_FLEETS:
            raise InputError(
                f"{lines[0]}: the file is over the limit of {MAX_FLEETS} surveys. Remove the least useful."
            )
        end = next((i for i in range(4, len(lines)) if _is_name(lines[i])), len(lines))
        surveys.append(_survey(lines[:end]))
        lines = lines[end:]
    if not surveys:
        raise InputError(f"{path}: the file holds no survey. Add one, or remove the file.")
    return surveys


def _gives_years(line: _Line) -> bool:
    return bool(re.fullmatch(r"\d{4} \d{4}", " ".join(line.words)))


def _is_name(line: _Line) -> bool:
    return (
        not line.words
        or not (_NUMBER.match(line.words[0]) or line.words[0] == "NA")
        or (
            not any(map(_NUMBER.fullmatch, line.words)) and any(map(str.isalpha, line.text.replace("NA", "")))
        )
    )


def _survey(lines: list[_Line]) -> Tuning:
    if len(lines) < 5 or not _is_name(lines[0]):
        raise InputError(
            f"{lines[0]}: a survey should begin here, with a line each for its name, years, season and ages, and "
            "then its rows. Correct it."
        )
    name, years = " ".join(lines[0].text.strip(' \t#",;').split()), _span(lines[1], "years")
    start, end = lines[2].heading(4, "two codes, then the survey's start and end as fractions of the year")[
        2:
    ]
    if not 0 <= start <= end <= 1:
        raise InputError(
            f"{lines[2]}: the survey runs from {start:g} to {end:g}. Give fractions of the year, from 0 to 1, the earlier first."
        )
    ages = None if lines[3].heading(2, "the first and last of the ages")[0] < 0 else _span(lines[3], "ages")
    width = 1 + (len(ages) if ages else 1)
    values, spare = _rows(lines[4:], len(years), width, f"{name[:40]}, {years[0]}-{years[-1]}", lines[1])
    effort, counts = values[:, :1], values[:, 1:]
    for i in np.flatnonzero((effort[:, 0] == 0) & (counts > 0).any(axis=1)):
        raise InputError(
            f"{lines[4 + i]}: the first number is the effort, and is 0 though fish were caught. Write 1 if the row is already an index."
        )
    with np.errstate(all="ignore"):
        return Tuning(
            name,
            years,
            ages,
            (start, end),
            np.where((effort > 0) & (counts >= 0), counts / effort, np.nan),
            spare,
        )
