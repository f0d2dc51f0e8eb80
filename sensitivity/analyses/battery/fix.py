"""A copy of a unit that starts at its best minimum."""

import math
from collections.abc import Sequence
from typing import Any

from sensitivity.analyses.battery.results import Fix, Thresholds
from sensitivity.catch_at_age.blocks import ITERATED_SD
from sensitivity.errors import NotApplicable
from sensitivity.execution.tasks import Analysis, Task
from sensitivity.protocol import Fit, Unit

FOLDER = "better"
# Change 103 fixes M at its start, and would show nothing if that start were the estimate.
_M = "natural_mortality.log_m"


def start_edits(unit: Unit, fit: Fit, kept: Sequence[str] = ()) -> dict[str, Any]:
    """The settings that make a unit start at this fit's solution, but for the parameters `kept`."""
    edits: dict[str, Any] = {}
    for parameter in unit.problem().parameters:
        if parameter.fixed or parameter.path not in fit.estimates or parameter.path in kept:
            continue
        value = fit.estimates[parameter.path]
        lower, upper = parameter.bounds
        numbers = value if isinstance(value, dict) else {"": value}
        rounded = {label: min(max(float(f"{v:.7g}"), lower), upper) for label, v in numbers.items()}
        edits[f"{parameter.path}.start"] = rounded if isinstance(value, dict) else rounded[""]
        # A bound that the unit leaves out would step away from a start that touches it.
        if any(v in (lower, upper) for v in rounded.values()):
            edits[f"{parameter.path}.bounds"] = [lower, upper]
    if isinstance(log_sd := fit.estimates.get(ITERATED_SD), float) and unit.problem().compiled:
        edits["recruitment.sd.iterate"] = float(f"{math.exp(log_sd):.7g}")
    return edits


def confirm(unit: Unit, folder: str, best: Fit, thresholds: Thresholds) -> Analysis[Fix | None]:
    """Fits the copy from its own starts, so that the verdict can promise where it ends."""
    for kept in ([_M], []):
        try:
            copy = unit.changed(start_edits(unit, best, kept))
        except NotApplicable:
            return None
        (fit,) = yield [Task(copy.problem())]
        if confirmed := fit.ok and thresholds.agree(fit, best):
            break
    return Fix(f"{FOLDER}/{folder}", fit, confirmed, kept)


def files(unit: Unit, best: Fit, kept: Sequence[str] = ()) -> dict[str, bytes]:
    written = unit.files(start_edits(unit, best, kept))
    remark = f"# A copy whose start values lead to the best minimum found (objective {best.value:.3f}).\n"
    return written | {"unit.toml": remark.encode() + written["unit.toml"]}
