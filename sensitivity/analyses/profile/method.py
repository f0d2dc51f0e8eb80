"""A likelihood profile: the best fit with one parameter held at each of several values."""

import math
from dataclasses import dataclass

import numpy as np

from sensitivity.analyses.thresholds import Thresholds
from sensitivity.errors import InputError, nearest
from sensitivity.execution.tasks import Analysis, Task
from sensitivity.protocol import Fit, Parameter, Quantity, Request, Unit, best_first, flatten

CUTOFF = 1.920729  # half the 95% point of chi-squared with one degree of freedom
_RANDOM_STARTS = 4


@dataclass(frozen=True)
class Profile:
    unit: str
    parameter: str
    label: str
    quantities: dict[str, Quantity]
    headline: str
    baseline: Fit
    values: list[float]
    fits: list[Fit]
    thresholds: Thresholds

    @property
    def estimate(self) -> float | None:
        return flatten(self.baseline.estimates).get(self.parameter) if self.baseline.ok else None

    def below_baseline(self, fit: Fit) -> bool:
        return self.baseline.ok and fit.ok and fit.value < self.baseline.value - self.thresholds.objective


def find_parameter(unit: Unit, name: str) -> tuple[Parameter, str]:
    """The parameter and its element's full name. Any unambiguous ending of the name will do."""
    parameters = unit.problem().parameters
    elements = {element: p for p in parameters for element in p.element_names()}
    matches = (
        [name] if name in elements else [e for e in elements if f".{e}".lower().endswith(f".{name}".lower())]
    )
    if len(matches) == 1:
        return elements[matches[0]], matches[0]
    if matches:
        raise InputError(f'"{name}" could be {" or ".join(matches[:4])}. Give the whole name.')
    for parameter in parameters:
        if f".{parameter.path}".endswith(f".{name}"):
            raise InputError(
                f'{parameter.path} is a vector. Name one element, such as "{parameter.element_names()[0]}".'
            )
    raise InputError(
        f'{unit.name} has no parameter "{name}". {nearest(name, [p.element_names()[0] for p in parameters])}'
    )


def check_range(parameter: Parameter, name: str, low: float | None, high: float | None, points: int) -> None:
    if not 2 <= points <= 1000:
        raise InputError(f"--points {points}: give 2 to 1000.")
    lower, upper = (-math.inf, math.inf) if parameter.fixed else parameter.bounds
    for flag, value in (("--from", low), ("--to", high)):
        if value is not None and not (lower <= value <= upper and math.isfinite(value)):
            raise InputError(
                f"{flag} {value:g} is outside the bounds of {name}, [{lower:g}, {upper:g}]. Give a value on "
                "the scale of the parameter's name (log_m is ln M), or widen the bounds."
            )
    if low is not None and high is not None and not low < high:
        raise InputError(f"--from {low:g} is not below --to {high:g}. Swap them.")


def profile(
    unit: Unit, name: str, low: float | None, high: float | None, points: int, seed: int
) -> Analysis[Profile]:
    parameter, name = find_parameter(unit, name)
    problem, thresholds = unit.problem(), Thresholds()
    (baseline,) = yield [Task(problem, Request(details=True))]
    values = _grid(parameter, name, baseline, low, high, points)

    # Several starts at each point, since a profile that follows one basin hides the others.
    starts = [None, *problem.random_starts(_RANDOM_STARTS, seed)]
    requests = [Request(start, hold={name: v}) for v in values for start in starts]
    requests += [Request(baseline.estimates, False, {name: v}) for v in values if baseline.estimates]
    tried = yield [Task(problem, request) for request in requests]
    fits = [
        best_first(f for r, f in zip(requests, tried, strict=True) if r.hold[name] == v)[0] for v in values
    ]

    changed = [i for i, fit in enumerate(fits) if fit.ok]
    while changed:  # a lower basin spreads to its neighbours until it is no longer the lowest
        pairs = [(i, k) for i in changed for k in (i - 1, i + 1) if 0 <= k < len(values)]
        spread = yield [Task(problem, Request(fits[i].estimates, False, {name: values[k]})) for i, k in pairs]
        changed = []
        for (_, k), fit in zip(pairs, spread, strict=True):
            if fit.ok and (not fits[k].ok or fit.value < fits[k].value - thresholds.objective):
                fits[k] = fit
                changed.append(k)
    return Profile(
        unit.name,
        name,
        parameter.label,
        dict(unit.quantities),
        unit.headline,
        baseline,
        values,
        fits,
        thresholds,
    )


def _grid(
    parameter: Parameter, name: str, baseline: Fit, low: float | None, high: float | None, points: int
) -> list[float]:
    """Three standard errors each way, unless the range is given."""
    declared = float(parameter.start[parameter.element_names().index(name)])
    centre = flatten(baseline.estimates).get(name, declared) if baseline.ok else declared
    lower, upper = (-math.inf, math.inf) if parameter.fixed else parameter.bounds
    reach = 3 * baseline.standard_errors.get(name, 0.0) or min(
        max(0.2 * abs(centre), 0.5), (upper - lower) / 4
    )
    first = max(lower, min(centre, math.inf if high is None else high) - reach) if low is None else low
    last = min(upper, max(centre, first) + reach) if high is None else high
    return sorted(set(np.linspace(first, last, points).tolist()))
