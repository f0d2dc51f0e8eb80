"""A copy of a unit that starts at its best minimum."""

from collections.abc import Sequence

from sensitivity.analyses.battery.results import Fix
from sensitivity.analyses.restart import start_edits
from sensitivity.analyses.thresholds import Thresholds
from sensitivity.errors import NotApplicable
from sensitivity.execution.tasks import Analysis, Task
from sensitivity.protocol import Fit, Unit

FOLDER = "better"
# Change 103 fixes M at its start, and would show nothing if that start were the estimate.
_M = "natural_mortality.log_m"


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
