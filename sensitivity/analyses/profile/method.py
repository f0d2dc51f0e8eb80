"""A likelihood profile: the best fit with a parameter, or a tracked quantity, held at several values."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sensitivity.analyses.profile.limits import CUTOFFS, FURTHEST, Axis, Limit, Point, find_limit
from sensitivity.analyses.thresholds import Thresholds
from sensitivity.errors import InputError, nearest
from sensitivity.execution.tasks import Analysis, Task, together
from sensitivity.protocol import Fit, Quantity, Request, Unit, best_first, flatten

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
    limits: dict[int, tuple[Limit, Limit]]  # by confidence level; none without a fit to measure from

    @property
    def estimate(self) -> float | None:
        values = self.baseline.quantities | flatten(self.baseline.estimates)
        return values.get(self.parameter) if self.baseline.ok else None

    def below_baseline(self, fit: Fit) -> bool:
        return self.baseline.ok and fit.ok and fit.value < self.baseline.value - self.thresholds.objective


class Subject(NamedTuple):
    """What is profiled."""

    name: str
    label: str
    bounds: tuple[float, float]
    declared: float | None  # a parameter's start; None for a tracked quantity


def find_subject(unit: Unit, name: str) -> Subject:
    """A tracked quantity by its name, or an element of a parameter by any unambiguous ending of its name."""
    parameters = unit.problem().parameters
    elements = {
        element: Subject(element, p.label, (-math.inf, math.inf) if p.fixed else p.bounds, float(start))
        for p in parameters
        for element, start in zip(p.element_names(), p.start, strict=True)
    }
    matches = (
        [name] if name in elements else [e for e in elements if f".{e}".lower().endswith(f".{name}".lower())]
    )
    # A parameter with a role also answers to its own name.
    matches = matches or [
        e for p in parameters for e in p.element_names() if p.label + e[len(p.path) :] == name
    ]
    if len(matches) == 1:
        return elements[matches[0]]
    if matches:
        raise InputError(f'"{name}" could be {" or ".join(matches[:4])}. Give the whole name.')
    for key, quantity in unit.quantities.items():
        if key.lower() == name.lower():
            if not unit.problem().compiled:
                raise InputError(
                    f"{unit.name} has its own model, which cannot be fitted with {key} held at a value. "
                    "Profile one of its parameters: the report gives the quantities along it."
                )
            return Subject(key, quantity.label, (0.0, math.inf), None)
    for parameter in parameters:
        if f".{parameter.path}".endswith(f".{name}"):
            raise InputError(
                f'{parameter.path} is a vector. Name one element, such as "{parameter.element_names()[0]}".'
            )
    choices = [*unit.quantities, *(p.element_names()[0] for p in parameters)]
    raise InputError(f'{unit.name} has no parameter "{name}", and no such quantity. {nearest(name, choices)}')


def check_range(subject: Subject, low: float | None, high: float | None, points: int) -> None:
    if not 2 <= points <= 1000:
        raise InputError(f"--points {points}: give 2 to 1000.")
    lower, upper = subject.bounds
    for flag, value in (("--from", low), ("--to", high)):
        if value is not None and subject.declared is None and not 0 < value < math.inf:
            raise InputError(f"{flag} {value:g}: give a value of {subject.name} above 0.")
        if value is not None and not (lower <= value <= upper and math.isfinite(value)):
            raise InputError(
                f"{flag} {value:g} is outside the bounds of {subject.name}, [{lower:g}, {upper:g}]. Give a value on "
                "the scale of the parameter's name (log_m is ln M), or widen the bounds."
            )
    if low is not None and high is not None and not low < high:
        raise InputError(f"--from {low:g} is not below --to {high:g}. Swap them.")


def profile(
    unit: Unit, subject: Subject, low: float | None, high: float | None, points: int, seed: int
) -> Analysis[Profile]:
    problem, thresholds, name = unit.problem(), Thresholds(), subject.name
    axis = Axis(problem, name, subject.declared is None)
    (baseline,) = yield [Task(problem, Request(details=True))]
    found = Profile(
        unit.name, name, subject.label, dict(unit.quantities), unit.headline, baseline, [], [], thresholds, {}
    )
    centre = subject.declared if found.estimate is None else found.estimate
    if centre is None or (axis.is_quantity and not centre > 0):
        why = f"its {name} is 0" if baseline.ok else f"it did not converge ({baseline.reason})"
        raise InputError(
            f"{name} is profiled outwards from the fit of {unit.name}, but {why}. Profile a parameter."
        )
    values = _grid(axis, subject, centre, baseline.standard_errors.get(name, 0.0), low, high, points)

    # Several starts at each point, since a profile that follows one basin hides the others.
    starts = [] if axis.is_quantity else [None, *problem.random_starts(_RANDOM_STARTS, seed)]
    tasks = [(v, Task(problem, Request(start, hold={name: v}))) for v in values for start in starts]
    tasks += [(v, axis.task(v, baseline)) for v in values if baseline.estimates or not starts]
    tried = yield [task for _, task in tasks]
    fits = [best_first(f for (at, _), f in zip(tasks, tried, strict=True) if at == v)[0] for v in values]
    if all(fit.status == "na" for fit in tried):
        raise InputError(
            f"{name} cannot be profiled, since {tried[0].reason}. Profile a scalar, in a unit that "
            '"sensitivity import" made of the template with ADMB on the PATH, or give the scalar phase_at.'
        )

    changed = [i for i, fit in enumerate(fits) if fit.ok]
    while changed:  # a lower basin spreads to its neighbours until it is no longer the lowest
        pairs = [(i, k) for i in changed for k in (i - 1, i + 1) if 0 <= k < len(values)]
        spread = yield [axis.task(values[k], fits[i]) for i, k in pairs]
        changed = []
        for (_, k), fit in zip(pairs, spread, strict=True):
            if fit.ok and (not fits[k].ok or fit.value < fits[k].value - thresholds.objective):
                fits[k] = fit
                changed.append(k)
    found = replace(found, values=values, fits=fits)
    return replace(found, limits=(yield from _limits(axis, subject, found, (low, high))))


def lowest_point(found: Profile) -> Point | None:
    """The baseline, unless the profile goes below it."""
    points = [Point(v, fit) for v, fit in zip(found.values, found.fits, strict=True) if fit.ok]
    if found.estimate is not None and not any(found.below_baseline(p.fit) for p in points):
        return Point(found.estimate, found.baseline)
    return min(points, key=lambda point: point.fit.value, default=None)


def _limits(
    axis: Axis, subject: Subject, found: Profile, given: tuple[float | None, float | None]
) -> Analysis[dict[int, tuple[Limit, Limit]]]:
    """The search goes past the grid only where the user set no end to it."""
    if (centre := lowest_point(found)) is None:
        return {}
    known, span = list(map(Point, found.values, found.fits)), found.values[-1] - found.values[0]
    error = found.baseline.standard_errors.get(axis.name) or span / 6 or 0.1

    def side(way: int, asked: float | None, bound: float) -> Analysis[list[Limit]]:
        far = centre.value * FURTHEST**way if axis.is_quantity else centre.value + way * 10 * (span or 1)
        end, why = far, "the curve stays below the threshold"
        if asked is not None and way * (asked - bound) < 0:
            end, why = asked, "the range asked for ends there"
        elif way * (bound - far) < 0:
            end, why = bound, "that is the parameter's bound"
        if way * (end - centre.value) <= 0:
            return [Limit(centre.value, centre.fit.quantities, why)] * len(CUTOFFS)
        points, limits = list(known), list[Limit]()
        for cutoff in CUTOFFS.values():
            limit, added = yield from find_limit(axis, centre, points, end, cutoff, error, why)
            points, limits = points + added, [*limits, limit]
        return limits

    lower, upper = yield from together(map(side, (-1, 1), given, subject.bounds))
    return dict(zip(CUTOFFS, zip(lower, upper, strict=True), strict=True))


def _grid(
    axis: Axis,
    subject: Subject,
    centre: float,
    error: float,
    low: float | None,
    high: float | None,
    points: int,
) -> list[float]:
    """Three standard errors each way, unless the range is given."""
    if axis.is_quantity:
        factor = math.exp(min(3 * error / centre, 2.5) or 0.5)
        first = low or min(centre, high or math.inf) / factor
        last = high or max(centre, first) * factor
        return sorted(set((np.linspace if low and high else np.geomspace)(first, last, points).tolist()))
    lower, upper = subject.bounds
    reach = 3 * error or min(max(0.2 * abs(centre), 0.5), (upper - lower) / 4)
    first = max(lower, min(centre, math.inf if high is None else high) - reach) if low is None else low
    last = min(upper, max(centre, first) + reach) if high is None else high
    return sorted(set(np.linspace(first, last, points).tolist()))
