"""The peels that `--retro` adds to a run."""

from collections.abc import Sequence
from dataclasses import replace

from sensitivity.analyses.battery.results import UnitResult
from sensitivity.analyses.retro.method import check_peels, retro
from sensitivity.analyses.thresholds import Thresholds
from sensitivity.errors import NotApplicable
from sensitivity.execution.tasks import Analysis
from sensitivity.protocol import Unit


def with_retro(
    battery: Analysis[UnitResult], unit: Unit, peels: int, thresholds: Thresholds
) -> Analysis[UnitResult]:
    """A unit's battery, and then its peels."""
    result = yield from battery
    if not peels:
        return result
    try:
        unit.peeled(1)
    except NotApplicable as why:
        return replace(result, notes=[*result.notes, f"It has no peels: {why}."])
    return replace(result, retro=(yield from retro(unit, peels, thresholds, result.baseline)))


def check_run_peels(units: Sequence[Unit], peels: int) -> None:
    able = [unit for unit in units if unit.last_year is not None]
    for unit in (able or units) if peels else ():
        check_peels(unit, peels, "--retro")
