"""Proving which end points of a search are minima of the baseline's own objective."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from sensitivity.analyses.battery.results import Minimum, Search
from sensitivity.analyses.thresholds import Thresholds
from sensitivity.execution.tasks import Analysis, Task
from sensitivity.protocol import GRADIENT_LIMIT, SD_RATIO_LIMITS, Fit, Problem, Request

Ending = Literal["minimum", "stalled", "ridges", "collapsed", "failed"]


def ending(fit: Fit) -> Ending:
    if fit.ok:
        return "minimum"
    if fit.objective is None or fit.interrupted:
        return "failed"
    if fit.sd_ratio is not None and (
        "recruitment.sd" in fit.responsible or not SD_RATIO_LIMITS[0] <= fit.sd_ratio <= SD_RATIO_LIMITS[1]
    ):
        return "collapsed"
    if fit.max_gradient is not None and not fit.max_gradient < GRADIENT_LIMIT:
        return "stalled"
    return "ridges" if fit.hessian_ok is False else "failed"


def group(
    fits: Sequence[Fit], thresholds: Thresholds, first: Fit | None = None
) -> tuple[list[Fit], list[int]]:
    """The leader of each group, and each fit's group.

    A fit must agree with the leader itself, so that groups cannot chain along a slope.
    """
    leaders, membership = [first] if first else [], [0] * len(fits)
    for i in sorted(range(len(fits)), key=lambda i: fits[i].value):
        matches = (k for k, leader in enumerate(leaders) if thresholds.agree(fits[i], leader))
        membership[i] = next(matches, len(leaders))
        if membership[i] == len(leaders):
            leaders.append(fits[i])
    return leaders, membership


@dataclass(frozen=True)
class Proof:
    minima: list[Minimum]
    reached: dict[str, int]  # by scenario, the position in `minima` that it leads to
    search: Search
    ridge: Fit | None


def prove(
    problem: Problem,
    baseline: Fit,
    scenarios: Mapping[str, Fit],
    starts: Sequence[Fit],
    thresholds: Thresholds,
) -> Analysis[Proof]:
    """Polishes the end points of same-objective scenarios and random starts, then groups them."""
    ends = [*scenarios.values(), *starts]
    anchor = baseline if baseline.ok else None
    polished = yield from _polish(problem, anchor, ends, thresholds)

    converged = [i for i, fit in enumerate(polished) if fit.ok]
    leaders, membership = group([polished[i] for i in converged], thresholds, anchor)
    order = sorted(range(len(leaders)), key=lambda k: leaders[k].value)
    position = {i: order.index(k) for i, k in zip(converged, membership, strict=True)}
    reached = {name: position[i] for i, name in enumerate(scenarios) if i in position}
    if anchor:
        reached = {"0": order.index(0), **reached}
    from_starts = Counter(place for i, place in position.items() if i >= len(scenarios))
    minima = [
        Minimum(
            leaders[k],
            _kind(leaders[k], anchor, thresholds),
            [name for name, at in reached.items() if at == place],
            from_starts[place],
        )
        for place, k in enumerate(order)
    ]

    others = Counter(ending(fit) for fit in polished[len(scenarios) :] if not fit.ok)
    search = Search(len(starts), others["stalled"], others["ridges"], others["collapsed"], others["failed"])
    lowest = minima[0].fit.value - thresholds.objective if minima else float("-inf")
    ridges = [fit for fit in polished if ending(fit) == "ridges" and fit.value < lowest]
    return Proof(minima, reached, search, min(ridges, key=lambda fit: fit.value, default=None))


def _kind(
    fit: Fit, baseline: Fit | None, thresholds: Thresholds
) -> Literal["baseline", "better", "alternate"]:
    if fit is baseline:
        return "baseline"
    return "better" if baseline and fit.value < baseline.value - thresholds.objective else "alternate"


def _polish(
    problem: Problem, baseline: Fit | None, ends: Sequence[Fit], thresholds: Thresholds
) -> Analysis[list[Fit]]:
    """Where each end point goes when it is refitted under the baseline's objective and bounds."""
    lowest = min((fit.value for fit in [*ends, *filter(None, [baseline])] if fit.ok), default=float("inf"))
    # A search that stalled, or rests on a ridge, may still be on its way to a lower minimum.
    worth = [
        i
        for i, fit in enumerate(ends)
        if fit.estimates
        and (fit.ok or ending(fit) == "stalled" or (ending(fit) == "ridges" and fit.value < lowest))
    ]
    leaders, membership = group([ends[i] for i in worth], thresholds, baseline)
    known = [baseline] if baseline else []
    requests = [Request(leader.estimates, phased=False, details=True) for leader in leaders[len(known) :]]
    refits = known + (yield [Task(problem, request) for request in requests])
    polished = list(ends)
    for i, k in zip(worth, membership, strict=True):
        polished[i] = refits[k]
    return polished
