"""Fish that enter the model: the first year's numbers, wild recruits and stocked fish."""

from typing import NamedTuple

import numpy as np

from sensitivity.arrays import Floats, Ints, Mask
from sensitivity.catch_at_age import densities, guesses, values
from sensitivity.catch_at_age.blocks import LOG_NUMBERS, Default, Phase
from sensitivity.catch_at_age.checks import FaultFound
from sensitivity.catch_at_age.data import Assessment
from sensitivity.catch_at_age.processes.population import Population, alive
from sensitivity.catch_at_age.program import ZERO, Component, Program, Term
from sensitivity.derivatives.formula import Number, exp, formula, log, log1p


# A stock-recruit curve is the log of the recruits that it expects.
@formula
def ricker(eggs: Number, log_alpha: Number, log_beta: Number) -> Number:
    return log_alpha + log(eggs) - exp(log_beta) * eggs


@formula
def beverton_holt(eggs: Number, log_alpha: Number, log_beta: Number) -> Number:
    return log_alpha + log(eggs) - log1p(exp(log_beta) * eggs)


STOCK_RECRUIT = {"ricker": ricker, "beverton_holt": beverton_holt}


class Entrants(NamedTuple):
    at: Ints  # pools (all fish, then wild), years, ages
    carry_from: Ints
    wild_years: range  # those with wild recruits of their own
    log_wild: Ints
    initial_ages: range


def stocked(unit: Assessment) -> Floats:
    """Yearlings and their equivalent in last year's fingerlings, refuge included."""
    survival = (unit.settings.stocking and unit.settings.stocking.fingerling_survival) or 0.0
    return unit.series("stocking.yearlings", 0.0) + survival * unit.series("stocking.fingerlings", 0.0)


def build(unit: Assessment, program: Program) -> Entrants:
    settings, (years, ages) = unit.settings, unit.shape
    population, recruitment, first_age = settings.population, settings.recruitment, unit.ages[0]
    youngest, oldest = population.initial_ages or (first_age + 1, unit.ages[-1])
    initial = range(youngest, oldest + 1)
    # Wild fish that enter at an age estimated in the first year are already counted there.
    wild_years = range(int(unit.wild_age in initial), years if recruitment.curve != "none" else 0)
    free_years = wild_years[: max(1, len(wild_years) - recruitment.hold_last)]

    logs = _log_numbers(
        unit, program, [*(unit.years[y] for y in free_years), *(f"age{age}" for age in initial)]
    )
    numbers = program.exp((logs, 1))
    everyone, wild = np.full((2, years, ages), ZERO)
    if wild_years:
        wild[wild_years.start :, unit.wild_age - first_age] = numbers[
            np.minimum(range(len(wild_years)), len(free_years) - 1)
        ]
    everyone[:] = wild
    everyone[0, youngest - first_age : oldest - first_age + 1] = numbers[len(free_years) :]
    if settings.stocking:
        everyone[:, 0] = program.sum(
            (everyone[:, 0], 1), plus=stocked(unit) * (1 - settings.stocking.refuge_share)
        )
    older = slice(oldest - first_age + 1, ages)
    carry_from = np.full(ages, -1)
    if population.older_ages == "same":
        everyone[0, older] = everyone[0, older.start - 1]
    elif population.older_ages == "survival":
        age = population.survival_age
        carry_from[older] = np.arange(ages)[older] - 1 if age is None else age - first_age

    by_origin = any(gear.origin for gear in settings.gears.values())
    if by_origin:
        _note_early_wild(unit, program, wild != ZERO)
    pools = np.array([everyone, wild] if by_origin else [everyone])
    return Entrants(pools, carry_from, free_years, logs[: len(free_years)], initial)


def _log_numbers(unit: Assessment, program: Program, labels: list[object]) -> Ints:
    """Of the recruits, and then of the first year's older fish."""
    population, level = unit.settings.population, guesses.log_recruits(unit)
    if program.laplace:
        for key in ("log_scale", "deviations"):
            if getattr(population, key).held or getattr(population, key).prior:
                raise FaultFound(
                    f"population.{key}",
                    'the Laplace method integrates the numbers out, so this can have no prior and cannot be fixed. Remove that, or use method = "penalised"',
                )
        default = Default(level, (level - 30, level + 30), Phase.SCALE, random=True)
        return program.vector(LOG_NUMBERS, "Log numbers", values.Parameter(), default, labels)
    default = Default(level, (level - 8, level + 8), Phase.SCALE, plausible=(level - 1, level + 1))
    scale = program.scalar("population.log_scale", "Population scale", population.log_scale, default)
    default = Default(0.0, (-15, 15), Phase.DEVIATIONS, sums_to_zero=True)
    deviations = program.vector(
        "population.deviations", "Population deviations", population.deviations, default, labels
    )
    return np.asarray(program.sum((scale, 1), (deviations, 1)))


