"""How often the default run finds a better minimum, over ten seeds.

python benchmarks/detection.py [UNIT ...]

It runs the units named, the stable example, and traps simulated under other model structures.
"""

import argparse
import tempfile
import time
import tomllib
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from tabulate import tabulate

from sensitivity.analyses.battery import fix
from sensitivity.analyses.battery.method import DEFAULT_STARTS, battery
from sensitivity.analyses.thresholds import Thresholds
from sensitivity.execution.executor import Executor, Resources
from sensitivity.execution.store import Store
from sensitivity.execution.tasks import Task
from sensitivity.files.disk import bundled
from sensitivity.files.settings import assign
from sensitivity.protocol import Estimates, Request, Unit
from sensitivity.scenarios.catalogue import load_catalogue
from sensitivity.scenarios.generate import changes_for
from sensitivity.simulation import Truth, simulate
from sensitivity.units import load_unit

REFERENCE_STARTS = 60
DATA_SETS = 8  # for each structure; the one with the hardest trap is kept
_DOME = {"curve": "double_logistic", "p1": 5.0, "p2": 1.6, "p3": 8.0, "p4": 0.7}
_WALK = {**_DOME, "p1": {"value": 5.0, "sd": 0.05, "rho": 0.9}}

# Each is an example's truth with these edits. None has the 2001 design's two fleets with quadratic trends.
STRUCTURES: dict[str, tuple[str, dict[str, Any]]] = {
    "one fleet, walking dome": ("simulated-stable", {"fleets.GN": None, "fleets.TN.selectivity": _WALK}),
    "two fixed domes, Dirichlet": (
        "simulated-stable",
        {
            "fleets.TN.selectivity": _DOME,
            "fleets.GN.selectivity": {**_DOME, "p3": 6.5},
            "assessment": {f"fleets.{key}.composition.likelihood": "dirichlet" for key in ("TN", "GN")},
        },
    ),
    "stocked, survey, three domes": (
        "simulated-lake-trout",
        {f"{gear}.selectivity": _DOME for gear in ("fleets.COM", "fleets.REC", "surveys.SPRING")},
    ),
}


def blind_starts(unit: Unit, seed: int) -> list[Estimates]:
    """Uniform over the bounds of the selectivity scalars, so that traps owe nothing to the product's search."""
    random = np.random.default_rng(seed)
    drawn = [p for p in unit.problem().parameters if "selectivity" in p.path and not p.labels and not p.fixed]
    return [{p.path: float(random.uniform(*p.bounds)) for p in drawn} for _ in range(REFERENCE_STARTS)]


def traps(executor: Executor) -> Iterator[tuple[str, Unit, float]]:
    """For each structure, a unit that starts in a poorer minimum, and the best objective known."""
    for name, (example, edits) in STRUCTURES.items():
        tree = tomllib.loads((bundled("models") / example / "truth.toml").read_text(encoding="utf-8"))
        for path, value in {"assessment": {}, **edits}.items():
            assign(tree, path, value)
        found = []
        for seed in range(1, DATA_SETS + 1):
            unit = simulate(Truth.model_validate(tree), seed).unit()
            requests = [Request(start) for start in [None, *blind_starts(unit, seed)]]
            fits = [fit for fit in executor.fit([Task(unit.problem(), r) for r in requests]) if fit.ok]
            best = min((fit.value for fit in fits), default=np.inf)
            poorer = sorted((fit for fit in fits if fit.value > best + 1), key=lambda fit: fit.value)
            copies = [unit.changed(fix.start_edits(unit, fit)) for fit in poorer]
            refits = executor.fit([Task(copy.problem()) for copy in copies])
            if held := [c for c, fit in zip(copies, refits, strict=True) if fit.ok and fit.value > best + 1]:
                found.append((1 - len(poorer) / len(fits), seed, held[0], best))
        if found:
            *_, trapped, best = min(found)
            yield f"Simulated trap: {name}", trapped, best
        else:
            print(f"No trap was found in {DATA_SETS} data sets of: {name}")


def measure(executor: Executor, name: str, unit: Unit, known: float, seeds: int) -> list[Any]:
    catalogue = load_catalogue()
    changes = changes_for(unit, catalogue)
    executor.run(battery(unit, "unit", changes, catalogue, 0, 1, Thresholds()))
    results, seconds = [], []
    for seed in range(1, seeds + 1):  # the changes are stored by now, so this times the search
        began = time.perf_counter()
        results.append(
            executor.run(battery(unit, "unit", changes, catalogue, DEFAULT_STARTS, seed, Thresholds()))
        )
        seconds.append(time.perf_counter() - began)
    best = min(known, *(result.minima[0].fit.value for result in results))
    hits = [sum(m.starts for m in result.minima if m.fit.value <= best + 0.01) for result in results]
    return [
        name,
        f"{results[0].baseline.value:.2f}",
        f"{best:.2f}",
        sum(result.verdict.name == "unstable" for result in results),
        sum(map(bool, hits)),
        f"{min(hits)}-{max(hits)}",
        sum(bool(result.fix and result.fix.confirmed) for result in results),
        f"{median(seconds):.1f}",
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("units", nargs="*", type=Path)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--jobs", type=int, default=2)
    given = parser.parse_args()
    named = [load_unit(path) for path in [*given.units, bundled("models") / "simulated-stable"]]
    with tempfile.TemporaryDirectory() as kept, Executor(Resources(given.jobs), Store(Path(kept))) as work:
        cases = [*((unit.name, unit, np.inf) for unit in named), *traps(work)]
        rows = [measure(work, *case, given.seeds) for case in cases]
    headings = ["Unit", "Baseline", "Best known", "Seeds unstable", "Seeds whose search reached the best"]
    headings += ["Starts that reached it", "Fixes confirmed", "Search (s)"]
    print(tabulate(rows, headings, "github", disable_numparse=True))
