"""`simulate`"""

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from sensitivity.analyses.select import candidates
from sensitivity.analyses.simulate import method as analysis
from sensitivity.analyses.simulate.report import DATA, document
from sensitivity.analyses.weights import method as weights
from sensitivity.analyses.weights.bayes import Sampling
from sensitivity.analyses.weights.sds import built_in
from sensitivity.catch_at_age.simulator.replicates import from_truth, operating_models
from sensitivity.catch_at_age.simulator.resample import Resampler
from sensitivity.catch_at_age.simulator.truth import Truth, read_truth
from sensitivity.catch_at_age.unit import CatchAtAgeUnit
from sensitivity.commands.workspace import Report, UnitLike, as_unit, check_seed, workspace
from sensitivity.errors import InputError, nearest
from sensitivity.execution.executor import Resources
from sensitivity.execution.tasks import Task
from sensitivity.files.settings import TomlFile
from sensitivity.units import PathLike


def simulate(
    source: UnitLike,
    *,
    models: PathLike | Sequence[PathLike] = (),
    replicates: int = 100,
    draws: int = Sampling.draws,
    seed: int = 1,
    out: PathLike | None = None,
    resources: Resources | None = None,
) -> Report:
    """Refits `models` to data sets drawn from a unit's fit, a truth file or a named operating model.

    The models are those of `select`, the methods of `weights`, or files. The default is the unit's own.
    """
    check_seed(seed)
    if not 1 <= replicates <= 100_000:
        raise InputError(f"--replicates {replicates}: give 1 to 100000.")
    sampling = Sampling(draws=draws)
    given = [models] if isinstance(models, str | os.PathLike) else list(models)
    chosen = candidates.read_models(given or [candidates.AS_IT_IS], analysis.MODELS)
    weights.check_methods([model.name for model in chosen if model.name in weights.METHODS])
    origin = _read(source)
    unit = from_truth(origin, 1, seed).unit if isinstance(origin, Truth) else origin
    for model in chosen:
        candidates.edits_for(model, unit, candidates.gears_to_change(unit, []))
    inputs = [source, *(model.file.path for model in chosen if model.file)]
    with workspace("simulate", out, resources, inputs, [f"{name}.csv" for name in DATA]) as work:
        if isinstance(origin, Truth):
            draw, whence = partial(from_truth, origin, seed=seed), "a stated truth"
        else:
            (fit,) = work.executor.fit([Task(unit.problem())])
            if not fit.ok:
                raise InputError(
                    f"{unit.name} did not converge, so it gives no truth to draw from: {fit.reason}. "
                    'Use "sensitivity fit" to see what holds it back.'
                )
            draw, whence = partial(Resampler(unit, fit).replicate, seed=seed), "the unit's own fit"
        refits = (analysis.refit(draw(n), chosen, sampling) for n in range(1, replicates + 1))
        trials = [trial for found in work.executor.run_all(refits, at_once=32) for trial in found]
        return work.publish(document(unit.name, whence, chosen, trials))


def _read(source: UnitLike) -> Truth | CatchAtAgeUnit:
    if isinstance(source, str | os.PathLike):
        path, named = Path(source), operating_models()
        if not os.path.exists(path):
            if str(source).lower() in named:
                return read_truth(named[str(source).lower()])
            if str(source).lower().startswith("table"):
                raise InputError(
                    f"{source}: there is no such folder or operating model. {nearest(str(source), named)}"
                )
        if path.suffix.lower() == ".toml" and not os.path.isdir(path):
            toml = TomlFile.read(path)
            if (
                not toml.content.keys() & {"natural_mortality", "program", "python"}
                and path.name != "unit.toml"
            ):
                return toml.validate(Truth)
        elif not os.path.exists(path / "unit.toml") and os.path.isfile(path / "truth.toml"):
            return read_truth(path / "truth.toml")
    return built_in(as_unit(source), "simulate")
