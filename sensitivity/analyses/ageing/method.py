"""Models of ageing error, fitted to paired ages and ranked by AIC (Catalano and Bence 2012)."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from sensitivity.analyses.ageing.paired_ages import PairedAges
from sensitivity.arrays import Floats
from sensitivity.catch_at_age.processes.ageing import assigned, curve
from sensitivity.errors import InputError

COEFFICIENTS = ("mean_b0", "mean_b1", "sd_b0", "sd_b1")
FEWEST_FISH = 10
# Which of b0 and b1 each form estimates.
_MEANS = {"unbiased": (), "constant bias": (0,), "linear": (0, 1), "power": (0, 1)}
_SDS = {"constant": (0,), "linear": (0, 1), "power": (0, 1)}


class Model(NamedTuple):
    distribution: str
    mean: str
    sd: str

    @property
    def estimated(self) -> list[int]:
        """Positions among COEFFICIENTS."""
        return [*_MEANS[self.mean], *(2 + i for i in _SDS[self.sd])]

    def moments(self, b: Floats, ages: Floats) -> tuple[Floats, Floats]:
        mean_form, sd_form = ("power" if form == "power" else "linear" for form in (self.mean, self.sd))
        return curve(mean_form, b[:2].tolist(), ages), curve(sd_form, b[2:].tolist(), ages)


@dataclass(frozen=True)
class Fitted:
    model: Model
    b: Floats = field(default_factory=lambda: np.full(4, np.nan))
    standard_errors: Floats = field(default_factory=lambda: np.full(4, np.nan))
    objective: float = math.inf  # the negative log-likelihood; infinite if it was not fitted
    note: str = ""

    @property
    def aic(self) -> float:
        return 2 * self.objective + 2 * len(self.model.estimated)

    @property
    def settings(self) -> dict[str, Any]:
        """An [[ageing_error]] section."""
        b = [float(f"{value:.5g}") + 0 for value in self.b]
        forms = {f"{key}_form": "power" for key in ("mean", "sd") if getattr(self.model, key) == "power"}
        return {"mean": b[:2], "sd": b[2:], **forms, "distribution": self.model.distribution}


@dataclass(frozen=True)
class Sample:
    true: Floats  # the true ages that have any fish
    read: range
    counts: Floats  # true by assigned age

    @classmethod
    def of(cls, pairs: PairedAges) -> "Sample":
        true = sorted({a for a, _ in pairs.counts})
        # Without a plus group, one more age takes whatever lies beyond the oldest reading.
        read = range((pairs.plus_age or max(b for _, b in pairs.counts) + 1) + 1)
        counts = [[pairs.counts.get((a, b), 0) for b in read] for a in true]
        return cls(np.array(true, float), read, np.array(counts, float))

    def chances(self, model: Model, b: Floats) -> Floats:
        return assigned(*model.moments(b, self.true), model.distribution, self.read)

    def objective(self, model: Model, b: Floats) -> float:
        seen = self.counts > 0
        value = -float(self.counts[seen] @ np.log(np.maximum(self.chances(model, b)[seen], 1e-300)))
        return value if math.isfinite(value) else 1e300


@dataclass(frozen=True)
class Ranking:
    pairs: PairedAges
    sample: Sample
    fits: list[Fitted]  # the best first

    @property
    def weights(self) -> Floats:
        """Akaike weights."""
        support = np.exp(-0.5 * np.array([fit.aic - self.fits[0].aic for fit in self.fits]))
        return np.asarray(support / support.sum())


def rank(pairs: PairedAges) -> Ranking:
    fish = sum(pairs.counts.values())
    if fish < FEWEST_FISH:
        raise InputError(f"{pairs.name}: only {fish} fish have both ages. At least {FEWEST_FISH} are needed.")
    if all(a == b for a, b in pairs.counts):
        pooled = f" once ages from {pairs.plus_age} up are pooled" if pairs.plus_age else ""
        raise InputError(
            f'{pairs.name}: "{pairs.true_label}" and "{pairs.assigned_label}" agree for all {fish:,} fish{pooled}, '
            "so there is no ageing error to fit. Check the columns."
        )
    sample = Sample.of(pairs)
    with np.errstate(all="ignore"):
        fits = [_fit(sample, Model(*forms)) for forms in product(("normal", "gamma"), _MEANS, _SDS)]
    return Ranking(pairs, sample, sorted(fits, key=lambda fit: round(fit.aic, 6)))


def _through(form: str, ages: Floats, values: Floats) -> list[float]:
    """The b0 and b1 of a line or power curve through two points."""
    x, y = (np.log(ages), np.log(values)) if form == "power" else (ages, values)
    slope = (y[1] - y[0]) / (x[1] - x[0])
    level = y[0] - slope * x[0]
    return [np.exp(level) if form == "power" else level, slope]


def _coefficients(model: Model, ends: Floats, x: Floats) -> Floats:
    """`x` holds the bias and the log sd at the youngest and oldest ages, which are far less correlated."""
    bias, sd = x[: len(_MEANS[model.mean])], np.exp(x[len(_MEANS[model.mean]) :])
    mean = _through(model.mean, ends, ends + bias) if bias.size == 2 else [bias.sum(), 1.0]
    return np.array([*mean, *(_through(model.sd, ends, sd) if sd.size == 2 else [sd[0], 0.0])])


def _fit(sample: Sample, model: Model) -> Fitted:
    forms, ends = {model.mean, model.sd}, sample.true[[0, -1]]
    if ends[0] == ends[1] and forms & {"linear", "power"}:
        return Fitted(model, note="needs more than one true age")
    if ends[0] == 0 and ("power" in forms or model[:2] == ("gamma", "unbiased")):
        return Fitted(model, note="not defined at a true age of 0")

    def objective(x: Floats) -> float:
        return sample.objective(model, _coefficients(model, ends, x))

    errors, shares = np.array(sample.read) - sample.true[:, None], sample.counts / sample.counts.sum()
    bias, log_sd = float((shares * errors).sum()), 0.5 * math.log((shares * errors**2).sum() + 0.1)
    # Two starts, since a large plus group can hide which way the mean goes.
    starts = [
        np.array(
            [max(level, 0.5 - ends[0])] * len(_MEANS[model.mean]) + [log_sd + wider] * len(_SDS[model.sd])
        )
        for level, wider in ((bias, 0.0), (0.0, 0.7))
    ]
    x = _descend(objective, min((_descend(objective, start) for start in starts), key=objective))
    if objective(x) >= 1e300:
        return Fitted(model, note="the likelihood is not finite")
    b, steps = _coefficients(model, ends, x), 1e-3 * np.eye(x.size)
    hessian = (
        np.array(
            [
                [sum(i * k * objective(x + i * u + k * v) for i in (1, -1) for k in (1, -1)) for u in steps]
                for v in steps
            ]
        )
        / 4e-6
    )
    if not (np.isfinite(hessian).all() and np.linalg.eigvalsh(hessian)[0] > 1e-2):
        return Fitted(model, b, objective=objective(x), note="the data do not settle every coefficient")
    slopes = (
        np.array([_coefficients(model, ends, x + u) - _coefficients(model, ends, x - u) for u in steps])
        / 2e-3
    )
    spread = np.sqrt(np.diag(slopes.T @ np.linalg.solve(hessian, slopes)))
    return Fitted(model, b, np.where(np.isin(range(4), model.estimated), spread, np.nan), objective(x))


def _descend(objective: Callable[[Floats], float], start: Floats) -> Floats:
    simplex = np.vstack([start, start + 0.2 * np.eye(start.size)])
    options = {"initial_simplex": simplex, "xatol": 1e-5, "fatol": 1e-8, "maxfev": 1500}
    return np.asarray(minimize(objective, start, method="Nelder-Mead", options=options).x)
