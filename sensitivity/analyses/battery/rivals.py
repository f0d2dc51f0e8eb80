"""Minima that fit about as well as the best, and give another answer."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from sensitivity.analyses.advice.method import Rival
from sensitivity.analyses.battery.results import Minimum, UnitResult
from sensitivity.analyses.runaway import ran_away
from sensitivity.analyses.thresholds import Thresholds
from sensitivity.errors import NotApplicable
from sensitivity.execution.tasks import Analysis, Task
from sensitivity.protocol import Fit, Request, Unit


def freed(unit: Unit, minima: Sequence[Minimum], baseline: Fit) -> Analysis[list[Minimum]]:
    """Refits each minimum that rests on a bound, with that bound moved out by the width of its range."""
    tasks = {}
    for i, minimum in enumerate(minima):
        if minimum.fit.on_bound and baseline.ok and not ran_away(minimum.fit, baseline):
            try:
                problem = unit.changed(_moved_out(unit, minimum.fit)).problem()
            except NotApplicable:
                continue
            tasks[i] = Task(problem, Request(minimum.fit.estimates, phased=False, details=True))
    fits = dict(zip(tasks, (yield list(tasks.values())), strict=True))
    return [replace(m, freed=fits[i]) if i in fits and fits[i].ok else m for i, m in enumerate(minima)]


def _moved_out(unit: Unit, fit: Fit) -> dict[str, Any]:
    edits = {}
    for parameter in unit.problem().parameters:
        sides, (lower, upper) = (
            {fit.on_bound.get(name) for name in parameter.element_names()},
            parameter.bounds,
        )
        if sides & {"lower", "upper"}:
            width = upper - lower
            edits[f"{parameter.path}.bounds"] = [
                lower - width * ("lower" in sides),
                upper + width * ("upper" in sides),
            ]
    return edits


def rivals(unit: UnitResult, thresholds: Thresholds) -> list[Rival]:
    """The best fitting first."""
    if not (unit.baseline.ok and unit.minima):
        return []
    found: list[Rival] = []
    for n, minimum in enumerate(unit.minima, 1):
        better = minimum.kind == "better"
        words = (
            "The best minimum" if better and n == 1 else f"The {'better' if better else 'rival'} minimum {n}"
        )
        if minimum.kind != "baseline" and _is_rival(unit, minimum.fit, thresholds, inside=True):
            found.append(Rival(f"minimum-{n}", words, minimum.fit))
        known = [*(each.fit for each in unit.minima), *(rival.fit for rival in found)]
        fit = minimum.freed
        if (
            fit
            and _is_rival(unit, fit, thresholds, inside=False)
            and not any(thresholds.agree(fit, k) for k in known)
        ):
            words = "The baseline" if minimum.kind == "baseline" else words
            found.append(Rival(f"minimum-{n}-freed", f"{words}, freed of its bound", fit))
    return sorted(found, key=lambda rival: rival.fit.value)


def _is_rival(unit: UnitResult, fit: Fit, thresholds: Thresholds, inside: bool) -> bool:
    """Within the baseline's bounds, a nearer minimum needs to differ less."""
    gap, effect = fit.value - unit.minima[0].fit.value, unit.difference(fit)
    size = float("inf") if effect is None else abs(effect) / 100
    near = inside and gap < thresholds.rival_gap and size > thresholds.quantity
    return near or (gap <= thresholds.rival_within and size >= thresholds.rival_difference)
