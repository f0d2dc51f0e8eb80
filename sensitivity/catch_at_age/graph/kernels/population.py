"""Mortality, survival along cohorts, and the stock-recruit residuals."""

import math

import numpy as np

from sensitivity.catch_at_age.graph.kernels import Array, kernel


@kernel
def mortality(
    values: Array,
    selectivity: Array,
    intensity_at: Array,
    background_m_at: Array,
    lamprey: Array,
    survey_timing: Array,
) -> Array:
    gears, years, ages = selectivity.shape
    z = np.empty((years, ages))
    for y in range(years):
        for a in range(ages):
            z[y, a] = values[background_m_at[y, a]] + lamprey[y, a]
        for fleet in range(gears - survey_timing.size):
            intensity = values[intensity_at[fleet, y]]
            for a in range(ages):
                z[y, a] += intensity * selectivity[fleet, y, a]
    return z


@kernel
def mortality_adjoint(
    on_z: Array,
    values: Array,
    selectivity: Array,
    intensity_at: Array,
    background_m_at: Array,
    survey_timing: Array,
) -> tuple[Array, Array]:
    gears, years, ages = selectivity.shape
    on_values, on_selectivity = np.zeros(values.size), np.zeros((gears, years, ages))
    for y in range(years):
        for a in range(ages):
            on_values[background_m_at[y, a]] += on_z[y, a]
        for fleet in range(gears - survey_timing.size):
            intensity, total = values[intensity_at[fleet, y]], 0.0
            for a in range(ages):
                on_selectivity[fleet, y, a] = on_z[y, a] * intensity
                total += on_z[y, a] * selectivity[fleet, y, a]
            on_values[intensity_at[fleet, y]] += total
    return on_values, on_selectivity


@kernel
def cohorts(values: Array, survival: Array, entrants_at: Array, carry_from: Array) -> Array:
    pools, years, ages = entrants_at.shape
    n = np.empty((pools, years, ages))
    for p in range(pools):
        for y in range(years):
            for a in range(ages):
                n[p, y, a] = values[entrants_at[p, y, a]]
                if y and a:
                    n[p, y, a] += n[p, y - 1, a - 1] * survival[y - 1, a - 1]
                elif carry_from[a] >= 0:
                    n[p, 0, a] += n[p, 0, a - 1] * survival[0, carry_from[a]]
            if y:
                n[p, y, ages - 1] += n[p, y - 1, ages - 1] * survival[y - 1, ages - 1]
    return n


@kernel
def cohorts_adjoint(
    on_abundance: Array,
    values: Array,
    survival: Array,
    abundance: Array,
    entrants_at: Array,
    carry_from: Array,
) -> tuple[Array, Array]:
    pools, years, ages = abundance.shape
    on_n = np.empty((years, ages))
    on_values, on_survival = np.zeros(values.size), np.zeros((years, ages))
    for p in range(pools):
        for y in range(years - 1, -1, -1):
            for a in range(ages - 1, -1, -1):
                later = on_n[y + 1, min(a + 1, ages - 1)] if y + 1 < years else 0.0
                on_n[y, a] = on_abundance[p, y, a] + later * survival[y, a]
                on_survival[y, a] += later * abundance[p, y, a]
                if y == 0 and a + 1 < ages and carry_from[a + 1] >= 0:
                    on_n[0, a] += on_n[0, a + 1] * survival[0, carry_from[a + 1]]
                    on_survival[0, carry_from[a + 1]] += on_n[0, a + 1] * abundance[p, 0, a]
                if entrants_at[p, y, a]:
                    on_values[entrants_at[p, y, a]] += on_n[y, a]
    return on_values, on_survival


@kernel
def stock_recruit(
    values: Array,
    z: Array,
    abundance: Array,
    eggs_per_fish: Array,
    spawning_time: Array,
    log_recruits_over_alpha_at: Array,
    beta_at: Array,
    is_ricker: Array,
) -> tuple[Array, Array, Array]:
    """ln(recruits / expected) for each spawning year, with its eggs and the eggs per fish alive."""
    years, ages = eggs_per_fish.shape
    residuals, eggs, laid = np.empty(years), np.zeros(years), np.empty((years, ages))
    for y in range(years):
        for a in range(ages):
            laid[y, a] = eggs_per_fish[y, a] * math.exp(-spawning_time[0] * z[y, a])
            eggs[y] += laid[y, a] * abundance[0, y, a]
        crowding = values[beta_at[0]] * eggs[y]
        loss = crowding if is_ricker[0] else math.log1p(crowding)
        residuals[y] = values[log_recruits_over_alpha_at[y]] - math.log(eggs[y]) + loss
    return residuals, eggs, laid


@kernel
def stock_recruit_adjoint(
    on_recruit_residuals: Array,
    values: Array,
    abundance: Array,
    eggs: Array,
    laid: Array,
    spawning_time: Array,
    log_recruits_over_alpha_at: Array,
    beta_at: Array,
    is_ricker: Array,
) -> tuple[Array, Array, Array]:
    pools, years, ages = abundance.shape
    on_values, on_z = np.zeros(values.size), np.zeros((years, ages))
    on_abundance = np.zeros((pools, years, ages))
    for y in range(eggs.size):
        pull, beta = on_recruit_residuals[y], values[beta_at[0]]
        on_crowding = pull if is_ricker[0] else pull / (1.0 + beta * eggs[y])
        on_values[log_recruits_over_alpha_at[y]] += pull
        on_values[beta_at[0]] += on_crowding * eggs[y]
        on_eggs = on_crowding * beta - pull / eggs[y]
        for a in range(ages):
            on_abundance[0, y, a] = on_eggs * laid[y, a]
            on_z[y, a] = -spawning_time[0] * on_abundance[0, y, a] * abundance[0, y, a]
    return on_values, on_z, on_abundance
