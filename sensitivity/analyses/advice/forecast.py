"""Forecast skill: how well each peel predicts the next year, beside repeating the last observation."""

import math
from collections.abc import Iterator

import numpy as np

from sensitivity.analyses.advice.results import Diagnostic
from sensitivity.analyses.retro.rho import Peel, Retro
from sensitivity.arrays import Floats
from sensitivity.catch_at_age.data import Assessment
from sensitivity.catch_at_age.projection import advance

FEWEST = 3


def skill(data: Assessment, retro: Retro) -> Iterator[Diagnostic]:
    forecasts = {peel.last_year + 1: _next_year(data, peel) for peel in retro.peels if peel.usable}
    for path in data.settings.gears:
        key, fleet = path.partition(".")[2], path.startswith("fleets.")
        subject = f"{key} catch rate" if fleet else f"the {key} index"
        with np.errstate(all="ignore"):
            rates = _observed(data, path)[0] / (data.effort(path) if fleet else 1.0)
        observed = {year: v for year, v in zip(data.years, rates.tolist(), strict=True) if 0 < v < math.inf}
        predicted, errors, naive = {}, [], []
        for year, by_gear in sorted(forecasts.items()):
            before = [v for earlier, v in observed.items() if earlier < year]
            if year in observed and before and by_gear.get(key, 0) > 0:
                predicted[year] = by_gear[key]
                errors.append(abs(math.log(observed[year] / by_gear[key])))
                naive.append(abs(math.log(observed[year] / before[-1])))
        if len(errors) < FEWEST or not sum(naive) > 0:
            why = (
                f"only {len(errors)} of its years could be forecast"
                if observed
                else "it has no catch rate or index"
            )
            yield Diagnostic(f"mase:{key}", None, None, f"not checked: {why}")
            continue
        value = sum(errors) / sum(naive)
        finding = (
            f"it forecasts {subject} {'better' if value <= 1 else 'worse'} than repeating the last year's"
        )
        shown = {year: v for year, v in observed.items() if year >= min(predicted) - 8}
        yield Diagnostic(
            f"mase:{key}", value, value <= 1, finding, {"observed": shown, "forecast": predicted}
        )


def _observed(data: Assessment, path: str) -> tuple[Floats, bool]:
    """In numbers where there are any, and whether it is in weight instead."""
    numbers = data.observed_total(path)
    if path.startswith("fleets.") and not (numbers > 0).any():
        return data.observed_total(path, biomass=True), True
    return numbers, False


def _next_year(data: Assessment, peel: Peel) -> dict[str, float]:
    """Each fleet's catch for a unit of effort, and each survey's index."""
    last, y = peel.fit.details["last_year"], data.years.index(peel.last_year)
    n = advance(*(np.array(last[name]) for name in ("n", "z", "entrants")))
    rates = {key: np.array(rate) for key, rate in last["rate"].items()}
    efforts = {key: data.effort(f"fleets.{key}")[y : y + 2] for key in data.settings.fleets if key in rates}
    # Without both efforts, a fleet is taken to fish as it did.
    f = {
        key: rates[key] * (now / then if then > 0 and now >= 0 else 1) for key, (then, now) in efforts.items()
    }
    z = np.array(last["m"]) + sum(f.values())
    found = {}
    for key, (then, now) in efforts.items():
        if then > 0 and now > 0:
            weight = (
                data.tables[f"fleets.{key}.weight_at_age"][y + 1]
                if _observed(data, f"fleets.{key}")[1]
                else 1
            )
            found[key] = float((f[key] / z * n * -np.expm1(-z) * weight).sum() / now)
    for key, survey in data.settings.surveys.items():
        if key in rates:
            found[key] = float(rates[key] @ (n * np.exp(-survey.timing * z)))
    return found
