"""The data terms: catches, survey indices, age compositions and samples of wild and stocked fish."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sensitivity.arrays import Floats, Ints, Mask
from sensitivity.catch_at_age.checks import FaultFound
from sensitivity.catch_at_age.data import Assessment
from sensitivity.catch_at_age.graph import signature as sig
from sensitivity.catch_at_age.processes import ageing
from sensitivity.catch_at_age.program import Component, Program, Term
from sensitivity.catch_at_age.schema import Fleet, Gear, Survey


@dataclass
class Observations:
    inputs: dict[str, Any]
    total_terms: list[Term]
    age_components: list[Component | None]  # by gear
    wild_components: list[Component]  # by sample
    proportions: Floats  # gears, years, ages; NaN where there is no sample
    sample_sizes: Floats

    def counted(self) -> tuple[Mask, Mask]:
        """By gear and year, where a total and where a composition has any weight in the objective."""
        totals = np.zeros(self.sample_sizes.shape, bool)
        for (g, y), term in zip(self.inputs["total_cell"], self.total_terms, strict=True):
            totals[g, y] = term.component.emphasis > 0
        return totals, (self.sample_sizes > 0) & (self.inputs["age_emphasis"] > 0)


def build(unit: Assessment, program: Program, active: Mask) -> Observations:
    """`active` marks the years in which each gear takes any fish."""
    gears = unit.settings.gears
    shape = (len(gears), *unit.shape)
    matrices, which = ageing.build(unit, program)
    inputs: dict[str, Any] = {
        "measure": np.ones(shape),
        "observed_ages": np.zeros(shape),
        "ages_rule": np.stack([np.zeros_like(which), which], axis=2),
        "ages_constants": np.zeros((len(gears), 2)),
        "age_emphasis": np.zeros(shape[:2]),
        "ageing": matrices,
    }
    seen = Observations(inputs, [], [], [], np.full(shape, np.nan), np.zeros(shape[:2]))
    total_cells: list[tuple[int, int]] = []
    totals: list[float] = []
    wild_cells: list[Ints] = [np.zeros((0, 2), np.int64)]
    wild_counts: list[Floats] = [np.zeros((0, 2))]
    for g, (path, gear) in enumerate(gears.items()):
        biomass = isinstance(gear, Fleet) and gear.catch.measure == "biomass"
        if biomass:
            inputs["measure"][g] = unit.tables[f"{path}.weight_at_age"]
        observed = unit.observed_total(path, biomass)
        years = np.flatnonzero((observed > 0) & active[g])
        total_cells += [(g, int(y)) for y in years]
        totals += observed[years].tolist()
        seen.total_terms += _total_terms(unit, program, path, gear, years)
        seen.age_components.append(_composition(unit, path, gear, g, active[g], seen))
        if gear.origin:
            counts = np.stack([unit.tables[f"{path}.{key}"] for key in ("wild", "stocked")], axis=2)
            sampled = counts.sum(axis=2) > 0
            wild_cells.append(np.argwhere(sampled))
            wild_counts.append(counts[sampled])
            label = f"{path.partition('.')[2]} wild share"
            seen.wild_components += [Component(f"{path}.origin.emphasis", label, gear.origin.emphasis)] * int(
                sampled.sum()
            )
    inputs |= {
        "total_cell": np.reshape(np.array(total_cells, np.int64), (-1, 2)),
        "log_total": np.log(totals),
        "wild_cell": np.concatenate(wild_cells),
        "wild_counts": np.concatenate(wild_counts),
        "wild_emphasis": np.array([c.emphasis for c in seen.wild_components], float),
    }
    return seen


def _total_terms(unit: Assessment, program: Program, path: str, gear: Gear, years: Ints) -> list[Term]:
    assert isinstance(gear, Fleet | Survey)
    name, label, total = (
        ("catch", "catch", gear.catch) if isinstance(gear, Fleet) else ("total", "index", gear.total)
    )
    section = f"{path}.{name}"
    component = Component(f"{section}.emphasis", f"{path.partition('.')[2]} {label}", total.emphasis)
    density = sig.GAMMA_DENSITY if total.likelihood == "gamma" else sig.NORMAL_DENSITY
    if f"{path}.sd" not in unit.tables:
        return [Term(component, program.log_sd(f"{section}.sd", total.sd), density)] * len(years)
    if total.sd is not None:
        raise FaultFound(f"{section}.sd", "the series also has a column sd. Keep one of them")
    yearly = unit.tables[f"{path}.sd"]
    for y in years[~(yearly[years] > 0)]:
        raise FaultFound(
            f"{path}.series", f"sd is missing or 0 in {unit.years[y]}. Give a log-scale sd above 0"
        )
    return [Term(component, program.sum(plus=math.log(yearly[y])), density) for y in years]


def _composition(
    unit: Assessment, path: str, gear: Gear, g: int, active: Mask, seen: Observations
) -> Component | None:
    given, sampled = gear.composition, unit.sampled(path) & active
    if given is None or not sampled.any():
        return None
    rows = unit.tables[f"{path}.ages"][sampled]
    sums = rows.sum(axis=1, keepdims=True)
    proportions = rows / np.where(unit.proportion_rows(path)[0][sampled, None], 1.0, sums)
    sizes = unit.tables[f"{path}.sample_size"][sampled] * given.sample_size_multiplier
    seen.proportions[g, sampled], seen.sample_sizes[g, sampled] = proportions, sizes
    if given.likelihood == "dirichlet":
        padded = proportions + given.dirichlet_constant
        observed = np.log(padded / padded.sum(axis=1, keepdims=True))
        family, constants = sig.DIRICHLET, (given.dirichlet_constant, given.dirichlet_size)
    else:
        observed = sizes[:, None] * proportions
        family, constants = sig.MULTINOMIAL, (given.multinomial_constant, 0.0)
    seen.inputs["observed_ages"][g, sampled] = observed
    seen.inputs["ages_rule"][g, sampled, 0] = family
    seen.inputs["ages_constants"][g] = constants
    seen.inputs["age_emphasis"][g] = given.emphasis
    label = f"{path.partition('.')[2]} age composition"
    return Component(f"{path}.composition.emphasis", label, given.emphasis)
