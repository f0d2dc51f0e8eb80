"""A unit's settings together with its tables, lined up by year and age."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sensitivity.arrays import Floats, Mask
from sensitivity.catch_at_age.schema import Settings


class Rule(NamedTuple):
    """What a table may hold. Nothing may be negative."""

    zero: bool = True
    most: float = np.inf
    missing: bool = False

    def broken_by(self, values: Floats) -> Mask:
        absent = np.isnan(values)
        wrong = (values < 0) | (values > self.most) | ((values == 0) & (not self.zero))
        return np.asarray(wrong | (absent & (not self.missing)))

    def __str__(self) -> str:
        least = "0 or more" if self.zero else "above 0"
        return least + (f" and at most {self.most:g}" if self.most < np.inf else "")


_OBSERVED = Rule(missing=True)
RULES = {
    "maturity": Rule(most=1),
    "lamprey_mortality": Rule(most=10),
    "length": Rule(zero=False),
    "asymptotic_length": Rule(zero=False),
    "growth": Rule(zero=False),
    "weight": Rule(zero=False),
    "reported_fraction": Rule(zero=False, most=2, missing=True),
    "sd": Rule(missing=True),
    **dict.fromkeys(("harvest", "harvest_numbers", "mean_weight", "effort"), _OBSERVED),
    **dict.fromkeys(("effort_adjustment", "sample_size", "index"), _OBSERVED),
    **dict.fromkeys(("ages", "wild", "stocked"), _OBSERVED),
}


def rule_for(path: str) -> Rule:
    return RULES.get(path.rpartition(".")[2], Rule())


@dataclass(frozen=True, eq=False)
class Assessment:
    """`tables` holds an array with a row for each year, by the path that scenarios use for it."""

    settings: Settings
    years: range
    tables: Mapping[str, Floats]

    @property
    def ages(self) -> range:
        return range(self.settings.ages[0], self.settings.ages[1] + 1)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.years), len(self.ages)

    @property
    def wild_age(self) -> int:
        age = self.settings.recruitment.age
        return self.ages[0] if age is None else age

    @property
    def recruit_lag(self) -> int:
        """Years from spawning to recruitment. By default eggs hatch in the year after they are laid."""
        lag = self.settings.recruitment.lag
        return self.wild_age + 1 if lag is None else lag

    def through(self, last_year: int) -> "Assessment":
        kept = last_year - self.years[0] + 1
        tables = {path: table[:kept] for path, table in self.tables.items()}
        return replace(self, years=self.years[:kept], tables=tables)

    def series(self, path: str, default: float = np.nan) -> Floats:
        return self.tables.get(path, np.full(len(self.years), default))

    @property
    def lamprey(self) -> Floats:
        return self.tables.get("biology.lamprey_mortality", np.zeros(self.shape))

    def effort(self, fleet: str) -> Floats:
        """Adjusted effort; NaN where it is unknown."""
        effort = self.series(f"{fleet}.effort")
        return np.where(effort == 0, 0.0, effort * self.series(f"{fleet}.effort_adjustment", 1.0))

    def fished(self, gear: str) -> Mask:
        """The years in which a fleet had any F, or a survey had any data."""
        if gear.startswith("surveys."):
            return (self.series(f"{gear}.index") > 0) | self.sampled(gear)
        direct = self.settings.fleets[gear.partition(".")[2]].direct_f is not None
        effort = self.effort(gear)
        return (effort > 0) | (np.isnan(effort) & direct)

    def sampled(self, gear: str) -> Mask:
        ages = self.tables.get(f"{gear}.ages", np.zeros(self.shape))
        return np.asarray((ages.sum(axis=1) > 0) & (self.series(f"{gear}.sample_size") > 0))

    def proportion_rows(self, gear: str) -> tuple[Mask, Mask]:
        """The rows of ages that are proportions, and those that should be but have another sum.

        In a table of rates, such as catch per net-night, a row that sums to about 1 does so by chance.
        """
        table = self.tables[f"{gear}.ages"]
        sums = table.sum(axis=1)
        near_one = np.abs(sums - 1) <= 0.1 + 1e-9
        counts = (sums >= 2) & ((table % 1 == 0).all(axis=1) | (np.abs(sums - 100) <= 10))
        rates = (sums > 0) & ~near_one & ~counts
        if (np.abs(sums - 1) <= 0.02).sum() > rates.sum() or near_one.sum() > 3 * rates.sum():
            return near_one, rates
        return np.zeros_like(rates), np.zeros_like(rates)

    def observed_total(self, gear: str, biomass: bool = False) -> Floats:
        """A survey's index, or a fleet's catch with what went unreported; NaN where missing."""
        if gear.startswith("surveys."):
            return self.series(f"{gear}.index")
        weight = self.series(f"{gear}.mean_weight")
        with np.errstate(all="ignore"):
            if f"{gear}.harvest_numbers" in self.tables:
                catch = self.tables[f"{gear}.harvest_numbers"] * (weight if biomass else 1.0)
            else:
                catch = self.series(f"{gear}.harvest") / (1.0 if biomass else weight)
            return catch / self.series(f"{gear}.reported_fraction", 1.0)

    @cached_property
    def weights(self) -> tuple[Floats, Floats]:
        """Weight at the start of the year and at spawning, from mid-year weights if need be."""
        start, spawning = (self.tables.get(f"biology.weight_{k}") for k in ("start", "spawning"))
        if start is None or spawning is None:
            derived = _from_mid_year(self.tables["biology.weight"], self.settings.biology.spawning_time)
            return derived[0] if start is None else start, derived[1] if spawning is None else spawning
        return start, spawning

    @property
    def spawning_weight_per_fish(self) -> Floats:
        females = self.settings.biology.proportion_female * self.tables["biology.maturity"]
        return females * self.weights[1]

    @property
    def eggs_per_fish(self) -> Floats:
        biology = self.settings.biology
        if biology.eggs == "linear" and (line := biology.linear_fecundity):
            per_female = np.maximum(0, line.intercept + line.slope * self.weights[1])
            return biology.proportion_female * self.tables["biology.maturity"] * per_female
        return self.spawning_weight_per_fish * (biology.fecundity or 1.0)


def _from_mid_year(weight: Floats, spawning_time: float) -> tuple[Floats, Floats]:
    """Exponential growth along each cohort. Fish do not shrink, and the plus group does not grow."""
    step = np.maximum(0, np.log(weight[1:, 1:] / weight[:-1, :-1]))
    ahead, behind = np.full(weight.shape, np.nan), np.full(weight.shape, np.nan)
    ahead[:-1, :-1], behind[1:, 1:] = step, step
    ahead[:, -1] = behind[:, -1] = 0.0
    ahead[-1, 0] = ahead[-2, 0]  # the last cohort has one weight only; borrow its predecessor's
    ahead, behind = np.where(np.isnan(ahead), behind, ahead), np.where(np.isnan(behind), ahead, behind)
    towards_spawning = ahead if spawning_time > 0.5 else behind
    return weight * np.exp(-0.5 * behind), weight * np.exp((spawning_time - 0.5) * towards_spawning)
