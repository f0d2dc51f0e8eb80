"""Each method against a function whose answer is known."""

from itertools import combinations

import numpy as np
import pytest
from scipy.stats import spearmanr

from sensitivity.analyses.explore.methods import factorial, hypercube, perturbation, salib
from sensitivity.analyses.explore.methods.factors import Factor
from sensitivity.analyses.explore.methods.ranking import CannotRank, Ranking, disputed, sadr

SLOPES = np.array([1.0, -8, 4, 0, 2])


def factors(count, signs=None, low=0.9, high=1.1):
    return [Factor(f"x{i}", f"x{i}", 1.0, low, high, signs[i] if signs else 1) for i in range(count)]


@pytest.mark.parametrize("direction", [1, -1])
def test_perturbation_of_a_plane(direction):
    signs = [1, 1, -1, 1, -1]
    points = perturbation.sample(factors(5, signs), direction)
    ranking = perturbation.analyse(points, points @ SLOPES)
    assert ranking.value == pytest.approx(0.1 * direction * SLOPES * signs)
    assert ranking.more["percent_change"] == pytest.approx(10 * direction * SLOPES * signs)
    assert list(ranking.ranks) == [4, 1, 2, 5, 3]


def test_23_factors_take_64_runs_at_resolution_four():
    design = factorial.design(23)
    assert design.shape == (64, 23)
    assert len(np.unique(design, axis=0)) == 64
    assert factorial.resolution(23) == 4
    assert any(abs(design[:, c].prod(axis=1).sum()) == 64 for c in combinations(range(23), 4))


@pytest.mark.parametrize("count", [*range(2, 35), 64, 65, 128])
def test_no_factor_is_aliased_with_the_mean_another_factor_or_a_pair(count):
    design = factorial.design(count)
    assert not design.sum(axis=0).any()
    assert (design.T @ design == len(design) * np.eye(count)).all()
    assert not (design.T @ (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)).any()


@pytest.mark.parametrize("count", range(2, 11))
def test_the_stated_resolution_is_that_of_the_design(count):
    design = factorial.design(count)
    words = (c for size in range(1, count + 1) for c in combinations(range(count), size))
    shortest = next((len(c) for c in words if design[:, c].prod(axis=1).sum()), None)
    assert factorial.resolution(count) == shortest


def test_the_reversed_design_moves_the_same_factors_the_other_way():
    chosen = factors(23, [1, -1] * 12)
    first, second = (factorial.sample(chosen, direction) - 1 for direction in (1, -1))
    assert second == pytest.approx(-first)
    assert (np.sign(first) == (factorial.design(23) > 0) * np.resize([1, -1], 23)).all()


def test_sums_of_squares_with_an_interaction():
    points, coded = factorial.sample(factors(23), 1), factorial.design(23)
    effects = np.arange(23.0)
    results = 50 + coded @ effects + 30 * coded[:, 3] * coded[:, 17]
    ranking = factorial.analyse(points, results)
    assert ranking.value == pytest.approx(64 * effects**2, abs=1e-6)
    assert ranking.more["effect"] == pytest.approx(2 * effects, abs=1e-9)
    first, *others = ranking.interactions
    assert (3, 17) in first.pairs
    assert first.sum_of_squares == pytest.approx(64 * 30**2)
    assert first.share + ranking.more["percent_of_total"].sum() / 100 == pytest.approx(1)
    assert [other.effect for other in others] == pytest.approx([0] * len(others), abs=1e-9)
    assert sorted(p for each in ranking.interactions for p in each.pairs) == list(combinations(range(23), 2))
    assert all(len({tuple(coded[:, p].prod(axis=1)) for p in each.pairs}) == 1 for each in others)


