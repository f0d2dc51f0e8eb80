"""The baseline's own 90% interval for its TAC, from a profile."""

import math

from sensitivity.analyses.advice.results import Interval, ProfilePoint
from sensitivity.analyses.profile.limits import CUTOFFS, FURTHEST, Axis, Limit, Point, find_limit
from sensitivity.execution.tasks import Analysis, together
from sensitivity.protocol import Fit, Unit

CUTOFF = CUTOFFS[90]


def interval(unit: Unit, baseline: Fit) -> Analysis[Interval | None]:
    """By the delta method where the model cannot hold its TAC; None if it has no standard error either."""
    name = unit.headline
    tac, error = baseline.quantities[name], baseline.standard_errors.get(name)
    if not tac > 0:
        return None
    if not unit.problem().compiled:
        return by_delta_method(tac, error) if error else None
    axis, centre = Axis(unit.problem(), name, True), Point(tac, baseline)

    def side(way: int) -> Analysis[tuple[Limit, list[Point]]]:
        why = f"the fit is about as good with a TAC {FURTHEST:g} times as {'large' if way > 0 else 'small'}"
        limit, points = yield from find_limit(
            axis, centre, [], tac * FURTHEST**way, CUTOFF, error or tac / 3, why
        )
        if not limit.why_open:  # a point well outside shows which data pull that way
            further, near = limit.value**2 / tac, next((p for p in reversed(points) if p.fit.ok), centre)
            points += [Point(further, fit) for fit in (yield [axis.task(further, near.fit)])]
        return limit, points

    (low, below), (high, above) = yield from together(map(side, (-1, 1)))
    if error and all(point.fit.status == "na" for point in below + above):
        return by_delta_method(tac, error)
    points = [
        ProfilePoint(
            value,
            fit.value - baseline.value,
            {k: fit.components.get(k, v) - v for k, v in baseline.components.items()},
        )
        for value, fit in sorted([*below, centre, *above], key=lambda point: point.value)
        if fit.ok
    ]
    return Interval(low, high, points)


def by_delta_method(tac: float, error: float) -> Interval:
    """On the log scale."""
    factor = math.exp(min(math.sqrt(2 * CUTOFF) * error / tac, 100))
    return Interval(Limit(tac / factor), Limit(tac * factor))
