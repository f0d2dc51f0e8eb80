"""`explore`"""

from collections.abc import Sequence
from pathlib import Path

from sensitivity.analyses.explore import method as analysis
from sensitivity.analyses.explore.methods.designs import DEFAULT_METHODS, designs
from sensitivity.analyses.explore.methods.factors import choose, factor_file
from sensitivity.analyses.explore.report import document
from sensitivity.analyses.explore.report_data import COLUMNS
from sensitivity.commands.workspace import Report, UnitLike, as_unit, check_seed, workspace
from sensitivity.execution.executor import Resources
from sensitivity.files.text import read_bytes
from sensitivity.units import PathLike

EXAMPLE = Path(__file__).parent / "whiting"


def explore(
    unit: UnitLike | None = None,
    *,
    factors: str | Path | Sequence[str] | None = None,
    percent: float = 10,
    methods: str | Sequence[str] = DEFAULT_METHODS,
    samples: int = 200,
    trajectories: int = 20,
    sobol_samples: int = 256,
    seed: int = 1,
    out: PathLike | None = None,
    resources: Resources | None = None,
) -> Report:
    """Varies factors together, refits at each point, and ranks them for each quantity.

    `factors` are paths, patterns with `*`, or a .toml file; with none, the unit's data inputs and
    emphases. With no unit, the whiting example is run. `out` keeps a copy of the unit.
    """
    if unit is None:
        unit, factors = EXAMPLE, EXAMPLE / "factors.toml" if factors is None else factors
    loaded = as_unit(unit)
    check_seed(seed)
    chosen, notes = choose(loaded, factors, percent)
    planned = designs(chosen, methods, samples, trajectories, sobol_samples, seed)
    copies = {f"unit/{name}": content for name, content in loaded.files().items()}
    if file := factor_file(factors):
        copies["unit/factors.toml"] = read_bytes(file)
    names = [*(f"{name}.csv" for name in COLUMNS), *copies]
    with workspace("explore", out, resources, [unit, file], names) as work:
        found = work.executor.run(analysis.explore(loaded, chosen, planned, notes))
        return work.publish(document(found), copies)
