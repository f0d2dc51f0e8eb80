"""A copy of a unit that starts at its best minimum."""

import math
from typing import Any

from sensitivity.analyses.results import Fix, Thresholds
from sensitivity.errors import NotApplicable
from sensitivity.execution.tasks import Analysis, Task
from sensitivity.model.program import ITERATED_SD
from sensitivity.protocol import Fit, Unit

FOLDER = "better"


def start_edits(unit: Unit, fit: Fit) -> dict[str, Any]:
    """The settings that make a unit start at this fit's solution."""
    edits: dict[str, Any] = {}
    for parameter in unit.problem().parameters:
        if parameter.fixed or parameter.path not in fit.estimates:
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
    try:
        copy = unit.changed(start_edits(unit, best))
    except NotApplicable:
        return None
    (fit,) = yield [Task(copy.problem())]
    return Fix(f"{FOLDER}/{folder}", fit, fit.ok and thresholds.agree(fit, best))


def files(unit: Unit, best: Fit) -> dict[str, bytes]:
    written = unit.files(start_edits(unit, best))
    remark = f"# A copy whose start values are the best minimum found (objective {best.value:.3f}).\n"
    return written | {"unit.toml": remark.encode() + written["unit.toml"]}
