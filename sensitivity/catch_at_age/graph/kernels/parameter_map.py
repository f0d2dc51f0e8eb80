"""From the free parameters to every yearly value: walks, trends, blocks and priors as data."""

import math

import numpy as np

from sensitivity.catch_at_age.graph import signature as sig
from sensitivity.catch_at_age.graph.kernels import Array, kernel


@kernel
def forward(
    x: Array, row_kind: Array, row_end: Array, row_constant: Array, term_source: Array, term_weight: Array
) -> Array:
    values = np.empty(x.size + row_kind.size)
    for i in range(x.size):
        values[i] = x[i]
    start = 0
    for row in range(row_kind.size):
        total = row_constant[row]
        if row_kind[row] == sig.PRODUCT:
            total = values[term_source[start]] * values[term_source[start + 1]]
        else:
            for k in range(start, row_end[row]):
                total += term_weight[k] * values[term_source[k]]
            if row_kind[row] == sig.EXP:
                total = math.exp(total)
            elif row_kind[row] == sig.LOG:
                total = math.log(total)
        values[x.size + row] = total
        start = row_end[row]
    return values


@kernel
def adjoint(
    on_values: Array, values: Array, row_kind: Array, row_end: Array, term_source: Array, term_weight: Array
) -> Array:
    free = values.size - row_kind.size
    carried = np.empty(values.size)
    for i in range(values.size):
        carried[i] = on_values[i]
    for row in range(row_kind.size - 1, -1, -1):
        start = row_end[row - 1] if row else 0
        share = carried[free + row]
        if row_kind[row] == sig.PRODUCT:
            carried[term_source[start]] += share * values[term_source[start + 1]]
            carried[term_source[start + 1]] += share * values[term_source[start]]
            continue
        if row_kind[row] == sig.EXP:
            share *= values[free + row]
        elif row_kind[row] == sig.LOG:
            share *= math.exp(-values[free + row])
        for k in range(start, row_end[row]):
            carried[term_source[k]] += term_weight[k] * share
    return carried[:free]
