"""The methods that a user can choose, each as the runs it needs and the way to rank from them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sensitivity.analyses.explore.methods import factorial, hypercube, perturbation, salib
from sensitivity.analyses.explore.methods.factors import Factor
from sensitivity.analyses.explore.methods.ranking import CannotRank, Ranking
from sensitivity.arrays import Floats
from sensitivity.errors import InputError, nearest

METHODS = ("perturbation", "factorial", "lhs", "morris", "sobol")
DEFAULT_METHODS = METHODS[:3]
_CONSTANT = 1e-7  # a relative spread below this is the optimiser's own error
_MOST_RUNS = 200_000


@dataclass(frozen=True, eq=False)
class Design:
    key: str
    label: str
    measure: str
    points: Floats  # runs by factors
    analyse: Callable[[Floats, Floats], Ranking]

    def rank(self, results: Floats) -> Ranking:
        """Raises CannotRank where the results do not allow it."""
        found = results[np.isfinite(results)]
        if 2 * found.size > results.size and np.ptp(found) <= _CONSTANT * np.abs(found).max():
            raise CannotRank("the quantity is the same in every run")
        return self.analyse(self.points, results)


def designs(
    factors: Sequence[Factor],
    methods: str | Sequence[str],
    samples: int,
    trajectories: int,
    sobol_samples: int,
    seed: int,
) -> list[Design]:
    asked = [name.strip().lower() for name in (methods.split(",") if isinstance(methods, str) else methods)]
    for name in (name for name in asked or [""] if name not in (*METHODS, "all")):
        raise InputError(f'--methods: "{name}" is not a method. {nearest(name, (*METHODS, "all"))}')
    chosen, count, found = METHODS if "all" in asked else asked, len(factors), []
    for name, module, measure in (
        ("perturbation", perturbation, "change"),
        ("factorial", factorial, "sum of squares"),
    ):
        for signs, direction in (("A", 1), ("B", -1)) if name in chosen else ():
            points = module.sample(factors, direction)
            label = f"{name.capitalize()} {signs}"
            found.append(Design(f"{name}_{signs.lower()}", label, measure, points, module.analyse))
    if "lhs" in chosen:
        _check_size("--samples", samples, count + hypercube.SPARE_RUNS, 1, count)
        points = hypercube.sample(factors, samples, seed)
        found.append(Design("lhs", "Latin hypercube", "partial rank correlation", points, hypercube.analyse))
    if "morris" in chosen:
        _check_size("--trajectories", trajectories, 4, count + 1, count)
        points = salib.sample_morris(factors, trajectories, seed)
        found.append(Design("morris", "Morris", "mean absolute effect", points, salib.analyse_morris))
    if "sobol" in chosen:
        _check_size("--sobol-samples", sobol_samples, 16, count + 2, count)
        if sobol_samples.bit_count() != 1:
            raise InputError(
                f"--sobol-samples {sobol_samples}: give a power of 2, such as {2 ** sobol_samples.bit_length()}."
            )
        points = salib.sample_sobol(factors, sobol_samples, seed)
        found.append(Design("sobol", "Sobol", "total index", points, salib.analyse_sobol))
    return found


def _check_size(flag: str, size: int, least: int, runs_each: int, factors: int) -> None:
    most = _MOST_RUNS // runs_each
    if not least <= size <= most:
        raise InputError(f"{flag} {size}: with {factors} factors, give {least} to {most:,}.")
