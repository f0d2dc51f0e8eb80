"""`explore`"""

from collections.abc import Sequence
from pathlib import Path

from sensitivity.analyses.explore import method as analysis
from sensitivity.analyses.explore.methods.designs import DEFAULT_METHODS, Design, designs
from sensitivity.analyses.explore.methods.factors import choose, factor_file
from sensitivity.analyses.explore.report import document
from sensitivity.analyses.explore.report_data import COLUMNS
from sensitivity.commands.workspace import Report, UnitLike, as_unit, check_seed, workspace
from sensitivity.execution.executor import Resources
from sensitivity.execution.store import Store
from sensitivity.execution.versions import MANIFEST, manifest, versions
from sensitivity.files.disk import sha256
from sensitivity.files.text import read_bytes
from sensitivity.units import PathLike

EXAMPLE = Path(__file__).parent / "whiting"


def explore(
    unit: UnitLike | None = None,
    *,
    factors: str | Path | Sequence[str] | None = None,
    percent: float = 10,
    methods: str | Sequence[str] = DEFAULT_METHODS,
    samples: int = 200,
    trajectories: int = 20,
    sobol_samples: int = 256,
    seed: int = 1,
    out: PathLike | None = None,
    resources: Resources | None = None,
) -> Report:
    """Varies factors together, refits at each point, and ranks them for each quantity.

    `factors` are paths, patterns with `*`, or a .toml file; with none, the unit's data inputs and
    emphases. With no unit, the whiting example is run. `out` keeps a copy of the unit.
    """
    if unit is None:
        unit, factors = EXAMPLE, EXAMPLE / "factors.toml" if factors is None else factors
    loaded = as_unit(unit)
    check_seed(seed)
    chosen, notes = choose(loaded, factors, percent)
    planned = designs(chosen, methods, samples, trajectories, sobol_samples, seed)
    copies = {f"unit/{name}": content for name, content in loaded.files().items()}
    if file := factor_file(factors):
        copies["unit/factors.toml"] = read_bytes(file)
    names = [*(f"{name}.csv" for name in COLUMNS), *copies]
    with workspace("explore", out, resources, [unit, file], names) as work:
        if work.folder:
            asked = [
                [(f.path, f.low, f.high) for f in chosen],
                seed,
                [(d.key, len(d.points)) for d in planned],
            ]
            notes = [*notes, *_if_redrawn(work.folder.store, sha256(repr(asked).encode()), planned)]
        found = work.executor.run(analysis.explore(loaded, chosen, planned, notes))
        record = manifest("explore", seed=seed, designs={d.key: _digest(d) for d in planned})
        return work.publish(document(found), copies | {MANIFEST: record})


def _digest(design: Design) -> str:
    return sha256(design.points.tobytes())


def _if_redrawn(store: Store, asked: str, planned: Sequence[Design]) -> list[str]:
    """A fit is stored under its own inputs, so two designs never mix. This says why little is reused."""
    libraries = ", ".join(f"{name} {versions().get(name)}" for name in ("SALib", "scipy", "numpy"))
    drawn = sha256("".join(map(_digest, planned)).encode())
    earlier = (store.swap("design", f"{asked}\n{drawn}\n{libraries}") or "").split("\n")
    if len(earlier) != 3 or earlier[0] != asked or earlier[1] == drawn:
        return []
    return [
        f"This seed gave other points in the earlier run in this folder ({earlier[2]}) than it does now "
        f"({libraries}). That run was not resumed: every result here is from the present design."
    ]
