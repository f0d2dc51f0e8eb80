"""The peels that `--retro` adds to a run."""

from collections.abc import Sequence
from dataclasses import replace

from sensitivity.analyses.battery.results import UnitResult
from sensitivity.analyses.retro.method import check_peels, retro
from sensitivity.analyses.thresholds import Thresholds
from sensitivity.catch_at_age.unit import CatchAtAgeUnit
from sensitivity.execution.tasks import Analysis
from sensitivity.protocol import Unit


def with_retro(
    battery: Analysis[UnitResult], unit: Unit, peels: int, thresholds: Thresholds
) -> Analysis[UnitResult]:
    """A unit's battery, and then its peels."""
    result = yield from battery
    if not peels:
        return result
    if not isinstance(unit, CatchAtAgeUnit):
        return replace(
            result, notes=[*result.notes, "It has no peels: the data of its own model cannot be cut by year."]
        )
    return replace(result, retro=(yield from retro(unit, peels, thresholds, result.baseline)))


def check_run_peels(units: Sequence[Unit], peels: int) -> None:
    built_in = [unit for unit in units if isinstance(unit, CatchAtAgeUnit)]
    for unit in (built_in or units) if peels else ():
        check_peels(unit, peels, "--retro")
