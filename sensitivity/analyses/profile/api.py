"""`profile`"""

from sensitivity.analyses.profile import method as analysis
from sensitivity.analyses.profile.report import document
from sensitivity.commands.workspace import Report, UnitLike, as_unit, check_seed, workspace
from sensitivity.execution.executor import Resources
from sensitivity.units import PathLike


def profile(
    unit: UnitLike,
    parameter: str,
    *,
    low: float | None = None,
    high: float | None = None,
    points: int = 13,
    seed: int = 1,
    out: PathLike | None = None,
    resources: Resources | None = None,
) -> Report:
    """Refits a unit with a parameter, or a tracked quantity, held at each of `points` values from `low` to `high`."""
    loaded = as_unit(unit)
    subject = analysis.find_subject(loaded, parameter)
    analysis.check_range(subject, low, high, points)
    check_seed(seed)
    with workspace("profile", out, resources, [unit], ["profile.csv", "limits.csv"]) as work:
        return work.publish(
            document(work.executor.run(analysis.profile(loaded, subject, low, high, points, seed)))
        )
