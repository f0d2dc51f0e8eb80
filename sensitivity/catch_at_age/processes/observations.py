"""The data terms: catches, survey indices, age compositions and samples of wild and stocked fish."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sensitivity.arrays import Floats, Ints, Mask
from sensitivity.catch_at_age import densities
from sensitivity.catch_at_age.checks import FaultFound
from sensitivity.catch_at_age.data import Assessment
from sensitivity.catch_at_age.processes import ageing, composition
from sensitivity.catch_at_age.processes.population import Population
from sensitivity.catch_at_age.program import Component, Program, Term
from sensitivity.catch_at_age.schema import Fleet, Gear, Survey
from sensitivity.derivatives.formula import Number, formula, log, where

WILD_CONSTANT = 1e-4  # as in the multinomial, so that a cohort with no wild fish has a finite term


@formula
def log_ratio(predicted: Number, *, log_observed: Number) -> Number:
    return log_observed - log(predicted)


@formula
def binomial(wild: Number, everyone: Number, *, seen_wild: Number, seen_stocked: Number) -> Number:
    share = wild / where(everyone > 0, everyone, 1)
    fit = seen_wild * log(share + WILD_CONSTANT) + seen_stocked * log(1 - share + WILD_CONSTANT)
    return where(everyone > 0, -fit, 0)


@dataclass
class Observations:
    inputs: dict[str, Any]
    proportions: Floats  # gears, years, ages; NaN where there is no sample
    sample_sizes: Floats
    counted: Mask  # gears, years: where a total has any weight in the objective


def build(unit: Assessment, program: Program, fish: Population, active: Mask) -> Observations:
    """`active` marks the years in which each gear takes any fish."""
    gears, shape = unit.settings.gears, fish.predicted.shape
    matrices, which = ageing.build(unit, program)
    inputs: dict[str, Any] = {"measure": np.ones(shape), "ageing": matrices, "ageing_of": which}
    seen = Observations(inputs, np.full(shape, np.nan), np.zeros(shape[:2]), np.zeros(shape[:2], bool))
    numbers, log_total = program.total(fish.predicted), np.full(shape[:2], np.nan)
    for g, (path, gear) in enumerate(gears.items()):
        predicted, biomass = numbers[g], isinstance(gear, Fleet) and gear.catch.measure == "biomass"
        if biomass:
            inputs["measure"][g] = unit.tables[f"{path}.weight_at_age"]
            predicted = program.total(fish.predicted[g], inputs["measure"][g])
        observed = unit.observed_total(path, biomass)
        years = np.flatnonzero((observed > 0) & active[g])
        log_total[g, years] = logs = np.log(observed[years])
        residuals = program.apply(log_ratio, predicted[years], log_observed=logs)
        term = _total_term(unit, program, path, gear, years)
        program.observe(residuals, term, logs)
        seen.counted[g, years] = term.component.emphasis > 0
    inputs |= {"total_cell": np.argwhere(~np.isnan(log_total)), "log_total": log_total[~np.isnan(log_total)]}
    for g, (path, gear) in enumerate(gears.items()):
        if gear.composition and (sampled := unit.sampled(path) & active[g]).any():
            rows = unit.tables[f"{path}.ages"][sampled]
            sums = rows.sum(axis=1, keepdims=True)
            proportions = rows / np.where(unit.proportion_rows(path)[0][sampled, None], 1.0, sums)
            sizes = unit.tables[f"{path}.sample_size"][sampled] * gear.composition.sample_size_multiplier
            seen.proportions[g, sampled], seen.sample_sizes[g, sampled] = proportions, sizes
            read = _as_read(program, fish.predicted[g, sampled], matrices, which[g, sampled])
            composition.lay(program, path, gear.composition, read, numbers[g, sampled], proportions, sizes)
    for path, gear in gears.items():
        if gear.origin:
            _origins(unit, program, path, gear.origin.emphasis, fish.abundance)
    return seen


def _total_term(unit: Assessment, program: Program, path: str, gear: Gear, years: Ints) -> Term:
    assert isinstance(gear, Fleet | Survey)
    name, label, total = (
        ("catch", "catch", gear.catch) if isinstance(gear, Fleet) else ("total", "index", gear.total)
    )
    section = f"{path}.{name}"
    component = Component(f"{section}.emphasis", f"{path.partition('.')[2]} {label}", total.emphasis)
    density = densities.GAMMA if total.likelihood == "gamma" else densities.NORMAL
    if f"{path}.sd" not in unit.tables:
        return Term(component, program.log_sd(f"{section}.sd", total.sd), density)
    if total.sd is not None:
        raise FaultFound(f"{section}.sd", "the series also has a column sd. Keep one of them")
    yearly = unit.tables[f"{path}.sd"]
    for y in years[~(yearly[years] > 0)]:
        raise FaultFound(
            f"{path}.series", f"sd is missing or 0 in {unit.years[y]}. Give a log-scale sd above 0"
        )
    return Term(component, program.sum(plus=np.log(yearly[years])), density)


def _as_read(program: Program, fish: Ints, matrices: Floats, which: Ints) -> Ints:
    """Each sample's fish by the ages that they would be assigned. Their total stays as it is."""
    read, misread = fish.copy(), which >= 0
    if misread.any():
        read[misread] = program.total(fish[misread, None, :], matrices[which[misread]].transpose(0, 2, 1))
    return read


def _origins(unit: Assessment, program: Program, path: str, emphasis: float, abundance: Ints) -> None:
    wild, stocked = (unit.tables[f"{path}.{key}"] for key in ("wild", "stocked"))
    if (sampled := wild + stocked > 0).any():
        component = Component(f"{path}.origin.emphasis", f"{path.partition('.')[2]} wild share", emphasis)
        pools = abundance[1, sampled], abundance[0, sampled]
        program.score(component, binomial, *pools, seen_wild=wild[sampled], seen_stocked=stocked[sampled])
