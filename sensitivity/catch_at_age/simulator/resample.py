"""Data sets for a simulation test from a fitted unit: its population is the truth, observed anew."""

import math
from dataclasses import replace

import numpy as np

from sensitivity.arrays import Floats
from sensitivity.catch_at_age import densities
from sensitivity.catch_at_age.posterior.variant import FINAL_YEAR, as_vector, penalties_on
from sensitivity.catch_at_age.simulator.draws import Draws
from sensitivity.catch_at_age.simulator.replicates import Replicate, seed_of
from sensitivity.catch_at_age.unit import CatchAtAgeUnit
from sensitivity.protocol import Fit

Tables = dict[str, Floats]


class Resampler:
    """Every error follows the unit's own likelihood, with its sds and sample sizes and without emphasis."""

    def __init__(self, unit: CatchAtAgeUnit, fit: Fit) -> None:
        self._unit, self._problem = unit, unit.problem()
        self._inputs, outputs = self._problem.inputs, self._problem.outputs
        self._evaluate, self._x = self._problem.evaluator(), as_vector(self._problem, fit.estimates)
        self._state = self._evaluate.details(self._x)
        self._sds = np.exp(self._state["values"][self._inputs["log_sd_at"]])
        self._proportions = outputs.assigned_ages(self._inputs, self._state)
        series = outputs.series(self._inputs, self._state)
        self._truths = {f"final_{name}": series[name][-1] for name in FINAL_YEAR} | {
            "tac": fit.quantities["tac"]
        }

    def replicate(self, number: int, seed: int) -> Replicate:
        seed, data = seed_of(seed, number), self._unit.assessment
        draws, tables, sds = Draws(seed, data.years), dict(data.tables), {}
        for g, path in enumerate(self._unit.settings.gears):
            stream, key = draws.stream(path), path.partition(".")[2]
            drift, sds[f"catchability_sd_{key}"] = self._catchability(g, path, stream)
            change, sds[f"catch_sd_{key}"] = self._totals(g, stream)
            if path.startswith("surveys."):
                factors = {"index": change * drift}
            else:  # F stays true, so a catchability that is higher by chance means less recorded effort
                factors = {"harvest": change, "harvest_numbers": change, "effort": 1 / drift}
            tables |= {
                f"{path}.{k}": tables[f"{path}.{k}"] * v
                for k, v in factors.items()
                if f"{path}.{k}" in tables
            }
            tables |= self._ages(g, path, stream) | self._origins(path, stream)
        unit = self._unit.with_assessment(replace(data, tables=tables))
        return Replicate(number, seed, unit, self._truths | sds, sds)

    def _catchability(self, g: int, path: str, stream: np.random.RandomState) -> tuple[Floats, float]:
        """By year, catchability under new deviations over that under the fitted ones; and their sd."""
        x, sd = self._x.copy(), 0.0
        for block in self._problem.blocks:
            if block.parameter.path == f"{path}.catchability.deviations" and not block.parameter.fixed:
                sd = float(self._sds[penalties_on(self._problem, block)[-1]])
                x[block.span] = sd * stream.standard_normal(block.parameter.start.size)
        at = self._inputs["intensity_at"][g]
        fitted, drawn = self._state["values"][at], self._evaluate.details(x)["values"][at]
        return np.divide(drawn, fitted, out=np.ones(at.size), where=fitted > 0), sd

    def _totals(self, g: int, stream: np.random.RandomState) -> tuple[Floats, float]:
        """By year, the new catch or index over the observed one; and the sd of its error."""
        predicted = (self._state["predicted"][g] * self._inputs["measure"][g]).sum(axis=1)
        change, sd = np.ones(predicted.size), 0.0
        for term in np.flatnonzero(self._inputs["total_cell"][:, 0] == g):
            y, sd = self._inputs["total_cell"][term, 1], float(self._sds[term])
            if self._inputs["density"][term] == densities.GAMMA:
                error = stream.gamma(1 / math.expm1(sd**2), math.expm1(sd**2))
            else:
                error = math.exp(sd * stream.standard_normal())
            change[y] = predicted[y] * error / math.exp(self._inputs["log_total"][term])
        return change, sd

    def _ages(self, g: int, path: str, stream: np.random.RandomState) -> Tables:
        given, sizes = self._unit.settings.gears[path].composition, self._problem.outputs.sample_sizes[g]
        if given is None:
            return {}
        ages = self._unit.assessment.tables[f"{path}.ages"].copy()
        for y in np.flatnonzero(sizes):
            expected = self._proportions[g, y]
            if given.likelihood == "dirichlet":
                padded = expected + given.dirichlet_constant
                ages[y] = stream.dirichlet(given.dirichlet_size * padded / padded.sum())
            else:
                fish = max(1, round(sizes[y]))
                ages[y] = stream.multinomial(fish, expected) / fish
        return {f"{path}.ages": ages}

    def _origins(self, path: str, stream: np.random.RandomState) -> Tables:
        if self._unit.settings.gears[path].origin is None:
            return {}
        tables, (everyone, wild) = self._unit.assessment.tables, self._state["abundance"]
        checked = tables[f"{path}.wild"] + tables[f"{path}.stocked"]
        fish = np.ceil(np.nan_to_num(checked)).astype(int)
        share = stream.binomial(fish, np.clip(wild / np.maximum(everyone, 1e-300), 0, 1)) / np.maximum(
            fish, 1
        )
        return {f"{path}.wild": checked * share, f"{path}.stocked": checked * (1 - share)}
