"""Numbers as people write them: either decimal mark, thousands separators, missing values."""

import math
import re
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

from sensitivity.errors import InputError, raise_all

MISSING = {"", "na", "n/a", "#n/a", "nan", "."}
UNCALCULATED = "(an uncalculated formula)"
_SPACED = re.compile(r"[+-]?\d{1,3}([ \xa0\u202f\u2009'\u2019]\d{3})+([.,]\d*)?")
_STYLE = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}(\{group}\d{{3}})+)(\{mark}\d*)?|\{mark}\d+)([eEdD][+-]?\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}


class Cell(NamedTuple):
    value: str | float  # a workbook's numbers arrive as numbers
    place: str


def _readings(text: str) -> dict[str, float]:
    """The number that the text spells under each decimal mark that suits it."""
    text = re.sub(r"(?<=[\d%])\s*#.*", "", text.replace("\u2212", "-"))  # a note typed into the cell
    divisor = 100.0 if text.endswith("%") else 1.0
    text = text.removesuffix("%").strip()
    if _SPACED.fullmatch(text):
        text = re.sub(r"[^\d.,+-]", "", text)
    found = {}
    for mark, group in (".,", ",."):
        if _STYLE[mark].fullmatch(text):
            plain = text.replace(group, "").replace(mark, ".").lower().replace("d", "e")
            found[mark] = float(plain) / divisor
    return {mark: value for mark, value in found.items() if math.isfinite(value)}


def is_number(value: str | float) -> bool:
    return not isinstance(value, str) or bool(_readings(value))


def parse_columns(
    columns: Sequence[Sequence[Cell]], decimal: str | None, semicolons: bool
) -> list[list[float]]:
    """Each cell's number, or NaN where it is missing. One decimal mark holds for the table."""
    read = [[_read(cell) for cell in column] for column in columns]
    raise_all(
        _unreadable(cell)
        for both in zip(columns, read, strict=True)
        for cell, readings in zip(*both, strict=True)
        if not readings
    )
    pairs = [pair for both in zip(columns, read, strict=True) for pair in zip(*both, strict=True)]
    mark = decimal or _decimal_mark(pairs, semicolons)
    for cell, readings in pairs:
        if mark not in readings:
            raise InputError(
                f'{cell.place}: "{cell.value}" does not use "{mark}" as its decimal mark, as the '
                "rest of the table does. Use one decimal mark throughout."
            )
    if decimal is None:
        for column, readings_of in zip(columns, read, strict=True):
            _check_thousands(column, readings_of, mark)
    return [[readings[mark] for readings in column] for column in read]


def _read(cell: Cell) -> dict[str, float]:
    if not isinstance(cell.value, str):
        return dict.fromkeys(".,", float(cell.value))
    if cell.value.lower() in MISSING:
        return dict.fromkeys(".,", math.nan)
    return _readings(cell.value)


def _unreadable(cell: Cell) -> str:
    if cell.value == UNCALCULATED:
        return f"{cell.place}: the formula has no saved result. Open the workbook in Excel and save it again."
    text = " ".join(str(cell.value).split())[:40]
    return f'{cell.place}: "{text}" is not a number. Write a number, or NA if the value is missing.'


def _two_ways(readings: dict[str, float]) -> bool:
    return len(readings) == 2 and abs(readings["."] - readings[","]) > 0


def _decimal_mark(pairs: list[tuple[Cell, dict[str, float]]], semicolons: bool) -> str:
    votes = [next(iter(readings)) for _, readings in pairs if len(readings) == 1]
    if votes:
        return max(".,", key=votes.count)
    for cell, readings in pairs:
        if _two_ways(readings) and (semicolons or "," in str(cell.value)):
            raise _ambiguous(cell, readings, "nothing else in the table shows which")
    return "."


def _check_thousands(column: Sequence[Cell], read: list[dict[str, float]], mark: str) -> None:
    """A lone 1.234 among values like 1,1 is a slip of the decimal mark, not a thousand."""
    grouped = [_two_ways(r) and abs(r[mark]) == max(map(abs, r.values())) for r in read]
    others = [abs(r[mark]) for r, g in zip(read, grouped, strict=True) if not g and r[mark] > 0]
    for cell, readings, is_grouped in zip(column, read, grouped, strict=True):
        if (
            is_grouped
            and others
            and abs(readings[mark]) > 100 * median(others)
            and len(others) > sum(grouped)
        ):
            raise _ambiguous(cell, readings, "the larger is far from the rest of its column")


def _ambiguous(cell: Cell, readings: dict[str, float], why: str) -> InputError:
    small, large = sorted(readings.values(), key=abs)
    return InputError(
        f'{cell.place}: "{cell.value}" could mean {small:g} or {large:g}, and {why}. Correct it, '
        'or name the decimal mark with the table in unit.toml: { file = "...", decimal = "," } '
        'or decimal = ".".'
    )
