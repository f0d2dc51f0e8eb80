"""The harvest rule and the tracked quantities."""

import math
from dataclasses import dataclass

import numpy as np

from sensitivity.arrays import Floats, Mask


@dataclass(frozen=True, eq=False)
class Rule:
    """The harvest rule, with the last year's biology."""

    max_annual_mortality: float
    min_ssbr_ratio: float
    shares: Floats | None
    limited_ages: Mask  # the ages whose mortality the rule limits
    lead: int
    spawning_time: float
    spawning_weight: Floats  # of mature females, per fish
    catch_weight: Floats  # fleets, ages


def ssbr(rule: Rule, z: Floats) -> float:
    """Spawning stock biomass per recruit."""
    alive = np.exp(z - np.cumsum(z) - rule.spawning_time * z)
    alive[-1] /= -math.expm1(-z[-1])
    return float(alive @ rule.spawning_weight)


def advance(n: Floats, z: Floats, entrants: Floats) -> Floats:
    survivors, later = n * np.exp(-z), entrants.copy()
    later[1:] += survivors[:-1]
    later[-1] += survivors[-1]
    return later


def harvest(rule: Rule, n: Floats, m: Floats, pattern: Floats) -> dict[str, float]:
    """The limit for a year that starts with `n`, fishing in each fleet's `pattern` at age."""
    unfished = ssbr(rule, m)
    weighted = pattern * rule.catch_weight * n
    multipliers = (
        np.ones(len(pattern))
        if rule.shares is None
        else rule.shares / np.maximum(weighted.sum(axis=1), 1e-300)
    )
    for _ in range(200):
        multipliers = multipliers * _scale(rule, m, multipliers @ pattern, unfished)
        z = m + multipliers @ pattern
        per_multiplier = weighted @ (-np.expm1(-z) / z)
        yields = multipliers * per_multiplier
        tac = float(yields.sum())
        if rule.shares is None or not tac > 0 or np.abs(yields / tac - rule.shares).max() < 1e-11:
            break
        multipliers = rule.shares * tac / np.maximum(per_multiplier, 1e-300)
    else:
        tac = math.nan  # the shares cannot be met; better no number than a wrong one
    reference = ssbr(rule, z)
    return {
        "ssbr_unfished": unfished,
        "ssbr_reference": reference,
        "ssbr_ratio": reference / unfished if unfished > 0 else math.nan,
        "tac": tac,
    }


def _scale(rule: Rule, m: Floats, f: Floats, unfished: float) -> float:
    """The largest multiple of `f` that meets both the mortality limit and the SSBR floor."""
    room = (-math.log1p(-rule.max_annual_mortality) - m)[rule.limited_ages]
    fishing = f[rule.limited_ages]
    if room.min() <= 0 or not fishing.max() > 0:
        return 0.0
    high = 1 / float((fishing / room).max())
    floor = rule.min_ssbr_ratio * unfished
    at_high = ssbr(rule, m + high * f)
    if at_high >= floor:
        return high
    # ln SSBR is convex and falls with the multiple, so secant steps from zero cannot overshoot.
    before, gap_before = 0.0, math.log(unfished / floor)
    scale = 1e-6 * high
    for _ in range(100):
        gap = math.log(ssbr(rule, m + scale * f) / floor)
        if abs(gap) < 1e-13 or gap == gap_before:
            break
        before, gap_before, scale = scale, gap, scale + gap * (scale - before) / (gap_before - gap)
    return scale
