"""The variance-ratio search of Richards et al. (1997), as chapter 2 of Linton (2007) applies it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from sensitivity.analyses.weights.sds import Edits, Reweighted, Sds, held_at, refit, with_sds
from sensitivity.catch_at_age.posterior.laplace import Marginal
from sensitivity.catch_at_age.posterior.variant import NAMED_SD
from sensitivity.catch_at_age.unit import CatchAtAgeUnit
from sensitivity.execution.tasks import Analysis, Task
from sensitivity.protocol import Fit, Request, flatten

RATIOS = tuple(n / 100 for n in range(10, 100, 5))  # catchability's share of the two variances
SWEEPS = 5
_LEAST = -7  # the log of a total sd that has collapsed
_FLAT = 100.0  # the sd of a prior that says nothing


class Trial(NamedTuple):
    ratio: float
    fit: Fit
    sds: Sds | None  # None if the fit failed


@dataclass(frozen=True)
class Search(Reweighted):
    trials: Mapping[str, list[Trial]] = field(default_factory=dict)  # each fleet's last sweep
    chosen: Mapping[str, float] = field(default_factory=dict)

    @property
    def at_the_edge(self) -> dict[str, str]:
        """Ratios whose fits failed are no part of the grid."""
        found = {}
        for key, ratio in self.chosen.items():
            fitted = [trial.ratio for trial in self.trials[key] if trial.sds]
            if ratio in (fitted[0], fitted[-1]):
                found[key] = "higher" if ratio == fitted[-1] else "lower"
        return found


def search(unit: CatchAtAgeUnit, baseline: Fit, expected: Mapping[str, Sds]) -> Analysis[Search]:
    found = yield from _search(unit, baseline, expected, marginal=False)
    if found.sds or not any(t.fit.ok and not t.sds for trials in found.trials.values() for t in trials):
        return found
    found = yield from _search(unit, baseline, expected, marginal=True)
    note = (
        "Estimated as a parameter, the total variance fell to zero. It was taken at the mode of its marginal "
        "posterior instead, which departs from Linton (2007)."
    )
    return replace(found, notes=[note, *found.notes])


def _search(
    unit: CatchAtAgeUnit, baseline: Fit, expected: Mapping[str, Sds], marginal: bool
) -> Analysis[Search]:
    """Each fleet takes the ratio whose catch sd is nearest the expected one, in turn until none moves."""
    names = {key: f"total-of-fleet-{i}" for i, key in enumerate(expected, 1)}
    held = held_at(unit, baseline)
    flat = {NAMED_SD + names[key]: (math.log(math.hypot(*pair)), _FLAT) for key, pair in expected.items()}

    def task(ratios: Mapping[str, float]) -> Task:
        edits: Edits = dict(held)
        for key, ratio in ratios.items():
            for kind, share in zip(Sds._fields, (1 - ratio, ratio), strict=True):
                edits[f"fleets.{key}.{kind}.sd"] = {"estimate": names[key], "ratio": math.sqrt(share)}
            edits[NAMED_SD + names[key]] = {"start": flat[NAMED_SD + names[key]][0], "bounds": [_LEAST, 2]}
        problem = unit.changed(edits).problem()
        return Task(
            Marginal(problem, flat) if marginal else problem,
            Request(baseline.estimates or None, phased=False),
        )

    def sds(key: str, ratio: float, fit: Fit) -> Sds | None:
        if not fit.ok or any(flatten(fit.estimates)[path] < _LEAST + 0.1 for path in flat):
            return None
        total = math.exp(flatten(fit.estimates)[NAMED_SD + names[key]])
        return Sds(total * math.sqrt(1 - ratio), total * math.sqrt(ratio))

    shares = {key: pair.catchability**2 / math.hypot(*pair) ** 2 for key, pair in expected.items()}
    chosen = {key: min(RATIOS, key=lambda ratio: abs(ratio - share)) for key, share in shares.items()}
    trials: dict[str, list[Trial]] = {}
    settled: set[str] = set()
    for key in [*expected] * SWEEPS:
        fits = yield [task(chosen | {key: ratio}) for ratio in RATIOS]
        trials[key] = [Trial(r, fit, sds(key, r, fit)) for r, fit in zip(RATIOS, fits, strict=True)]
        misses = {i: abs(t.sds.catch - expected[key].catch) for i, t in enumerate(trials[key]) if t.sds}
        if not misses:
            why = fits[0].reason or "the total variance fell to zero"
            return Search(Fit("fc", f"no ratio gave a converged fit for {key}: {why}"), trials=trials)
        best = trials[key][min(misses, key=misses.__getitem__)]
        settled = (settled if best.ratio == chosen[key] else set()) | {key}
        chosen[key] = best.ratio
        if len(settled) == len(expected):
            break
    else:
        return Search(Fit("fc", f"the fleets' ratios did not settle in {SWEEPS} sweeps"), trials=trials)
    found = {key: pair for key, ratio in chosen.items() if (pair := sds(key, ratio, best.fit))}
    edits = with_sds(unit, baseline, found)
    search = Search((yield from refit(unit.changed(edits), best.fit)), edits, found, [], trials, chosen)
    notes = [
        f"The ratio of {key} is not determined: it is at the end of the search ({chosen[key]:.2f}) and may be {way}, "
        f"with a catch sd of {found[key].catch:.3g} where {expected[key].catch:.3g} was expected."
        for key, way in search.at_the_edge.items()
    ]
    return replace(search, notes=notes)
