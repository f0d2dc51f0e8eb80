"""Small simulated units for any test.

    folder = write_unit(tmp_path / "unit", fleets=("TN",), edits={"recruitment.curve": "free"})
    unit = small_unit(years=10, seed=3)          # the same, in memory
    made = simulate(small_truth(truth={"mortality.m": 0.3}))   # with made.series, the true values

`edits` are settings of unit.toml and `truth` those of the operating model, both by dotted path.
"""

import copy

import numpy as np

from sensitivity.files.settings import assign
from sensitivity.simulation import Truth, simulate

FIRST_YEAR = 2001
AGES = range(3, 11)
LENGTH = [380, 430, 470, 500, 525, 545, 560, 575]
# Each fleet's selectivity and effort; the keys of further fleets take these in turn.
_FLEETS = [
    ({"curve": "logistic", "p1": 4.8, "p2": 1.8}, [4, 12, 6]),
    ({"curve": "logistic", "p1": 5.6, "p2": 1.5}, [8, 4, 7]),
    ({"curve": "logistic", "p1": 4.2, "p2": 2.0}, [1, 3, 2]),
]


def small_truth(fleets=("TN", "GN"), years=15, seed=1, truth=None, name="Simulated"):
    tree = {
        "name": name,
        "seed": seed,
        "ages": [AGES[0], AGES[-1]],
        "years": [FIRST_YEAR, FIRST_YEAR + years - 1],
        "biology": {
            "weight": [0.5, 0.7, 0.9, 1.1, 1.3, 1.45, 1.55, 1.7],
            "spawning_gain": 1.1,
            "length": LENGTH,
            "maturity": [0.1, 0.4, 0.8, 0.95, 1, 1, 1, 1],
            "spawning_time": 0.8,
            "fecundity": 20000,
        },
        "mortality": {"m": 0.2},
        "recruitment": {"curve": "ricker", "mean": 4e5, "alpha": 1e-3, "beta": 3e-10, "sd": 0.25},
        "fleets": {},
    }
    for i, key in enumerate(fleets):
        selectivity, effort = _FLEETS[i % len(_FLEETS)]
        tree["fleets"][key] = {
            "effort": {"value": np.interp(np.linspace(0, 2, years), range(3), effort).tolist(), "sd": 0.15},
            "effort_adjustment": np.linspace(0.9, 1.1, years).tolist(),
            "reported_fraction": 0.9,
            "catchability": {"value": 0.03, "sd": 0.1},
            "selectivity": dict(selectivity),
            "error": {"sd": 0.05},
            "sample_size": 200,
        }
    for path, value in (truth or {}).items():
        assign(tree, path, copy.deepcopy(value))
    return Truth.model_validate(tree)


def small_unit(edits=None, **choices):
    return simulate(small_truth(**choices)).unit(edits)


def write_unit(folder, edits=None, **choices):
    """Writes a unit named after its folder, unless `name` is given, and returns the folder."""
    return simulate(small_truth(**{"name": folder.name, **choices})).write(folder, edits)
