"""The catch-at-age objective as a PyTensor graph. docs/model.md has the equations."""

from collections.abc import Mapping
from typing import Any

import pytensor
import pytensor.tensor as pt

from sensitivity.catch_at_age.graph import signature
from sensitivity.catch_at_age.graph.kernels import (
    likelihood,
    observation,
    parameter_map,
    population,
    selectivity,
)
from sensitivity.catch_at_age.graph.ops import Process, Tensor


def build() -> tuple[list[Tensor], list[Tensor]]:
    """The inputs, and the outputs: objective, gradient, then `signature.DETAILS`."""
    known = {
        name: pt.tensor(name, dtype=dtype, shape=(None,) * ndim)
        for name, (dtype, ndim) in signature.INPUTS.items()
    }
    inputs = list(known.values())

    def add(kernel: Any, adjoint: Any, differentiable: int, **outputs: int) -> None:
        known.update(Process(kernel, outputs, differentiable, adjoint).apply(known))

    add(parameter_map.forward, parameter_map.adjoint, 1, values=1)
    add(selectivity.forward, selectivity.adjoint, 1, selectivity=3, curve_slope=3, divisor_share=2)
    add(population.mortality, population.mortality_adjoint, 2, z=2)
    known["survival"] = pt.exp(-known["z"])
    add(population.cohorts, population.cohorts_adjoint, 2, abundance=3)
    add(population.stock_recruit, population.stock_recruit_adjoint, 3, recruit_residuals=1, eggs=1, laid=2)
    add(observation.at_age, observation.at_age_adjoint, 5, predicted=3, met=3)
    add(observation.in_total, observation.in_total_adjoint, 1, total_residuals=1, totals=1)
    add(
        likelihood.densities,
        likelihood.densities_adjoint,
        3,
        terms=1,
        residuals=1,
        by_residual=1,
        by_log_sd=1,
    )
    add(likelihood.composition, likelihood.composition_adjoint, 1, age_terms=2, age_slope=3)
    add(likelihood.wild_share, likelihood.wild_share_adjoint, 1, wild_terms=1, wild_slope=2)
    add(likelihood.weighted_sum, _sum_adjoint, 3, objective=0)

    gradient = pytensor.grad(known["objective"], known["x"])
    return inputs, [known["objective"], gradient, *(known[name] for name in signature.DETAILS)]


def _sum_adjoint(known: Mapping[str, Tensor]) -> list[Tensor]:
    weights = ("emphasis", "age_emphasis", "wild_emphasis")
    return [known["on_objective"] * known[name] for name in weights]
