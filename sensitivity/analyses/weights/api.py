"""`weights`"""

from collections.abc import Mapping, Sequence

from sensitivity.analyses.weights import method as analysis
from sensitivity.analyses.weights.bayes import Sampling
from sensitivity.analyses.weights.report import DATA, document
from sensitivity.analyses.weights.sds import built_in
from sensitivity.commands.workspace import Report, UnitLike, as_unit, check_seed, workspace
from sensitivity.execution.executor import Resources
from sensitivity.units import PathLike


def weights(
    unit: UnitLike,
    *,
    methods: str | Sequence[str] = (),
    catch_sd: float | Mapping[str, float] | None = None,
    catchability_sd: float | Mapping[str, float] | None = None,
    prior_sd: float = Sampling.prior_sd,
    chains: int = Sampling.chains,
    draws: int = Sampling.draws,
    seed: int = 1,
    out: PathLike | None = None,
    resources: Resources | None = None,
) -> Report:
    """Estimates a unit's data weights by "ratio", "informative", "weak" and "francis", or those in `methods`.

    The two sds are what you expect them to be: one number, or one for each fleet by its key.
    """
    loaded = built_in(as_unit(unit), "weights")
    chosen = list(dict.fromkeys(m.lower() for m in ([methods] if isinstance(methods, str) else methods)))
    analysis.check_methods(chosen)
    check_seed(seed)
    given = {"catch": catch_sd, "catchability": catchability_sd}
    stated = {kind: analysis.by_fleet(loaded, kind, value) for kind, value in given.items()}
    sampling = Sampling(chains, draws, prior_sd, seed)
    chosen = chosen or list(analysis.METHODS)
    names = [*(f"{name}.csv" for name in DATA), *(f"{analysis.FOLDER}/{m}/unit.toml" for m in chosen)]
    with workspace("weights", out, resources, [unit], names) as work:
        result = work.executor.run(analysis.weights(loaded, chosen, stated, sampling))
        return work.publish(document(result), analysis.files(result))
