"""The Getz-Swartzman model of Pacific whiting, as described by Rose et al. (1983).

Each age class is a probability distribution over six bins of abundance, and recruits follow from
the stock by a transition matrix for a cold or a warm year. Nothing is estimated.

The paper does not print the weights, temperatures and efforts, so those here are stand-ins, and
the results are not the paper's.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

YEARS, FIRST_FISHED, FIRST_COUNTED = 47, 33, 7  # years count from 1
AGES, BINS, STOCK_BINS = 8, 6, 8  # ages 3 to 10+
LAG = 3  # years from spawning to recruitment
LOOK_AHEAD = 5
MIDPOINTS = (np.arange(BINS) + 0.5) / BINS
STOCK_MIDPOINTS = (np.arange(STOCK_BINS) + 0.5) / STOCK_BINS
CELLS = 32  # in each stock bin, for adding up the age classes

# Stand-ins. The weights (kg) follow a growth curve, scaled to give an unfished stock near that of
# the paper's Table 8. The temperatures are coin tosses, from three years before the first.
WEIGHT = 0.85 * (1 - np.exp(-0.3 * np.array([3, 4, 5, 6, 7, 8, 9, 11]))) ** 3
TEMPERATURES = "WWCWWWCWCCWCCWWWWWCWCWCWCCCWWCWCWCCWWCCCWCWCCCCCWC"
EFFORT = 10.0  # times the length of the season, in each fished year
MOST_EFFORT = 60.0  # that the management rule may set

# Table 1, for the standard run with which SDEV and YDEV compare each run.
STANDARD = {
    "SMAX": 1.5e9,
    "XMAX1": 2.4e9,
    "TC": 1.0,
    "TW": 1.0,
    **{f"Q{i}": q for i, q in enumerate((0.0045, 0.0119, 0.0142, 0.0307, 0.0429, 0.0712, 0.0771, 0.07), 1)},
    **{f"C{i}": c for i, c in enumerate((0.5, 0.75, 1.0), 1)},
    **{f"ALPH{i}": m for i, m in enumerate((0.27, 0.21, 0.2, 0.257, 0.357, 0.457, 0.557, 0.657), 1)},
}

# Table 1A at -10%, nominal and +10%: for stock bins 1, 2, 3, 4 and 5-8, the chance of each recruit
# bin from the lowest. A few digits that are illegible were recovered from the printed means and sds.
MATRICES: dict[str, tuple[list[list[float]], ...]] = {
    "TC": (
        [[1], [0.66, 0.335, 0.005], [0.52, 0.47, 0.01], [0.44, 0.559, 0.001], [0.41, 0.587, 0.003]],
        [[1], [0.55, 0.45], [0.4, 0.6], [0.35, 0.65], [0.32, 0.68]],
        [[0.95, 0.05], [0.45, 0.545, 0.005], [0.31, 0.67, 0.02], [0.26, 0.715, 0.025], [0.22, 0.75, 0.03]],
    ),
    "TW": (
        [
            [0.92, 0.079, 0.001],
            [0.2705, 0.57, 0.159, 0.0005],
            [0.2, 0.465, 0.205, 0.1, 0.029, 0.001],
            [0.21, 0.36, 0.23, 0.1, 0.065, 0.035],
            [0.22, 0.27, 0.205, 0.145, 0.104, 0.056],
        ],
        [
            [0.86, 0.14],
            [0.2, 0.6, 0.2],
            [0.15, 0.45, 0.2, 0.15, 0.05],
            [0.15, 0.35, 0.23, 0.15, 0.07, 0.05],
            [0.15, 0.25, 0.2, 0.15, 0.15, 0.1],
        ],
        [
            [0.82, 0.179, 0.001],
            [0.16, 0.59, 0.23, 0.02],
            [0.09, 0.39, 0.305, 0.163, 0.051, 0.001],
            [0.1, 0.32, 0.255, 0.178, 0.092, 0.055],
            [0.1, 0.24, 0.21, 0.16, 0.16, 0.13],
        ],
    ),
}


def transition(name: str, level: float) -> Floats:
    """Recruit bins by stock bins. Levels 0.9, 1 and 1.1 are the printed matrices, and others blend them."""
    low, nominal, high = (
        np.array([np.pad(column, (0, BINS - len(column))) for column in [*printed, *printed[-1:] * 3]]).T
        for printed in MATRICES[name]
    )
    return nominal + abs(level - 1) / 0.1 * ((high if level > 1 else low) - nominal)


def spread(positions: Floats, chances: Floats, size: int) -> Floats:
    """Shares each chance between the two nearest whole positions, which keeps the mean."""
    below = np.minimum(positions.astype(int), size - 2).ravel()
    above = chances.ravel() * (positions.ravel() - below)
    shared = np.bincount(below, chances.ravel() - above, size) + np.bincount(below + 1, above, size)
    return np.asarray(shared, float)


def stock_distribution(chances: Floats, most: Floats, smax: float) -> Floats:
    """Convolves the age classes, whose largest biomasses are `most`. The top bin takes all above SMAX."""
    positions = np.outer(most, MIDPOINTS) / smax * STOCK_BINS * CELLS
    size = 256 * (int(max(positions[:, -1].sum() + AGES, STOCK_BINS * CELLS)) // 256 + 1)
    classes = spread(positions + size * np.arange(AGES)[:, None], chances, size * AGES).reshape(AGES, size)
    total = np.fft.irfft(np.fft.rfft(classes).prod(axis=0), size)
    below_edges = (np.cumsum(total) - total / 2)[CELLS : STOCK_BINS * CELLS : CELLS]
    return np.diff(below_edges, prepend=0.0, append=1.0)


class Run(NamedTuple):
    """An element for each year."""

    stock: Floats
    stock_variance: Floats
    catch: Floats
    catch_variance: Floats
    effort: Floats
    desirable: Floats  # the biomass of ages 5 and over


class Whiting:
    def __init__(self, p: Mapping[str, float]) -> None:
        self.smax, self.xmax = p["SMAX"], p["XMAX1"]
        self.q, self.m = (np.array([p[f"{name}{i}"] for i in range(1, AGES + 1)]) for name in ("Q", "ALPH"))
        self.mature = np.array([p["C1"], p["C2"], p["C3"], *[1.0] * (AGES - 3)])
        self.matrix = {"C": transition("TC", p["TC"]), "W": transition("TW", p["TW"])}

    def run(self, effort: Callable[[int, Floats, Floats], float]) -> Run:
        """`effort` is given the year, the expected numbers at age, and the next three years' recruits."""
        most = self.xmax * np.exp(self.m - np.cumsum(self.m))
        most[-1] /= 1 - np.exp(-self.m[-1])
        chances = np.tile((self.matrix["C"] + self.matrix["W"])[:, -1] / 2, (AGES, 1))
        first = stock_distribution(chances, most * WEIGHT * self.mature, self.smax)
        coming, rows = [self.matrix[t] @ first for t in TEMPERATURES[:LAG]], []
        for year in range(1, YEARS + 1):
            chances[0] = coming.pop(0)
            stock = stock_distribution(chances, most * WEIGHT * self.mature, self.smax)
            coming.append(self.matrix[TEMPERATURES[year - 1 + LAG]] @ stock)
            mean, level = chances @ MIDPOINTS, stock @ STOCK_MIDPOINTS
            fished = effort(year, most * mean, self.xmax * np.array(coming) @ MIDPOINTS)
            z = self.m + self.q * fished
            taken = WEIGHT * most * self.q * fished / z * -np.expm1(-z)
            rows.append(
                (
                    self.smax * level,
                    self.smax**2 * stock @ (STOCK_MIDPOINTS - level) ** 2,
                    taken @ mean,
                    taken**2 @ (chances @ MIDPOINTS**2 - mean**2),
                    fished,
                    (WEIGHT * most * mean)[2:].sum(),
                )
            )
            left = most * np.exp(-z)
            most = np.array([self.xmax, *left[:-2], left[-2:].sum()])
            pooled = np.add.outer(left[-2] * MIDPOINTS, left[-1] * MIDPOINTS) / most[-1]
            oldest = spread(pooled * BINS - 0.5, np.outer(chances[-2], chances[-1]), BINS)
            chances = np.vstack([chances[0], chances[:-2], oldest])
        return Run(*np.array(rows).T)

    def historical(self) -> Run:
        return self.run(lambda year, *_: EFFORT if year >= FIRST_FISHED else 0.0)

    def managed(self, lower: float, upper: float) -> Run:
        """The five-year rule, with the coming year's yield preferred to any later one.

        Effort is the most that, if fishing then stopped, keeps the desirable stock above the lower
        stopping rule for five years and leaves it at the upper one or above.
        """
        efforts = np.linspace(MOST_EFFORT, 0, 241)
        floors = [lower] * (LOOK_AHEAD - 1) + [max(lower, upper)]

        def rule(_: int, numbers: Floats, recruits: Floats) -> float:
            n, allowed = numbers * np.exp(-np.outer(efforts, self.q)), []
            # Fish that recruit in the last two years are not yet five.
            for floor, entering in zip(floors, [*recruits, 0.0, 0.0], strict=True):
                left = n * np.exp(-self.m)
                n = np.column_stack([np.full(len(n), entering), left[:, :-2], left[:, -2:].sum(axis=1)])
                allowed.append(np.interp(floor, n[:, 2:] @ WEIGHT[2:], efforts))
            return float(min(allowed))

        return self.run(rule)


