"""What a method concludes about one quantity, and how far two methods agree."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from sensitivity.arrays import Floats, Mask

TOP = 10  # the paper compares the ten leading factors
MOST_LOST = 0.2  # with more of a sample lost, what is left no longer stands for the ranges
_NOISE = 1e-5  # of the leader's strength: the optimiser's own error, so such factors tie for last
_MATERIAL, _MAJOR = 0.05, 0.5  # of the leader's strength
_FAR = 4  # times smaller; the halved range of a factor that moves only one way must not reach it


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


def sadr(first: Floats, second: Floats) -> float:
    """The sum of absolute deviations in rank, over the factors in either method's top ten."""
    return float(np.nansum(np.abs(first - second)[(first <= TOP) | (second <= TOP)]))


def disputed(first: Ranking, second: Ranking) -> list[int]:
    """The factors that one method finds major, and the other finds far smaller or no more than chance.

    SADR cannot decide this: the order of near ties and of idle factors is noise, yet adds to it.
    """
    sizes = np.array([np.where(r.material, r.relative, 0.0) for r in (first, second)])
    larger, smaller = sizes.max(axis=0), sizes.min(axis=0)
    known = np.isfinite(first.strength) & np.isfinite(second.strength)
    return np.flatnonzero(known & (larger >= _MAJOR) & (_FAR * smaller < larger)).tolist()


def complete_groups(results: Floats, size: int, name: str) -> tuple[Mask, str]:
    """Which runs to keep where a method needs every run of a group, and what to tell the reader."""
    whole = np.isfinite(results).reshape(-1, size).all(axis=1)
    lost = f"{int((~whole).sum())} of {whole.size} {name} were lost to failed fits"
    if (~whole).mean() > MOST_LOST:
        raise CannotRank(f"{lost}, which is more than {MOST_LOST:.0%}")
    return np.repeat(whole, size), "" if whole.all() else f"{lost}, so it describes only where fits converge"
