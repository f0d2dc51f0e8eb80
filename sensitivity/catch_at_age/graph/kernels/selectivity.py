"""Selectivity curves, worked on the log scale so that no start can overflow them."""

import math

import numpy as np

from sensitivity.catch_at_age.graph import signature as sig
from sensitivity.catch_at_age.graph.kernels import Array, kernel

# A hard maximum has a kink where two ages tie, and an optimum can sit on it with a large gradient.
# Ages within about this much of the peak, on the log scale, share the divisor instead.
TIE_WIDTH = 1e-4


@kernel
def _logistic(u: float) -> tuple[float, float, float]:
    """ln logistic(u) as `exponent - ln(divisor)`, which cannot overflow, and its slope."""
    tail = math.exp(-abs(u))
    return min(u, 0.0), 1.0 + tail, (tail if u > 0 else 1.0) / (1.0 + tail)


@kernel
def _log_curves(
    values: Array, at: Array, size: Array, log_size: Array, curve_rule: Array
) -> tuple[Array, Array]:
    gears, years, points = size.shape
    level = np.zeros((gears * years, points))
    slope = np.zeros((gears * years, points, 4))
    for g in range(gears):
        for y in range(years):
            row, curve = g * years + y, curve_rule[g, y, 0]
            p1, p2 = values[at[g, y, 0]], values[at[g, y, 1]]
            p3, p4 = values[at[g, y, 2]], values[at[g, y, 3]]
            for a in range(points):
                x, log_x = size[g, y, a], log_size[g, y, a]
                if curve == sig.LOGNORMAL:
                    u = (log_x - p1) / p2
                    level[row, a] = p1 - log_x - 0.5 * u * u
                    slope[row, a, 0] = 1.0 + u / p2
                    slope[row, a, 1] = u * u / p2
                elif curve == sig.GAMMA:
                    level[row, a] = p1 * log_x - p2 * x
                    slope[row, a, 0] = log_x
                    slope[row, a, 1] = -x
                elif curve != sig.BY_AGE:
                    exponent, divisor, rise = _logistic(p2 * (x - p1))
                    slope[row, a, 0] = -p2 * rise
                    slope[row, a, 1] = (x - p1) * rise
                    if curve == sig.DOUBLE_LOGISTIC:
                        second, second_divisor, fall = _logistic(p4 * (p3 - x))
                        exponent += second
                        divisor *= second_divisor
                        slope[row, a, 2] = p4 * fall
                        slope[row, a, 3] = (p3 - x) * fall
                    level[row, a] = exponent - math.log(divisor)
    return level, slope


@kernel
def _peak(level: Array, row: int, ages: int, share: Array) -> float:
    """The largest level of a row; `share` gets its derivative by each age's level."""
    top = level[row, 0]
    for a in range(1, ages):
        top = max(top, level[row, a])
    total, mean = 0.0, 0.0
    for a in range(ages):
        gap = (level[row, a] - top) / TIE_WIDTH
        if gap > -40.0:
            share[row, a] = math.exp(gap)
            total += share[row, a]
            mean += share[row, a] * gap
    mean /= total
    for a in range(ages):
        share[row, a] *= (1.0 + (level[row, a] - top) / TIE_WIDTH - mean) / total
    return top + TIE_WIDTH * mean


@kernel
def forward(
    values: Array,
    curve_parameter_at: Array,
    log_offset_at: Array,
    size: Array,
    log_size: Array,
    curve_rule: Array,
) -> tuple[Array, Array, Array]:
    gears, years, ages = log_offset_at.shape
    level, slope = _log_curves(values, curve_parameter_at, size, log_size, curve_rule)
    share = np.zeros((gears * years, ages + 1))
    log_divisor = np.zeros(gears * years)
    for g in range(gears):
        for y in range(years):
            row = g * years + y
            for a in range(ages):
                level[row, a] += values[log_offset_at[g, y, a]]
            if curve_rule[g, y, 1] == sig.BY_REFERENCE:
                log_divisor[row] = level[row, ages]
                share[row, ages] = 1.0
            elif curve_rule[g, y, 1] == sig.BY_MAX:
                log_divisor[row] = _peak(level, row, ages, share)
    selectivity = np.empty((gears, years, ages))
    for g in range(gears):
        for y in range(years):
            for a in range(ages):
                selectivity[g, y, a] = math.exp(level[g * years + y, a] - log_divisor[curve_rule[g, y, 2]])
    return selectivity, slope, share


@kernel
def adjoint(
    on_selectivity: Array,
    values: Array,
    selectivity: Array,
    curve_slope: Array,
    divisor_share: Array,
    curve_parameter_at: Array,
    log_offset_at: Array,
    curve_rule: Array,
) -> Array:
    gears, years, ages = selectivity.shape
    on_divisor = np.zeros(gears * years)
    for g in range(gears):
        for y in range(years):
            total = 0.0
            for a in range(ages):
                total += on_selectivity[g, y, a] * selectivity[g, y, a]
            on_divisor[curve_rule[g, y, 2]] -= total
    on_values = np.zeros(values.size)
    for g in range(gears):
        for y in range(years):
            row = g * years + y
            on_p1 = on_p2 = on_p3 = on_p4 = 0.0
            for a in range(ages + 1):
                on_level = on_divisor[row] * divisor_share[row, a]
                if a < ages:
                    on_level += on_selectivity[g, y, a] * selectivity[g, y, a]
                    if curve_rule[g, y, 0] == sig.BY_AGE:
                        on_values[log_offset_at[g, y, a]] += on_level
                on_p1 += on_level * curve_slope[row, a, 0]
                on_p2 += on_level * curve_slope[row, a, 1]
                on_p3 += on_level * curve_slope[row, a, 2]
                on_p4 += on_level * curve_slope[row, a, 3]
            on_values[curve_parameter_at[g, y, 0]] += on_p1
            on_values[curve_parameter_at[g, y, 1]] += on_p2
            on_values[curve_parameter_at[g, y, 2]] += on_p3
            on_values[curve_parameter_at[g, y, 3]] += on_p4
    return on_values