def model(request: Mapping[str, Any]) -> dict[str, Any]:
    """The eleven outputs of the paper's Table 2, and the three by which it judges the rule."""
    whiting, settings = Whiting(request["inputs"]), request["settings"]
    run, standard = whiting.historical(), Whiting(STANDARD).historical()
    managed = whiting.managed(settings["SRL"], settings["SRU"])
    counted, fished = slice(FIRST_COUNTED - 1, None), slice(FIRST_FISHED - 1, None)
    return {
        "quantities": {
            **{f"STOCK{year}": run.stock[year - 1] for year in (8, 26, 44)},
            **{f"YIELD{year}": run.catch[year - 1] for year in (34, 46)},
            "SDEV": np.abs(run.stock[counted] / standard.stock[counted] - 1).sum(),
            "YDEV": np.abs(run.catch[fished] / standard.catch[fished] - 1).sum(),
            "SVWITH": run.stock_variance[counted].mean(),
            "YVWITH": run.catch_variance[fished].mean(),
            "SVBETW": run.stock[counted].var(),
            "YVBETW": run.catch[fished].var(),
            "managed_yield": managed.catch.mean(),
            "managed_effort": managed.effort.mean(),
            "managed_cpue": managed.catch.sum() / managed.effort.sum() if managed.effort.any() else 0.0,
        },
        "series": {"year": np.arange(1934, 1934 + YEARS), "stock": run.stock, "yield": run.catch},
    }
