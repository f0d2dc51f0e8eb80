"""Fish that enter the model: the first year's numbers, wild recruits and stocked fish."""

from dataclasses import dataclass, field

import numpy as np

from sensitivity.arrays import Floats, Ints, Mask
from sensitivity.catch_at_age import guesses
from sensitivity.catch_at_age.blocks import Default, Phase
from sensitivity.catch_at_age.checks import FaultFound
from sensitivity.catch_at_age.data import Assessment
from sensitivity.catch_at_age.graph import signature as sig
from sensitivity.catch_at_age.program import ZERO, Component, Program, Ref, Term


@dataclass
class Entrants:
    at: Ints  # pools (all fish, then wild), years, ages
    carry_from: Ints
    # For a stock-recruit curve: one entry for each spawning year whose recruits are in the model.
    log_recruits_over_alpha: list[Ref] = field(default_factory=list)
    beta: Ref = ZERO
    term: Term | None = None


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

    level = guesses.log_recruits(unit)
    default = Default(level, (level - 8, level + 8), Phase.SCALE, plausible=(level - 1, level + 1))
    scale = program.scalar("population.log_scale", "Population scale", population.log_scale, default)
    labels = [*(unit.years[y] for y in free_years), *(f"age{age}" for age in initial)]
    default = Default(0.0, (-15, 15), Phase.DEVIATIONS, sums_to_zero=True)
    deviations = program.vector(
        "population.deviations", "Population deviations", population.deviations, default, labels
    )
    logs = [program.sum((scale, 1), (d, 1)) for d in deviations]
    log_wild = dict(zip(free_years, logs, strict=False))

    everyone, wild = np.zeros((2, years, ages), np.int64)
    for y in wild_years:
        wild[y, unit.wild_age - first_age] = program.exp((log_wild[min(y, free_years[-1])], 1))
    everyone[:] = wild
    everyone[0, youngest - first_age : oldest - first_age + 1] = [
        program.exp((log, 1)) for log in logs[len(free_years) :]
    ]
    if settings.stocking:
        fished = stocked(unit) * (1 - settings.stocking.refuge_share)
        everyone[:, 0] = [
            program.sum((int(ref), 1), plus=float(n)) for ref, n in zip(everyone[:, 0], fished, strict=True)
        ]
    older = slice(oldest - first_age + 1, ages)
    carry_from = np.full(ages, -1)
    if population.older_ages == "same":
        everyone[0, older] = everyone[0, older.start - 1]
    elif population.older_ages == "survival":
        age = population.survival_age
        carry_from[older] = np.arange(ages)[older] - 1 if age is None else age - first_age

    by_origin = any(gear.origin for gear in settings.gears.values())
    entrants = Entrants(np.array([everyone, wild] if by_origin else [everyone]), carry_from)
    if by_origin:
        _note_early_wild(unit, program, wild != ZERO)
    if recruitment.curve not in ("ricker", "beverton_holt"):
        program.ignore("recruitment", recruitment, ["lag"], "without a stock-recruit curve")
    if recruitment.curve not in ("free", "none"):
        _penalty(unit, program, log_wild, entrants)
    return entrants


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


def _penalty(unit: Assessment, program: Program, log_wild: dict[int, Ref], entrants: Entrants) -> None:
    given = unit.settings.recruitment
    component = Component("recruitment.emphasis", "Recruitment", given.emphasis)
    term = Term(component, program.log_sd("recruitment.sd", given.sd, may_iterate=True))
    if given.likelihood == "squares":
        if given.curve == "ar1" or (given.sd and given.sd.iterate):
            raise FaultFound(
                "recruitment.likelihood",
                '"squares" leaves out the term that settles rho or an iterated sd. Use "normal"',
            )
        term = term._replace(density=sig.SQUARES_ONLY)
    logs, level = list(log_wild.values()), guesses.log_recruits(unit)
    if given.curve == "random_walk":
        program.penalise((program.sum((b, 1), (a, -1)) for a, b in zip(logs, logs[1:], strict=False)), term)
    elif given.curve in ("mean", "ar1"):
        default = Default(level, (level - 12, level + 8), Phase.SCALE)
        mean = program.scalar("recruitment.log_mean", "Mean recruitment", given.log_mean, default)
        departures = [program.sum((log, 1), (mean, -1)) for log in logs]
        if given.curve == "ar1":
            default = Default(0.3, (-0.95, 0.95), Phase.DEVIATIONS, step=0.3)
            rho = program.scalar("recruitment.rho", "Recruitment autocorrelation", given.rho, default)
            # The first year has the stationary sd, s / sqrt(1 - rho^2).
            stationary = program.log((program.product(rho, rho), -1), plus=1)
            program.penalise(
                departures[:1], term._replace(log_sd=program.sum((term.log_sd, 1), (stationary, -0.5)))
            )
            departures = [
                program.sum((b, 1), (program.product(rho, a), -1))
                for a, b in zip(departures, departures[1:], strict=False)
            ]
        program.penalise(departures, term)
    else:
        _stock_recruit(unit, program, log_wild, entrants, term)


def _stock_recruit(
    unit: Assessment, program: Program, log_wild: dict[int, Ref], entrants: Entrants, term: Term
) -> None:
    given, lag = unit.settings.recruitment, unit.recruit_lag
    spawned = [log for y, log in log_wild.items() if y >= lag]
    if not spawned:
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
    entrants.log_recruits_over_alpha = [program.sum((log, 1), (alpha, -1)) for log in spawned]
    entrants.beta, entrants.term = program.exp((beta, 1)), term
