"""From the graph's arrays at one point to the tracked quantities, components and series."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sensitivity.arrays import Floats, Ints
from sensitivity.catch_at_age import projection

State = Mapping[str, Floats]  # the graph's details


@dataclass(frozen=True, eq=False)
class Outputs:
    """What is needed, beside the graph's inputs, to describe a fitted unit."""

    years: range
    ages: range
    fleets: tuple[str, ...]
    surveys: tuple[str, ...]
    rule: projection.Rule
    recent_years: int
    recruit_years: int
    weight_start: Floats
    refuge_recruits: Floats | None
    proportions: Floats
    sample_sizes: Floats
    total_units: tuple[str, ...]
    component_labels: tuple[str, ...]
    component_of_term: Ints  # for the density terms, then the age terms, then the wild terms

    def fishing(self, inputs: Mapping[str, Any], state: State) -> Floats:
        rate = state["values"][inputs["intensity_at"]][:, :, None] * state["selectivity"]
        return np.asarray(rate[: len(self.fleets)])

    def biomass(self, state: State) -> Floats:
        return np.asarray((state["abundance"][0] * self.weight_start).sum(axis=1))

    def quantities(self, inputs: Mapping[str, Any], state: State) -> dict[str, float]:
        values, recent = state["values"], slice(-self.recent_years, None)
        f = self.fishing(inputs, state)[:, recent]
        found = {f"f_{key}": float(v) for key, v in zip(self.fleets, f.max(axis=2).mean(axis=1), strict=True)}
        found["biomass"] = float(self.biomass(state)[recent].mean())

        arrivals = values[inputs["entrants_at"][0]]
        entrants = arrivals[1:][-self.recruit_years :].mean(axis=0)  # the first year's are not recruits
        entrants[0] = arrivals[-self.recruit_years :, 0].mean()
        m = values[inputs["background_m_at"][-1]] + inputs["lamprey"][-1]
        recent_f = pattern = f.mean(axis=1)
        if self.rule.shares is not None:  # an idle fleet still has its share, taken by its selectivity
            selectivity = state["selectivity"][: len(self.fleets), recent].mean(axis=1)
            pattern = np.where(recent_f.any(axis=1, keepdims=True), recent_f, selectivity)
        n = projection.advance(state["abundance"][0, -1], state["z"][-1], entrants)
        for _ in range(self.rule.lead - 1):
            n = projection.advance(n, m + recent_f.sum(axis=0), entrants)
        found |= projection.harvest(self.rule, n, m, pattern)
        if self.refuge_recruits is not None:
            found["refuge_biomass"] = float(self._refuge_biomass(inputs, state)[recent].mean())
        return found

    def _refuge_biomass(self, inputs: Mapping[str, Any], state: State) -> Floats:
        """Fish in the refuge die of natural causes only, from a first year of steady stocking."""
        assert self.refuge_recruits is not None
        m = state["values"][inputs["background_m_at"]] + inputs["lamprey"]
        n = [self.refuge_recruits[0] * np.exp(m[0] - np.cumsum(m[0]))]
        for y in range(1, len(self.years)):
            n.append(projection.advance(n[-1], m[y - 1], np.eye(len(self.ages))[0] * self.refuge_recruits[y]))
        return np.asarray((np.array(n) * self.weight_start).sum(axis=1))

    def components(self, inputs: Mapping[str, Any], state: State) -> dict[str, float]:
        weighted = np.concatenate(
            [
                inputs["emphasis"] * state["terms"],
                (inputs["age_emphasis"] * state["age_terms"]).ravel(),
                inputs["wild_emphasis"] * state["wild_terms"],
            ]
        )
        used = self.component_of_term >= 0
        sums = np.bincount(self.component_of_term[used], weighted[used], len(self.component_labels))
        return dict(zip(self.component_labels, sums.tolist(), strict=True))

    def series(self, inputs: Mapping[str, Any], state: State) -> dict[str, list[float]]:
        n, f = state["abundance"][0], self.fishing(inputs, state)
        columns = {"abundance": n.sum(axis=1), "recruits": n[:, 0], "biomass": self.biomass(state)}
        totals = state["predicted"].sum(axis=2)
        columns |= {f"mean_f_{key}": f[i].mean(axis=1) for i, key in enumerate(self.fleets)}
        columns |= {f"predicted_catch_{key}": totals[i] for i, key in enumerate(self.fleets)}
        columns |= {
            f"predicted_index_{key}": totals[i] for i, key in enumerate(self.surveys, len(self.fleets))
        }
        columns["f"] = f.sum(axis=0).max(axis=1)
        columns["exploitation_rate"] = totals[: len(self.fleets)].sum(axis=0) / n.sum(axis=1)
        if len(state["abundance"]) > 1:
            columns["wild_abundance"] = state["abundance"][1].sum(axis=1)
        if self.refuge_recruits is not None:
            columns["refuge_biomass"] = self._refuge_biomass(inputs, state)
        return {"year": list(self.years), **{name: column.tolist() for name, column in columns.items()}}

    def assigned_ages(self, inputs: Mapping[str, Any], state: State) -> Floats:
        """Predicted proportions at age as they would be read, with ageing error."""
        fish = state["predicted"].copy()
        for i, matrix in enumerate(inputs["ageing"]):
            misread = inputs["ages_rule"][:, :, 1] == i
            fish[misread] = fish[misread] @ matrix
        return np.asarray(fish / np.maximum(fish.sum(axis=2, keepdims=True), 1e-300))

    def details(self, inputs: Mapping[str, Any], state: State) -> dict[str, Any]:
        """Plain lists for the report's figures; None marks a missing observation."""
        observed = np.full(self.sample_sizes.shape, np.nan)
        observed[tuple(inputs["total_cell"].T)] = np.exp(inputs["log_total"])
        arrays = {
            "selectivity": state["selectivity"],
            "observed_total": observed,
            "predicted_total": (state["predicted"] * inputs["measure"]).sum(axis=2),
            "observed_ages": self.proportions,
            "predicted_ages": self.assigned_ages(inputs, state),
            "sample_size": self.sample_sizes,
        }
        gears = {
            key: {"total_unit": self.total_units[g]}
            | {name: np.ma.masked_invalid(a[g]).tolist() for name, a in arrays.items()}
            for g, key in enumerate(self.fleets + self.surveys)
        }
        return {"ages": list(self.ages), "series": self.series(inputs, state), "gears": gears}
