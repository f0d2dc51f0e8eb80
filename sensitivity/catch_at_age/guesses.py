"""Rough values worked out from the data, for starts and bounds that a unit leaves out."""

import math

import numpy as np

from sensitivity.arrays import Floats
from sensitivity.catch_at_age.data import Assessment

TYPICAL_F = 0.25


def mean_composition(unit: Assessment, gear: str) -> Floats:
    sampled = unit.sampled(gear)
    if not sampled.any():
        peak = len(unit.ages) // 3
        return np.exp(-0.5 * np.abs(np.arange(len(unit.ages)) - peak))
    rows = unit.tables[f"{gear}.ages"][sampled]
    return np.asarray((rows / rows.sum(axis=1, keepdims=True)).mean(axis=0))


def mean_total(unit: Assessment, gear: str) -> float:
    """The average catch in numbers, or the average index."""
    totals = unit.observed_total(gear)
    if not (totals > 0).any() and gear.startswith("fleets."):
        totals = unit.observed_total(gear, biomass=True) / unit.tables[f"{gear}.weight_at_age"].mean()
    return float(totals[totals > 0].mean()) if (totals > 0).any() else 1.0


def total_catch(unit: Assessment) -> float:
    return sum(mean_total(unit, f"fleets.{key}") for key in unit.settings.fleets)


def log_recruits(unit: Assessment) -> float:
    """Fishing takes roughly a third of a cohort."""
    return math.log(3 * total_catch(unit))


def fleet_f(unit: Assessment, fleet: str) -> float:
    return TYPICAL_F * mean_total(unit, fleet) / total_catch(unit)


def log_q(unit: Assessment, gear: str) -> float:
    if gear.startswith("surveys."):
        return math.log(mean_total(unit, gear) * TYPICAL_F / total_catch(unit))
    effort = unit.effort(gear)
    return math.log(fleet_f(unit, gear) / effort[effort > 0].mean())


def log_eggs(unit: Assessment) -> float:
    alive = np.exp(log_recruits(unit) - 0.45 * (np.arange(len(unit.ages)) + 0.5))
    return math.log(float(unit.eggs_per_fish.mean(axis=0) @ alive) or 1e-9)
