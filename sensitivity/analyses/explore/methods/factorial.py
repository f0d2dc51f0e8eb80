"""Two-level fractional factorials of resolution IV or better, with their analysis of variance."""

from collections import Counter
from collections.abc import Sequence
from functools import cache
from itertools import combinations

import numpy as np

from sensitivity.analyses.explore.methods.factors import Factor
from sensitivity.analyses.explore.methods.ranking import CannotRank, Interaction, Ranking, complete_groups
from sensitivity.arrays import Floats


@cache
def generators(factors: int) -> tuple[int, ...]:
    """Each factor's column as a product of base columns, one bit for each.

    Three products of an odd number of columns cannot cancel, so no main effect is aliased with a pair.
    """
    base = (factors - 1).bit_length() + 1
    words = [1 << i for i in range(base)]
    if factors == base + 1:
        return (*words, 2**base - 1)  # the best half fraction
    unused = [word for word in range(2**base) if word.bit_count() % 2 and word not in words]
    while len(words) < factors:
        pairs = Counter(a ^ b for a, b in combinations(words, 2))
        words.append(min(unused, key=lambda new: sum(pairs[new ^ old] for old in words)))
        unused.remove(words[-1])
    return tuple(words)


def design(factors: int) -> Floats:
    """-1 where a factor is at its nominal value and 1 where it is moved. The first run moves none."""
    words = generators(factors)
    runs = range(2 ** max(words).bit_length())
    return np.array([[1.0 if (run & word).bit_count() % 2 else -1.0 for word in words] for run in runs])


def resolution(factors: int) -> int | None:
    """The fewest columns whose product is constant; None for a full factorial."""
    words = generators(factors)
    if factors == max(words).bit_length():
        return None
    products: set[tuple[int, int]] = {(0, 0)}
    for word in words:
        products |= {(product ^ word, count + 1) for product, count in products if count < 8}
    return min(count for product, count in products if count and not product)


def sample(factors: Sequence[Factor], direction: int) -> Floats:
    return np.where(design(len(factors)) > 0, [factor.end(direction) for factor in factors], 1.0)


def analyse(points: Floats, results: Floats) -> Ranking:
    """By least squares, which is the usual analysis of variance when no run is missing."""
    kept, lost = complete_groups(results, 1, "runs")
    signs, y = np.where(points[kept] == 1, -1.0, 1.0), results[kept] - results[kept].mean()
    columns = np.column_stack([np.ones(len(y)), signs])
    if np.linalg.matrix_rank(columns) < columns.shape[1]:
        raise CannotRank("the runs that converged do not separate the factors")
    inverse = np.linalg.inv(columns.T @ columns)
    slopes = (inverse @ columns.T @ y)[1:]
    squares, total = slopes**2 / inverse.diagonal()[1:], float(y @ y)
    return Ranking(
        squares,
        np.sqrt(squares),
        more={"effect": 2 * slopes, "percent_of_total": 100 * squares / total},
        interactions=[] if lost else _interactions(signs, y),
        caveat=lost and f"{lost}, and interactions can leak into the main effects",
    )


def _interactions(signs: Floats, y: Floats) -> list[Interaction]:
    aliased: dict[bytes, list[tuple[int, int]]] = {}
    for i, j in combinations(range(signs.shape[1]), 2):
        aliased.setdefault((signs[:, i] == signs[:, j]).tobytes(), []).append((i, j))
    found = []
    for pairs in aliased.values():
        contrast = float(signs[:, pairs[0]].prod(axis=1) @ y)
        squares = contrast**2 / len(y)
        found.append(Interaction(pairs, 2 * contrast / len(y), squares, squares / float(y @ y)))
    return sorted(found, key=lambda interaction: -interaction.sum_of_squares)
