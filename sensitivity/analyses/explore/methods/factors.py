"""The inputs that are varied, and how far."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from sensitivity.arrays import Floats
from sensitivity.errors import InputError, NotApplicable, nearest, raise_all
from sensitivity.files.parameters import Bounds
from sensitivity.files.settings import Section, TomlFile
from sensitivity.protocol import Unit

MOST_FACTORS = 128


@dataclass(frozen=True, eq=False)
class Factor:
    """An input that is multiplied, all its numbers alike, by something from `low` to `high`."""

    path: str
    label: str
    nominal: Any
    low: float
    high: float
    sign: int = 1  # its direction in sign set A

    def end(self, direction: int) -> float:
        """A factor that can move only one way moves that way in both sign sets."""
        wanted, other = (self.high, self.low) if direction * self.sign > 0 else (self.low, self.high)
        return other if wanted == 1 else wanted

    def times(self, multiplier: float) -> Any:
        new = np.asarray(self.nominal, float) * multiplier
        return new if isinstance(self.nominal, np.ndarray) else new.tolist()


def scaled(factors: Sequence[Factor], cube: Floats) -> Floats:
    """Multipliers from points in the unit cube."""
    low, high = np.array([[f.low for f in factors], [f.high for f in factors]])
    return np.asarray(low + (high - low) * cube)


class _Entry(Section):
    path: str
    label: str | None = None
    percent: Annotated[float, Field(gt=0, lt=100)] | None = None
    between: Bounds | None = None
    sign: Literal["+", "-"] = "+"

    @model_validator(mode="after")
    def _one_range(self) -> Self:
        if self.percent and self.between:
            raise ValueError("give either percent or between")
        return self


class _File(Section):
    format: Literal[1]
    factor: list[_Entry]


def choose(
    unit: Unit, given: str | Path | Sequence[str] | None, percent: float
) -> tuple[list[Factor], list[str]]:
    """The factors and notes on them. `given` is a .toml file, or paths and patterns with `*`."""
    if not 0 < percent < 100:
        raise InputError(f"--percent {percent:g}: give a percentage above 0 and below 100, such as 10.")
    known = {
        **unit.inputs(),
        **{path: f"{label} emphasis" for path, label in unit.problem().components.items()},
    }
    factors: dict[str, Factor] = {}
    notes: list[str] = []
    problems = []
    for place, entry in _entries(given, notes):
        paths = (
            [path for path in known if fnmatchcase(path, entry.path)] if "*" in entry.path else [entry.path]
        )
        if not paths and given is not None:
            problems.append(
                f'{place}: "{entry.path}" matches no input or emphasis. {nearest(entry.path, known)}'
            )
        for path in paths:
            try:
                factor = _factor(unit, path, entry, known, percent)
                factors[path] = _within_reach(unit, factor, notes, exact=entry.between is not None)
            except NotApplicable as reason:
                if "*" in entry.path:
                    notes.append(f"{known[path]} is left out: {reason}.")
                else:
                    hint = f" {nearest(path, known)}" if known and path not in known else ""
                    problems.append(f'{place}: "{path}" cannot be varied: {reason}.{hint}')
    raise_all(problems)
    if not 2 <= len(factors) <= MOST_FACTORS:
        raise InputError(
            f"{unit.name}: a ranking takes 2 to {MOST_FACTORS} factors, and there are {len(factors)}. Choose "
            "them with --factors, or declare [inputs] in a unit with its own model."
        )
    return list(factors.values()), list(dict.fromkeys(notes))


def factor_file(given: str | Path | Sequence[str] | None) -> Path | None:
    named = isinstance(given, Path) or (isinstance(given, str) and given.lower().endswith(".toml"))
    return Path(str(given)) if named else None


def _entries(given: str | Path | Sequence[str] | None, notes: list[str]) -> list[tuple[str, _Entry]]:
    if file := factor_file(given):
        toml = TomlFile.read(file)
        notes += toml.notes
        return [
            (toml.place(f"factor.{i}.path"), entry) for i, entry in enumerate(toml.validate(_File).factor)
        ]
    assert not isinstance(given, Path)
    paths = ["*"] if given is None else given.split(",") if isinstance(given, str) else given
    return [("--factors", _Entry(path=path.strip())) for path in paths]


def _factor(unit: Unit, path: str, entry: _Entry, known: dict[str, str], percent: float) -> Factor:
    nominal = unit.get(path)
    if np.asarray(nominal).dtype.kind not in "fi":
        raise NotApplicable("it is not a number or a table of numbers")
    if not np.nan_to_num(nominal).any():
        raise NotApplicable("it is 0, which a percentage does not move")
    share = (entry.percent or percent) / 100
    low, high = 1 - share, 1 + share
    if entry.between:
        if np.ndim(nominal):
            raise NotApplicable("it has several numbers, so it takes percent, not between")
        if not entry.between[0] <= nominal <= entry.between[1]:
            raise NotApplicable(f"between must include its present value, {nominal:g}")
        low, high = sorted(end / nominal for end in entry.between)
    label = entry.label if entry.label and "*" not in entry.path else known.get(path, path)
    return Factor(path, label, nominal, low, high, 1 if entry.sign == "+" else -1)


def _within_reach(unit: Unit, factor: Factor, notes: list[str], exact: bool) -> Factor:
    """Drops a direction in which the unit is not valid, as for a fraction that is already 1."""
    refusals, base, moves = {}, unit.problem().objective_key, False
    for end in ("low", "high"):
        try:
            changed = unit.changed({factor.path: factor.times(getattr(factor, end))})
            moves |= changed.problem().objective_key != base
        except NotApplicable as reason:
            refusals[end] = reason
    if len(refusals) == 2 or (refusals and exact):
        raise next(iter(refusals.values()))
    if not moves:
        raise NotApplicable("it changes nothing in this unit's model")
    largest = float(np.nanmax(factor.times(factor.high)))
    if factor.path.endswith("reported_fraction") and "high" not in refusals and largest > 1:
        notes.append(f"{factor.label} reaches {largest:.3g}; as in the battery, it is not clipped at 1.")
    for end, refusal in refusals.items():
        notes.append(f"{factor.label} is only {'lowered' if end == 'high' else 'raised'}: {refusal}.")
        factor = replace(factor, high=1.0) if end == "high" else replace(factor, low=1.0)
    return factor
