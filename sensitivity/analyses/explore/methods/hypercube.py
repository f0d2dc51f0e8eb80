"""Latin hypercube sampling, analysed by partial rank correlation."""

from collections.abc import Sequence

import numpy as np

from sensitivity.analyses.explore.methods.factors import Factor, scaled
from sensitivity.analyses.explore.methods.ranking import CannotRank, Ranking, complete_groups
from sensitivity.arrays import Floats
from sensitivity.fitting.sampling import latin_hypercube

SPARE_RUNS = 10  # beyond one for each factor
_RANK_VARIANCE = 1.06  # Fisher's z varies this much more for ranks than for normal data


def sample(factors: Sequence[Factor], runs: int, seed: int) -> Floats:
    return scaled(factors, latin_hypercube(runs, len(factors), seed))


def analyse(points: Floats, results: Floats) -> Ranking:
    from scipy.stats import rankdata

    kept, caveat = complete_groups(results, 1, "runs")
    runs, factors = points[kept].shape
    if runs < factors + SPARE_RUNS:
        raise CannotRank(f"{runs} converged runs are too few for {factors} factors")
    ranks = rankdata(np.column_stack([points, results])[kept], axis=0) - (runs + 1) / 2
    partial = np.zeros(factors)
    for i in range(factors):
        others, pair = np.delete(ranks, [i, factors], axis=1), ranks[:, [i, factors]]
        x, y = (pair - others @ np.linalg.lstsq(others, pair)[0]).T
        if y @ y > 1e-12:  # else the other factors leave nothing to explain
            partial[i] = x @ y / np.sqrt((x @ x) * (y @ y))
    z = np.arctanh(np.clip(partial, -1 + 1e-12, 1 - 1e-12))
    margin = 1.96 * np.sqrt(_RANK_VARIANCE / (runs - 3 - (factors - 1)))
    # Correlations crowd towards 1; r / sqrt(1 - r^2) grows in step with the effect.
    return Ranking(partial, np.abs(np.sinh(z)), (np.tanh(z - margin), np.tanh(z + margin)), caveat=caveat)
