"""`retro`"""

from sensitivity.analyses.retro import method as analysis
from sensitivity.analyses.retro.report import document
from sensitivity.commands.workspace import Report, UnitLike, as_unit, workspace
from sensitivity.execution.executor import Resources
from sensitivity.units import PathLike


def retro(
    unit: UnitLike, *, peels: int = 5, out: PathLike | None = None, resources: Resources | None = None
) -> Report:
    """Refits a unit without its last 1 to `peels` years, and gives Mohn's rho."""
    loaded = analysis.check_peels(as_unit(unit), peels)
    with workspace("retro", out, resources, [unit], ["peels.csv", "rho.csv", "peel_series.csv"]) as work:
        result = work.executor.run(analysis.retro(loaded, peels))
        return work.publish(document(loaded.name, loaded.quantities, result))
