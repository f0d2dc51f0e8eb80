"""The terms of the objective, and their sum weighted by emphasis."""

import math

import numpy as np

from sensitivity.catch_at_age.graph import signature as sig
from sensitivity.catch_at_age.graph.kernels import Array, kernel

WILD_CONSTANT = 1e-4  # as in the multinomial, so that a cohort with no wild fish has a finite term


@kernel
def _digamma(x: float) -> float:
    total = 0.0
    for _ in range(10):
        if x < 10.0:
            total -= 1.0 / x
            x += 1.0
    s = 1.0 / (x * x)
    series = s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240 - s / 132))))
    return total + math.log(x) - 0.5 / x - series


@kernel
def composition(
    predicted: Array, observed_ages: Array, ages_rule: Array, ages_constants: Array, ageing: Array
) -> tuple[Array, Array]:
    """Each year's term and its slope. `observed_ages` holds counts, or ln P for the Dirichlet."""
    gears, years, ages = predicted.shape
    term = np.zeros((gears, years))
    slope = np.zeros((gears, years, ages))
    p, on_p = np.empty(ages), np.empty(ages)
    for g in range(gears):
        added, size = ages_constants[g, 0], ages_constants[g, 1]
        for y in range(years):
            if ages_rule[g, y, 0] == sig.NO_SAMPLE:
                continue
            matrix, total = ages_rule[g, y, 1], 0.0
            for a in range(ages):
                p[a] = predicted[g, y, a]
                if matrix >= 0:
                    p[a] = 0.0
                    for true in range(ages):
                        p[a] += predicted[g, y, true] * ageing[matrix, true, a]
                total += p[a]
            value, mean, per_fish = 0.0, 0.0, 1.0 / total
            for a in range(ages):
                p[a] *= per_fish
                on_p[a] = 0.0
                if ages_rule[g, y, 0] == sig.DIRICHLET:
                    scale = size / (1.0 + added * ages)
                    alpha = scale * (p[a] + added)
                    value += math.lgamma(alpha) - (alpha - 1.0) * observed_ages[g, y, a]
                    on_p[a] = scale * (_digamma(alpha) - observed_ages[g, y, a])
                elif observed_ages[g, y, a] > 0.0:
                    value -= observed_ages[g, y, a] * math.log(p[a] + added)
                    on_p[a] = -observed_ages[g, y, a] / (p[a] + added)
                mean += on_p[a] * p[a]
            term[g, y] = value - math.lgamma(size) if ages_rule[g, y, 0] == sig.DIRICHLET else value
            for a in range(ages):
                on_true = on_p[a] - mean
                if matrix >= 0:
                    on_true = 0.0
                    for read in range(ages):
                        on_true += ageing[matrix, a, read] * (on_p[read] - mean)
                slope[g, y, a] = on_true * per_fish
    return term, slope


@kernel
def composition_adjoint(on_age_terms: Array, age_slope: Array) -> Array:
    gears, years, ages = age_slope.shape
    on_predicted = np.empty((gears, years, ages))
    for g in range(gears):
        for y in range(years):
            for a in range(ages):
                on_predicted[g, y, a] = on_age_terms[g, y] * age_slope[g, y, a]
    return on_predicted


@kernel
def densities(
    values: Array,
    total_residuals: Array,
    recruit_residuals: Array,
    penalty_at: Array,
    log_sd_at: Array,
    density: Array,
) -> tuple[Array, Array, Array, Array]:
    """Minus the log density of every residual; the residuals; slopes by residual and log sd."""
    count, data = log_sd_at.size, total_residuals.size + recruit_residuals.size
    terms, residuals = np.empty(count), np.empty(count)
    by_residual, by_log_sd = np.empty(count), np.empty(count)
    last, precision = math.inf, 0.0
    for i in range(count):
        if i < total_residuals.size:
            r = total_residuals[i]
        elif i < data:
            r = recruit_residuals[i - total_residuals.size]
        else:
            r = values[penalty_at[i - data]]
        residuals[i], log_sd = r, values[log_sd_at[i]]
        if log_sd != last:
            last, precision = log_sd, math.exp(-2.0 * log_sd)
        if density[i] == sig.GAMMA_DENSITY:
            phi = 1.0 / math.expm1(1.0 / precision)
            misfit = math.exp(r) - r - math.log(phi)
            terms[i] = phi * misfit + math.lgamma(phi)
            by_residual[i] = phi * math.expm1(r)
            by_log_sd[i] = (misfit - 1.0 + _digamma(phi)) * -2.0 * phi * (1.0 + phi) / precision
        else:
            constant = density[i] == sig.NORMAL_DENSITY
            terms[i] = 0.5 * r * r * precision + constant * log_sd
            by_residual[i] = r * precision
            by_log_sd[i] = constant - r * r * precision
    return terms, residuals, by_residual, by_log_sd


@kernel
def densities_adjoint(
    on_terms: Array,
    values: Array,
    total_residuals: Array,
    by_residual: Array,
    by_log_sd: Array,
    penalty_at: Array,
    log_sd_at: Array,
) -> tuple[Array, Array, Array]:
    totals, data = total_residuals.size, log_sd_at.size - penalty_at.size
    on_values, on_totals, on_recruits = np.zeros(values.size), np.empty(totals), np.empty(data - totals)
    for i in range(log_sd_at.size):
        on_values[log_sd_at[i]] += on_terms[i] * by_log_sd[i]
        pull = on_terms[i] * by_residual[i]
        if i < totals:
            on_totals[i] = pull
        elif i < data:
            on_recruits[i - totals] = pull
        else:
            on_values[penalty_at[i - data]] += pull
    return on_values, on_totals, on_recruits


@kernel
def wild_share(abundance: Array, wild_cell: Array, wild_counts: Array) -> tuple[Array, Array]:
    """A binomial term for each sample of wild and stocked fish, with slopes by both pools."""
    count = wild_cell.shape[0]
    terms, slope = np.zeros(count), np.zeros((count, 2))
    for i in range(count):
        y, a = wild_cell[i, 0], wild_cell[i, 1]
        fish = abundance[0, y, a]
        if fish > 0.0:
            share = abundance[1, y, a] / fish
            wild, stocked = share + WILD_CONSTANT, 1.0 - share + WILD_CONSTANT
            terms[i] = -wild_counts[i, 0] * math.log(wild) - wild_counts[i, 1] * math.log(stocked)
            slope[i, 1] = (wild_counts[i, 1] / stocked - wild_counts[i, 0] / wild) / fish
            slope[i, 0] = -slope[i, 1] * share
    return terms, slope


@kernel
def wild_share_adjoint(on_wild_terms: Array, abundance: Array, wild_slope: Array, wild_cell: Array) -> Array:
    pools, years, ages = abundance.shape
    on_abundance = np.zeros((pools, years, ages))
    for i in range(on_wild_terms.size):
        for p in range(2):
            on_abundance[p, wild_cell[i, 0], wild_cell[i, 1]] += on_wild_terms[i] * wild_slope[i, p]
    return on_abundance


@kernel
def weighted_sum(
    terms: Array,
    age_terms: Array,
    wild_terms: Array,
    emphasis: Array,
    age_emphasis: Array,
    wild_emphasis: Array,
) -> Array:
    total = 0.0
    for i in range(terms.size):
        total += emphasis[i] * terms[i]
    for g in range(age_terms.shape[0]):
        for y in range(age_terms.shape[1]):
            total += age_emphasis[g, y] * age_terms[g, y]
    for i in range(wild_terms.size):
        total += wild_emphasis[i] * wild_terms[i]
    return np.array(total)
