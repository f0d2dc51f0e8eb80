"""What a method concludes about one quantity, and how far two methods agree."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from sensitivity.arrays import Floats, Mask

TOP = 10  # the paper compares the ten leading factors
MOST_LOST = 0.2  # with more of a sample lost, what is left no longer stands for the ranges
_NOISE = 1e-5  # of the leader's strength: the optimiser's own error, so such factors tie for last
_MATERIAL = 0.05


class CannotRank(Exception):
    """The message says why."""


@dataclass(frozen=True)
class Interaction:
    """Pairs of factors whose joint effects a design cannot tell apart."""

    pairs: list[tuple[int, int]]
    effect: float
    sum_of_squares: float
    share: float


@dataclass(frozen=True, eq=False)
class Ranking:
    """Each array has an element for each factor, NaN where a failed fit hides it."""

    value: Floats  # the method's own measure
    strength: Floats  # in the same order, but in proportion to the size of the effect
    interval: tuple[Floats, Floats] | None = None  # 95%
    more: Mapping[str, Floats] = field(default_factory=dict)
    interactions: list[Interaction] = field(default_factory=list)
    caveat: str = ""

    @property
    def relative(self) -> Floats:
        """Strength as a share of the leader's."""
        return np.asarray(self.strength / (np.nanmax(self.strength) or 1.0))

    @property
    def ranks(self) -> Floats:
        """1 is the most important. Ties share the mean of their ranks."""
        size = np.where(self.relative < _NOISE, 0.0, self.relative)
        gaps = size[None, :] - size[:, None]
        tied = np.abs(gaps) <= _NOISE * size[:, None]
        ranks = ((gaps > 0) & ~tied).sum(axis=1) + (tied.sum(axis=1) + 1) / 2
        return np.where(np.isnan(size), np.nan, ranks)

    @property
    def material(self) -> Mask:
        """The factors with an effect large and sure enough for their order to mean something."""
        large = self.relative >= _MATERIAL
        return large & ((self.interval[0] > 0) | (self.interval[1] < 0)) if self.interval else large


def sadr(first: Floats, second: Floats, among: Mask | bool = True) -> float:
    """The sum of absolute deviations in rank, over the factors in either method's top ten."""
    return float(np.nansum(np.abs(first - second)[_leading(first, second) & among]))


def _leading(first: Floats, second: Floats) -> Mask:
    return (first <= TOP) | (second <= TOP)


def disagree(first: Ranking, second: Ranking) -> bool:
    """Whether one method dismisses the other's leader, or they are nearer to chance than to agreement."""
    a, b = first.ranks, second.ranks
    for one, other in ((first, second), (second, first)):
        leader = int(np.nanargmax(one.strength))
        if one.material[leader] and not other.material[leader] and np.isfinite(other.strength[leader]):
            return True
    # The order of factors that do nothing is noise, and one swap of neighbours is a near tie.
    counted = (first.material | second.material) & _leading(a, b)
    by_chance = counted.sum() * (a.size**2 - 1) / (3 * a.size)
    return sadr(a, b, counted) > max(2.0, by_chance / 2)


def complete_groups(results: Floats, size: int, name: str) -> tuple[Mask, str]:
    """Which runs to keep where a method needs every run of a group, and what to tell the reader."""
    whole = np.isfinite(results).reshape(-1, size).all(axis=1)
    lost = f"{int((~whole).sum())} of {whole.size} {name} were lost to failed fits"
    if (~whole).mean() > MOST_LOST:
        raise CannotRank(f"{lost}, which is more than {MOST_LOST:.0%}")
    return np.repeat(whole, size), "" if whole.all() else f"{lost}, so it describes only where fits converge"
