"""Seeded space-filling samples."""

import numpy as np

from sensitivity.arrays import Floats


def latin_hypercube(count: int, dimensions: int, seed: int) -> Floats:
    """Points in the unit cube. `scipy.stats.qmc` would add most of a second to every start-up."""
    random = np.random.default_rng(seed)
    strata = random.permuted(np.tile(np.arange(count), (dimensions, 1)), axis=1).T
    return np.asarray((strata + random.random((count, dimensions))) / max(count, 1))
