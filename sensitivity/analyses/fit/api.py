"""`fit`"""

from sensitivity.analyses.fit.report import document
from sensitivity.commands.workspace import Report, UnitLike, as_unit, workspace
from sensitivity.execution.executor import Resources
from sensitivity.execution.tasks import Task
from sensitivity.protocol import Request
from sensitivity.units import PathLike


def fit(unit: UnitLike, *, out: PathLike | None = None, resources: Resources | None = None) -> Report:
    """Fits one unit from its declared starts."""
    loaded = as_unit(unit)
    with workspace("fit", out, resources, [unit], ["fit.csv", "series.csv", "estimates.csv"]) as work:
        (result,) = work.executor.fit([Task(loaded.problem(), Request(details=True))])
        return work.publish(document(loaded, result))