def test_a_factorial_that_lost_runs_still_gives_a_planes_effects():
    points = factorial.sample(factors(5), 1)
    results = points @ SLOPES
    results[[2, 7]] = np.nan
    ranking = factorial.analyse(points, results)
    assert ranking.more["effect"] == pytest.approx(0.1 * SLOPES)
    assert "2 of 16 runs" in ranking.caveat
    results[[3, 4]] = np.nan
    with pytest.raises(CannotRank, match="4 of 16 runs"):
        factorial.analyse(points, results)


def test_a_hypercube_has_one_run_in_each_interval():
    points = hypercube.sample(factors(4), 50, seed=1)
    assert (np.sort((points - 0.9) // (0.2 / 50), axis=0) == np.arange(50)[:, None]).all()


def test_partial_rank_correlation_is_that_of_the_inverse_matrix():
    points = hypercube.sample(factors(5), 100, seed=2)
    results = np.exp(points @ SLOPES) + np.sin(90 * points[:, 0])
    inverse = np.linalg.inv(spearmanr(points, results).statistic)
    expected = -inverse[-1, :-1] / np.sqrt(inverse.diagonal()[:-1] * inverse[-1, -1])
    assert hypercube.analyse(points, results).value == pytest.approx(expected)


def test_the_intervals_cover_the_true_correlation():
    """Normal factors with y = x0 + x1 + noise: Spearman's rho is 6 / pi x asin(rho / 2)."""
    rho, random = 6 / np.pi * np.arcsin(3**-0.5 / 2), np.random.default_rng(1)
    true, covered = np.array([rho / np.sqrt(1 - rho**2)] * 2 + [0]), []
    for _ in range(400):
        points = random.normal(size=(100, 3))
        lower, upper = hypercube.analyse(points, points[:, :2].sum(axis=1) + random.normal(size=100)).interval
        covered.append((lower < true) & (true < upper))
    assert np.mean(covered, axis=0) == pytest.approx([0.95] * 3, abs=0.03)


def test_morris_on_a_plane_with_one_interaction():
    points = salib.sample_morris(factors(5), 10, seed=0)
    results = points @ SLOPES
    results[7] = np.nan
    ranking = salib.analyse_morris(points, results)
    assert ranking.value == pytest.approx(0.2 * abs(SLOPES))
    assert ranking.more["mu"] == pytest.approx(0.2 * SLOPES)
    assert "1 of 10 trajectories" in ranking.caveat
    sigma = salib.analyse_morris(points, results + points[:, 0] * points[:, 3]).more["sigma"]
    assert list(sigma > 1e-9) == [True, False, False, True, False]


def test_sobol_on_the_ishigami_function():
    points = salib.sample_sobol(factors(3, low=-np.pi, high=np.pi), 4096, seed=0)
    x, y, z = points.T
    ranking = salib.analyse_sobol(points, np.sin(x) * (1 + 0.1 * z**4) + 7 * np.sin(y) ** 2)
    of_x, of_y, of_xz = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225
    variance = of_x + of_y + of_xz
    assert ranking.more["first_order"] == pytest.approx(np.array([of_x, of_y, 0]) / variance, abs=0.01)
    assert ranking.value == pytest.approx(np.array([of_x + of_xz, of_y, of_xz]) / variance, abs=0.01)


def sized(*strengths):
    return Ranking(np.array(strengths, float), np.array(strengths, float))


def test_sadr_counts_the_top_ten_of_either_method():
    first = np.arange(1.0, 15)
    second = first[[1, 0, 2, 3, 4, 5, 6, 7, 8, 13, 11, 10, 12, 9]]
    assert sadr(first, second) == 1 + 1 + 4 + 4  # the swap of ranks 11 and 12 is left out
    assert list(sized(3, 5, 3, 0, 0).ranks) == [2.5, 1, 2.5, 4.5, 4.5]


def test_only_major_factors_are_disputed():
    assert disputed(sized(10, 9, 1, 0.1, 0.6), sized(9, 10, 0.1, 1, 0)) == []
    assert disputed(sized(10, 9, 1), sized(10, 1, 9)) == [1, 2]
    assert disputed(sized(10, 9, 1), sized(10, np.nan, 1)) == []
