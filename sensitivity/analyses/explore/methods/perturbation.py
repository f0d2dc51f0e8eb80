"""Individual parameter perturbation: the standard run, then each factor moved on its own."""

from collections.abc import Sequence

import numpy as np

from sensitivity.analyses.explore.methods.factors import Factor
from sensitivity.analyses.explore.methods.ranking import CannotRank, Ranking
from sensitivity.arrays import Floats


def sample(factors: Sequence[Factor], direction: int) -> Floats:
    points = np.ones((len(factors) + 1, len(factors)))
    np.fill_diagonal(points[1:], [factor.end(direction) for factor in factors])
    return points


def analyse(points: Floats, results: Floats) -> Ranking:
    change = results[1:] - results[0]
    failed = int(np.isnan(change).sum())
    if failed > change.size - 2:
        raise CannotRank(f"the fits failed for {failed} of {change.size} factors")
    percent = {"percent_change": 100 * change / abs(results[0])} if results[0] else {}
    caveat = f"the fit failed for {failed} of {change.size} factors, which have no rank" if failed else ""
    return Ranking(change, np.abs(change), more=percent, caveat=caveat)
