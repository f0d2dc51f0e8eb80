"""Morris's elementary effects and Sobol's variance shares, through SALib."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sensitivity.analyses.explore.methods.factors import Factor, scaled
from sensitivity.analyses.explore.methods.ranking import Ranking, complete_groups
from sensitivity.arrays import Floats

_RESAMPLING_SEED = 1  # for the intervals; SALib takes 0 as no seed


def _cube(factors: int) -> dict[str, Any]:
    return {"num_vars": factors, "names": [f"x{i}" for i in range(factors)], "bounds": [[0.0, 1.0]] * factors}


def sample_morris(factors: Sequence[Factor], trajectories: int, seed: int) -> Floats:
    from SALib.sample import morris

    return scaled(factors, morris.sample(_cube(len(factors)), trajectories, seed=seed + 1))


def analyse_morris(points: Floats, results: Floats) -> Ranking:
    """An elementary effect is the change in the quantity over a factor's whole range."""
    from SALib.analyze import morris

    kept, caveat = complete_groups(results, points.shape[1] + 1, "trajectories")
    found = morris.analyze(_cube(points.shape[1]), points[kept], results[kept], seed=_RESAMPLING_SEED)
    size, margin, mean, sd = (
        np.asarray(found[key], float) for key in ("mu_star", "mu_star_conf", "mu", "sigma")
    )
    return Ranking(size, size, (size - margin, size + margin), {"mu": mean, "sigma": sd}, caveat=caveat)


def sample_sobol(factors: Sequence[Factor], base: int, seed: int) -> Floats:
    from SALib.sample import sobol

    return scaled(factors, sobol.sample(_cube(len(factors)), base, calc_second_order=False, seed=seed + 1))


def analyse_sobol(points: Floats, results: Floats) -> Ranking:
    """Ranked by the total index, which includes a factor's interactions."""
    from SALib.analyze import sobol

    kept, caveat = complete_groups(results, points.shape[1] + 2, "base samples")
    found = sobol.analyze(
        _cube(points.shape[1]), results[kept], calc_second_order=False, seed=_RESAMPLING_SEED
    )
    total, margin = found["ST"], found["ST_conf"]
    more = {"first_order": found["S1"], "first_order_margin": found["S1_conf"]}
    return Ranking(total, np.sqrt(total), (total - margin, total + margin), more, caveat=caveat)
