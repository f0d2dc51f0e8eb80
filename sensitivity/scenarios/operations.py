"""What each operation of a catalogue does to a unit's values."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sensitivity.arrays import Floats
from sensitivity.errors import NotApplicable, nearest
from sensitivity.protocol import Unit
from sensitivity.scenarios.catalogue import Edit
from sensitivity.scenarios.draft import Draft

_NOT_BY_AGE = {
    "harvest", "harvest_numbers", "mean_weight", "reported_fraction", "effort", "effort_adjustment",
    "sample_size", "index", "sd", "yearlings", "fingerlings", "bounds",
}  # fmt: skip


def resolve(unit: Unit | Draft, edit: Edit) -> list[str]:
    """The paths that an edit acts on. Raises NotApplicable if the unit has none of its targets."""
    failures: list[NotApplicable] = []
    for target in edit.target:
        found = []
        try:
            paths = _expand(unit, target)
        except NotApplicable as failure:
            paths, failures = [], [*failures, failure]
        for path in paths:  # a * passes over the fleets that lack the thing
            try:
                _require(unit, edit, path)
                found.append(path)
            except NotApplicable as failure:
                failures.append(failure)
        if found:
            return found
    raise failures[0]


def _expand(unit: Unit | Draft, target: str) -> list[str]:
    parent, star, rest = target.partition(".*")
    if not star:
        return [target]
    paths = [path for key in unit.members(parent) for path in _expand(unit, f"{parent}.{key}{rest}")]
    if not paths:
        raise NotApplicable(f"the unit has no {parent}")
    return paths


def _require(unit: Unit | Draft, edit: Edit, path: str) -> None:
    if edit.widen is not None or edit.move_start is not None:
        parameters = {parameter.path: parameter for parameter in unit.problem().parameters}
        if path not in parameters:
            try:
                unit.get(path)
            except NotApplicable as missing:
                hint = nearest(path, parameters)
                misspelt = str(missing).endswith(path) and unit.problem().compiled and hint.startswith("Did")
                raise NotApplicable(f"{missing}. {hint}" if misspelt else str(missing)) from None
            raise NotApplicable(f"the model has no parameter {path}")
        if edit.widen is not None and parameters[path].fixed:
            raise NotApplicable(f"{path} is fixed, so its bounds play no part")
        return
    try:
        unit.get(path)
    except NotApplicable:
        if edit.set is None:
            raise
        if "." in path:  # a setting may be new, but its section must be there
            unit.get(path.rpartition(".")[0])


def new_values(unit: Unit | Draft, edit: Edit, notes: list[str]) -> dict[str, Any]:
    """The edits that `Unit.changed` takes. Anything that the reader should know goes into `notes`."""
    values: dict[str, Any] = {}
    for path in resolve(unit, edit):
        if edit.widen is not None:
            values[f"{path}.bounds"] = _widened(path, unit.get(f"{path}.bounds"), edit.widen)
        elif edit.move_start is not None:
            values[f"{path}.start"] = _moved_start(path, unit.get(f"{path}.start"), edit.move_start)
            if getattr(unit.get(path), "bounds", True) is None:  # left out, they would stretch to the start
                values[f"{path}.bounds"] = unit.get(f"{path}.bounds")
        elif edit.remove or edit.set is not None:
            values[path] = edit.set
        else:
            if edit.shift_ages is not None and not _has_ages(unit, path):
                raise NotApplicable(f"{path} has no ages to shift")
            values[path] = _calculated(path, unit.get(path), _arithmetic(edit))
            if edit.fraction:
                notes += _check_fraction(path, np.asarray(values[path], float))
    return values


def _has_ages(unit: Unit | Draft, path: str) -> bool:
    value, name = unit.get(path), path.rpartition(".")[2]
    if isinstance(value, Mapping):
        return all(label.startswith("age") for label in value)
    if not isinstance(value, np.ndarray | list):
        return False
    if np.ndim(value[0]) or name == "by_age":
        return True
    # Only its author knows what a vector of a user's own model runs over, unless it has a series' name.
    return not unit.problem().compiled and name not in _NOT_BY_AGE


def _widened(path: str, bounds: Any, share: float) -> list[float]:
    lower, upper = bounds[0] - share * abs(bounds[0]), bounds[1] + share * abs(bounds[1])
    if not lower < upper:
        raise NotApplicable(f"the bounds of {path} would cross ({lower:g} is not below {upper:g})")
    return [lower, upper]


def _moved_start(path: str, start: Any, share: float) -> Any:
    if not np.any(list(start.values()) if isinstance(start, Mapping) else start):
        raise NotApplicable(f"the start of {path} is 0, which a percentage does not move")
    return _calculated(path, start, lambda x: x + share * np.abs(x))


def _arithmetic(edit: Edit) -> Callable[[Floats], Floats]:
    def calculate(x: Floats) -> Floats:
        if edit.stretch is not None:
            mean = np.nanmean(x, axis=0) if x.ndim else x
            return np.asarray(mean + edit.stretch * (x - mean))
        if edit.shift_ages is not None:
            source = np.arange(x.shape[-1]) - edit.shift_ages
            inside = (source >= 0) & (source < x.shape[-1])
            return np.where(inside, x[..., np.where(inside, source, 0)], edit.fill)
        result = x * edit.multiply if edit.multiply is not None else x + (edit.add or 0.0)
        return np.clip(result, edit.within[0], edit.within[1]) if edit.within else result

    return calculate


def _calculated(path: str, value: Any, calculate: Callable[[Floats], Floats]) -> Any:
    """The result in the form of the value: a number, a list, a table or numbers by label."""
    if isinstance(value, Mapping):
        return dict(zip(value, _calculated(path, list(value.values()), calculate), strict=True))
    try:
        if isinstance(value, str | bool):
            raise TypeError
        old = np.asarray(value, float)
    except (TypeError, ValueError):
        inner = ("start", "value", "ratio", "iterate")
        parts = [f"{path}.{name}" for name in inner if getattr(value, name, None) is not None]
        raise NotApplicable(f"{path} is not a number" + (f"; aim at {parts[0]}" if parts else "")) from None
    new = np.asarray(calculate(old))
    if np.allclose(new, old, rtol=1e-13, atol=0, equal_nan=True):
        new = old  # rounding alone must not pass for a change
    if type(value) is int and float(new).is_integer():
        return int(new)  # it may be a count, such as of years
    return new if isinstance(value, np.ndarray) else new.tolist()


def _check_fraction(path: str, values: Floats) -> list[str]:
    if (values <= 1e-12).any():
        raise NotApplicable(
            f"{path} would fall to {round(np.nanmin(values), 9) + 0:g}, and must stay above 0"
        )
    if (values > 1 + 1e-12).any():
        return [
            f"{path} reaches {np.nanmax(values):g}; as in Linton and Bence (2011), it is not clipped at 1."
        ]
    return []
