"""Settings that make a unit start at a solution."""

import math
from collections.abc import Sequence
from typing import Any

from sensitivity.catch_at_age.blocks import ITERATED_SD
from sensitivity.protocol import Fit, Unit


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