def _note_early_wild(unit: Assessment, program: Program, wild: Mask) -> None:
    """The first year's older fish all count as stocked, which samples of them may contradict."""
    for y in range(1, len(wild)):
        wild[y, 1:] |= wild[y - 1, :-1]
        wild[y, -1] |= wild[y - 1, -1]
    for path, gear in unit.settings.gears.items():
        if gear.origin and (cells := np.argwhere((unit.tables[f"{path}.wild"] > 0) & ~wild)).size:
            program.notes.append(
                f"{path} has wild fish where the model has only stocked ones, first in {unit.years[cells[0, 0]]} at age "
                f"{unit.ages[cells[0, 1]]}: the first year's older fish, and any below recruitment.age, count as stocked."
            )


def penalise(unit: Assessment, program: Program, entrants: Entrants, fish: Population) -> None:
    given = unit.settings.recruitment
    if given.curve != "random_walk":
        program.ignore("recruitment", given, ["include_initial"], 'unless curve = "random_walk"')
    if given.curve not in STOCK_RECRUIT:
        program.ignore("recruitment", given, ["lag"], "without a stock-recruit curve")
    if given.curve in ("free", "none"):
        return
    component = Component("recruitment.emphasis", "Recruitment", given.emphasis)
    term = Term(
        component, program.log_sd("recruitment.sd", given.sd, may_iterate=True), process=program.laplace
    )
    if given.likelihood == "squares":
        if given.curve == "ar1" or (given.sd and given.sd.iterate):
            raise FaultFound(
                "recruitment.likelihood",
                '"squares" leaves out the term that settles rho or an iterated sd. Use "normal"',
            )
        term = term._replace(density=densities.SQUARES)
    logs, level = entrants.log_wild, guesses.log_recruits(unit)
    if given.curve == "random_walk":
        if given.include_initial:
            program.penalise(_initial_steps(unit, program, entrants, fish), term)
        program.penalise(program.sum((logs[1:], 1), (logs[:-1], -1)), term)
    elif given.curve in ("mean", "ar1"):
        default = Default(level, (level - 12, level + 8), Phase.SCALE)
        mean = program.scalar("recruitment.log_mean", "Mean recruitment", given.log_mean, default)
        departures = program.sum((logs, 1), (mean, -1))
        if given.curve == "ar1":
            default = Default(0.3, (-0.95, 0.95), Phase.DEVIATIONS, step=0.3)
            rho = program.scalar("recruitment.rho", "Recruitment autocorrelation", given.rho, default)
            # The first year has the stationary sd, s / sqrt(1 - rho^2).
            stationary = program.log((program.product(rho, rho), -1), plus=1)
            program.penalise(
                departures[:1], term._replace(log_sd=program.sum((term.log_sd, 1), (stationary, -0.5)))
            )
            departures = program.sum((departures[1:], 1), (program.product(rho, departures[:-1]), -1))
        program.penalise(departures, term)
    else:
        program.penalise(_stock_recruit(unit, program, entrants, fish), term)


def _initial_steps(unit: Assessment, program: Program, entrants: Entrants, fish: Population) -> Ints:
    """The walk, back through the first year's cohorts, oldest first. Each is a year's deaths smaller than the next."""
    if entrants.initial_ages[0] != unit.ages[1] or unit.settings.stocking:
        raise FaultFound(
            "recruitment.include_initial",
            f"needs a stock with no stocking, whose population.initial_ages begin at {unit.ages[1]}. Change those, or remove it",
        )
    ages = np.arange(len(entrants.initial_ages), 0, -1)
    logs = program.log((fish.abundance[0, 0, : ages[0] + 1], 1))
    return np.asarray(
        program.sum((logs[ages - 1], 1), (logs[ages], -1), (program.mean(fish.z[:3, ages].T), -1))
    )


def _stock_recruit(unit: Assessment, program: Program, entrants: Entrants, fish: Population) -> Ints:
    """ln(recruits / expected), for each year whose eggs are in the model."""
    given, lag = unit.settings.recruitment, unit.recruit_lag
    spawned = entrants.log_wild[np.array(entrants.wild_years) >= lag]
    if not spawned.size:
        raise FaultFound(
            "recruitment.curve",
            f'no recruits come from eggs within the {len(unit.years)} years. Use curve = "mean" or "free"',
        )
    if lag - unit.wild_age not in (0, 1):
        program.notes.append(
            f"recruitment.lag is {lag}, but recruits of age {unit.wild_age} were spawned {unit.wild_age} or "
            f"{unit.wild_age + 1} years before. Check it."
        )
    eggs = guesses.log_eggs(unit)
    start = guesses.log_recruits(unit) - eggs + 0.5
    default = Default(start, (start - 10, start + 10), Phase.SCALE)
    alpha = program.scalar("recruitment.log_alpha", "Recruitment productivity", given.log_alpha, default)
    default = Default(-eggs - 0.7, (-eggs - 18, -eggs + 6), Phase.DEVIATIONS, may_vanish=True)
    beta = program.scalar("recruitment.log_beta", "Recruitment density dependence", given.log_beta, default)
    years, time = slice(spawned.size), unit.settings.biology.spawning_time
    spawners = program.apply(alive, fish.abundance[0, years], fish.z[years], time=time)
    laid = program.total(spawners, unit.eggs_per_fish[years])
    return np.asarray(
        program.sum((spawned, 1), (program.apply(STOCK_RECRUIT[given.curve], laid, alpha, beta), -1))
    )
