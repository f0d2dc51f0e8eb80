"""`select`"""

import os
from collections.abc import Sequence

from sensitivity.analyses.retro.method import check_peels
from sensitivity.analyses.select import candidates
from sensitivity.analyses.select import method as analysis
from sensitivity.analyses.select.report import DATA, document
from sensitivity.analyses.weights.sds import built_in
from sensitivity.commands.workspace import Report, UnitLike, as_unit, check_seed, workspace
from sensitivity.errors import InputError
from sensitivity.execution.executor import Resources
from sensitivity.units import PathLike


def select(
    unit: UnitLike,
    *,
    models: PathLike | Sequence[PathLike] = (),
    fleets: str | Sequence[str] = (),
    peels: int | None = None,
    starts: int = 4,
    seed: int = 1,
    out: PathLike | None = None,
    resources: Resources | None = None,
) -> Report:
    """Ranks selectivity models: "unit", "dl1", "dl2", "dl4" and "asp", or the names and files in `models`.

    `peels` defaults to 10, or half the years if that is fewer.
    """
    loaded = built_in(as_unit(unit), "select")
    peels = min(10, len(loaded.assessment.years) // 2) if peels is None else peels
    check_peels(loaded, peels)
    check_seed(seed)
    if not 0 <= starts <= 1000:
        raise InputError(f"--starts {starts}: give 0 to 1000.")
    given = [models] if isinstance(models, str | os.PathLike) else list(models)
    chosen = candidates.read_models(given or list(analysis.MODELS), analysis.MODELS)
    if len(chosen) == 1 and chosen[0].name != candidates.AS_IT_IS:  # one model alone is no choice
        chosen = candidates.read_models([candidates.AS_IT_IS], analysis.MODELS) + chosen
    gears = candidates.gears_to_change(loaded, [fleets] if isinstance(fleets, str) else fleets)
    edits = {model.name: candidates.edits_for(model, loaded, gears) for model in chosen}
    inputs = [unit, *(model.file.path for model in chosen if model.file)]
    with workspace("select", out, resources, inputs, [f"{name}.csv" for name in DATA]) as work:
        result = work.executor.run(analysis.select(loaded, chosen, edits, peels, starts, seed))
        return work.publish(document(result), analysis.files(result))
