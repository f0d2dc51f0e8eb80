"""The harvest rule and the tracked quantities."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sensitivity.arrays import Floats, Mask

_EMPTIED = 50.0  # a Z that leaves no fish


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


class Outlook(NamedTuple):
    """The stock at the start of the TAC's year."""

    n: Floats
    m: Floats
    pattern: Floats  # each fleet's recent F at age

    @classmethod
    def of(cls, details: Mapping[str, Any]) -> "Outlook":
        """From a fit's details."""
        return cls(*(np.array(details["outlook"][name], float) for name in cls._fields))


class Limit(NamedTuple):
    yields: Floats  # by fleet; NaN if the shares cannot be met
    z: Floats


class Landing(NamedTuple):
    """What a catch does to the stock."""

    mortality: (
        float  # the largest annual mortality over the rule's ages; 1 if the stock cannot give the catch
    )
    ssbr_ratio: float | None


def harvest(rule: Rule, n: Floats, m: Floats, pattern: Floats) -> dict[str, float]:
    """The tracked quantities for a year that starts with `n`, fishing in each fleet's `pattern` at age."""
    unfished, (yields, z) = ssbr(rule, m), limit(rule, Outlook(n, m, pattern))
    reference = ssbr(rule, z)
    return {
        "ssbr_unfished": unfished,
        "ssbr_reference": reference,
        "ssbr_ratio": reference / unfished if unfished > 0 else math.nan,
        "tac": float(yields.sum()),
    }


def limit(rule: Rule, outlook: Outlook) -> Limit:
    """The most that the rule allows."""
    n, m, pattern = outlook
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
            return Limit(yields, z)
        multipliers = rule.shares * tac / np.maximum(per_multiplier, 1e-300)
    return Limit(yields * math.nan, z)  # better no number than a wrong one


def binding(rule: Rule, z: Floats) -> str:
    """Which of the rule's limits holds fishing at this Z, in words."""
    if _mortality(rule, z) > rule.max_annual_mortality - 1e-6:
        return f"annual mortality of at most {rule.max_annual_mortality:.0%}"
    return f"an SSBR ratio of at least {rule.min_ssbr_ratio:g}"


def landing(rule: Rule, outlook: Outlook, catch: float) -> Landing:
    """The fleets take their shares of `catch`, or else keep their recent proportions of F."""
    n, m, pattern = outlook
    weighted, z = pattern * rule.catch_weight * n, m
    # From no fishing these steps only rise, so they end at the least F that gives the catch, if any does.
    for _ in range(20_000):
        per_multiplier = np.maximum(weighted @ (-np.expm1(-z) / z), 1e-200)
        shares = per_multiplier / per_multiplier.sum() if rule.shares is None else rule.shares
        before, z = z, m + (catch * shares / per_multiplier) @ pattern
        if (z - before).max() < 1e-11:
            unfished = ssbr(rule, m)
            return Landing(_mortality(rule, z), ssbr(rule, z) / unfished if unfished > 0 else None)
        if z.max() > _EMPTIED:
            break
    return Landing(1.0, None)


def _mortality(rule: Rule, z: Floats) -> float:
    return -math.expm1(-float(z[rule.limited_ages].max()))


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
