"""Predicted catches (Baranov) and survey indices, at age and in total."""

import math

import numpy as np

from sensitivity.catch_at_age.graph.kernels import Array, kernel


@kernel
def at_age(
    values: Array,
    selectivity: Array,
    z: Array,
    survival: Array,
    abundance: Array,
    intensity_at: Array,
    survey_timing: Array,
) -> tuple[Array, Array]:
    """Fish taken at age, and the share of the year's first numbers that each gear meets."""
    gears, years, ages = selectivity.shape
    fleets = gears - survey_timing.size
    predicted, met = np.empty((gears, years, ages)), np.empty((gears, years, ages))
    for g in range(gears):
        for y in range(years):
            intensity = values[intensity_at[g, y]]
            for a in range(ages):
                if g < fleets:
                    met[g, y, a] = (1.0 - survival[y, a]) / z[y, a]
                else:
                    met[g, y, a] = math.exp(-survey_timing[g - fleets] * z[y, a])
                predicted[g, y, a] = intensity * selectivity[g, y, a] * abundance[0, y, a] * met[g, y, a]
    return predicted, met


@kernel
def at_age_adjoint(
    on_predicted: Array,
    values: Array,
    selectivity: Array,
    z: Array,
    abundance: Array,
    met: Array,
    intensity_at: Array,
    survey_timing: Array,
) -> tuple[Array, Array, Array, Array, Array]:
    gears, years, ages = selectivity.shape
    fleets = gears - survey_timing.size
    on_values, on_selectivity = np.zeros(values.size), np.empty((gears, years, ages))
    on_z, on_survival = np.zeros((years, ages)), np.zeros((years, ages))
    on_abundance = np.zeros((abundance.shape[0], years, ages))
    for g in range(gears):
        for y in range(years):
            intensity, total = values[intensity_at[g, y]], 0.0
            for a in range(ages):
                pull, n = on_predicted[g, y, a], abundance[0, y, a]
                on_rate = pull * n * met[g, y, a]
                total += on_rate * selectivity[g, y, a]
                on_selectivity[g, y, a] = on_rate * intensity
                on_fish_met = pull * intensity * selectivity[g, y, a]
                on_abundance[0, y, a] += on_fish_met * met[g, y, a]
                if g < fleets:
                    per_z = on_fish_met * n / z[y, a]
                    on_survival[y, a] -= per_z
                    on_z[y, a] -= per_z * met[g, y, a]
                else:
                    on_z[y, a] -= on_fish_met * n * met[g, y, a] * survey_timing[g - fleets]
            on_values[intensity_at[g, y]] += total
    return on_values, on_selectivity, on_z, on_survival, on_abundance


@kernel
def in_total(predicted: Array, measure: Array, total_cell: Array, log_total: Array) -> tuple[Array, Array]:
    """ln(observed / predicted) for each observed total, and the predicted totals."""
    residuals, totals = np.empty(log_total.size), np.empty(log_total.size)
    for i in range(log_total.size):
        g, y, total = total_cell[i, 0], total_cell[i, 1], 0.0
        for a in range(predicted.shape[2]):
            total += predicted[g, y, a] * measure[g, y, a]
        residuals[i], totals[i] = log_total[i] - math.log(total), total
    return residuals, totals


@kernel
def in_total_adjoint(on_total_residuals: Array, totals: Array, measure: Array, total_cell: Array) -> Array:
    gears, years, ages = measure.shape
    on_predicted = np.zeros((gears, years, ages))
    for i in range(totals.size):
        g, y, pull = total_cell[i, 0], total_cell[i, 1], -on_total_residuals[i] / totals[i]
        for a in range(ages):
            on_predicted[g, y, a] = pull * measure[g, y, a]
    return on_predicted
