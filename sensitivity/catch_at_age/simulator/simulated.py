"""One simulated data set: the true population, and the unit that an analyst would be handed."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sensitivity.arrays import Floats
from sensitivity.catch_at_age.simulator import matching, observing, unit_text
from sensitivity.catch_at_age.simulator.draws import Draws
from sensitivity.catch_at_age.simulator.population import Population, grow
from sensitivity.catch_at_age.simulator.truth import Truth
from sensitivity.catch_at_age.unit import CatchAtAgeUnit
from sensitivity.errors import InputError
from sensitivity.files.disk import write_atomically
from sensitivity.files.settings import TomlFile, assign

Edits = Mapping[str, Any] | None  # settings of unit.toml by dotted path; None removes one


@dataclass(frozen=True, eq=False)
class Simulated:
    truth: Truth
    population: Population
    sds: Mapping[str, float]  # as drawn, by process: "recruitment", "TN.catchability", "TN.error" ...
    tables: Mapping[str, bytes]

    @property
    def series(self) -> dict[str, Floats]:
        """True values by year, under the names of a fit's series."""
        true, n = self.population, self.population.n
        catches = {key: true.catch(key).sum(axis=1) for key in true.f}
        return {
            "year": np.array(self.truth.year_range),
            "abundance": n.sum(axis=1),
            "recruits": n[:, 0],
            "biomass": (n * true.weight_start).sum(axis=1),
            **{f"mean_f_{key}": f.mean(axis=1) for key, f in true.f.items()},
            **{f"predicted_catch_{key}": catch for key, catch in catches.items()},
            **{
                f"predicted_index_{key}": observing.survey_catch(self.truth, true, key).sum(axis=1)
                for key in self.truth.surveys
            },
            "f": np.sum(list(true.f.values()), axis=0).max(axis=1),
            "exploitation_rate": np.sum(list(catches.values()), axis=0) / n.sum(axis=1),
            "wild_abundance": true.wild.sum(axis=1),
        }

    def files(self, edits: Edits = None) -> dict[str, bytes]:
        settings = matching.settings(self.truth)
        for path, value in [*self.truth.assessment.items(), *(edits or {}).items()]:
            try:
                assign(settings, path, copy.deepcopy(value))
            except (AttributeError, IndexError, TypeError, ValueError):
                raise InputError(
                    f"{self.truth.name}: the unit has no setting {path}. Check its path."
                ) from None
        return {"unit.toml": unit_text.render(settings).encode(), **self.tables}

    def unit(self, edits: Edits = None) -> CatchAtAgeUnit:
        """The unit, read from its files without their touching the disk."""
        files = self.files(edits)
        toml = TomlFile.parse(Path(self.truth.name, "unit.toml"), files.pop("unit.toml").decode())
        return CatchAtAgeUnit.read(toml, files, screened=False)  # what was simulated is no slip

    def write(self, folder: Path, edits: Edits = None) -> Path:
        """Writes a unit folder. Files already there are replaced only if they are a simulated unit's."""
        files, settings = self.files(edits), folder / "unit.toml"
        ours = settings.is_file() and settings.read_bytes().startswith(unit_text.HEADER.encode())
        for name in files:
            if not ours and (folder / name).exists():
                raise InputError(f"{folder / name}: this file would be overwritten. Name another folder.")
        for name, content in files.items():
            write_atomically(folder / name, content)
        return folder


def simulate(truth: Truth, seed: int | None = None) -> Simulated:
    """One data set. The seed defaults to the truth's own."""
    draws = Draws(truth.seed if seed is None else seed, truth.year_range)
    with np.errstate(all="ignore"):
        population = grow(truth, draws)
    if not (np.isfinite(population.n).all() and (population.z > 0).all()):
        raise InputError(
            f"{truth.name}: these settings give no finite population. Check that mortality is above 0 "
            "and that each selectivity curve is above 0 at some age."
        )
    return Simulated(truth, population, draws.sds, observing.tables(truth, population, draws))
