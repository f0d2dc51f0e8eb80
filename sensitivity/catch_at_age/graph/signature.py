"""What goes into the compiled graph and what comes out.

Every shape is free and every structural choice is an input, so no unit or scenario needs a
compile of its own. Axes: G gears (the I fleets, then the surveys), Y years, A ages, and P pools
(all fish, then the wild ones where the data tell them apart). An input named `*_at` holds
positions in `values`, the vector that the parameter map makes from the free parameters.
Position 0 of `x`, and so of `values`, always holds zero.
"""

from typing import Final

# Rows of the parameter map.
SUM: Final = 0
EXP: Final = 1
LOG: Final = 2
PRODUCT: Final = 3

CURVES: Final = ("logistic", "double_logistic", "lognormal", "gamma", "by_age")
LOGISTIC, DOUBLE_LOGISTIC, LOGNORMAL, GAMMA, BY_AGE = range(len(CURVES))
UNSCALED, BY_REFERENCE, BY_MAX = range(3)
NO_SAMPLE, MULTINOMIAL, DIRICHLET = range(3)
NORMAL_DENSITY, GAMMA_DENSITY, SQUARES_ONLY = range(3)

_F, _I = "float64", "int64"

INPUTS: Final = {
    "x": (_F, 1),
    "row_kind": (_I, 1),
    "row_end": (_I, 1),
    "row_constant": (_F, 1),
    "term_source": (_I, 1),
    "term_weight": (_F, 1),
    "curve_parameter_at": (_I, 3),  # G, Y, 4
    "log_offset_at": (_I, 3),  # G, Y, A
    "size": (_F, 3),  # G, Y, A + 1: age or length, then the reference
    "log_size": (_F, 3),
    "curve_rule": (_I, 3),  # G, Y, (curve, scaling, row of the divisor)
    "intensity_at": (_I, 2),  # G, Y: fully selected F, or a survey's catchability
    "survey_timing": (_F, 1),
    "background_m_at": (_I, 2),  # Y, A
    "lamprey": (_F, 2),
    "entrants_at": (_I, 3),  # P, Y, A
    "carry_from": (_I, 1),  # A: the age whose survival fills this one in the first year, or -1
    "measure": (_F, 3),  # G, Y, A: 1 for numbers, or weight at age
    "total_cell": (_I, 2),  # observations, (gear, year)
    "log_total": (_F, 1),
    "observed_ages": (_F, 3),
    "ages_rule": (_I, 3),  # G, Y, (likelihood, ageing matrix or -1)
    "ages_constants": (_F, 2),  # G, (added constant, Dirichlet size)
    "ageing": (_F, 3),
    "eggs_per_fish": (_F, 2),  # the years that have recruits in the model, A
    "spawning_time": (_F, 1),
    "log_recruits_over_alpha_at": (_I, 1),
    "beta_at": (_I, 1),
    "is_ricker": (_I, 1),
    "penalty_at": (_I, 1),
    "log_sd_at": (_I, 1),  # for totals, then recruitment, then penalties
    "density": (_I, 1),
    "wild_cell": (_I, 2),  # observations, (year, age)
    "wild_counts": (_F, 2),  # observations, (wild, stocked)
    "emphasis": (_F, 1),  # like `log_sd_at`
    "age_emphasis": (_F, 2),  # G, Y
    "wild_emphasis": (_F, 1),
}

# Written on request only. The gradient is always written.
DETAILS: Final = (
    "values",
    "selectivity",
    "z",
    "abundance",
    "predicted",
    "residuals",
    "terms",
    "age_terms",
    "wild_terms",
)
