"""The report of ageing error models fitted to paired ages."""

import json
import math
from functools import partial
from typing import Any

import numpy as np

from sensitivity.analyses.ageing.method import COEFFICIENTS, Fitted, Ranking
from sensitivity.report import plotting
from sensitivity.report.document import BLANK, Block, Card, Cell, Document, Figure, Table, number, table
from sensitivity.report.words import count

SETTINGS_FILE = "ageing_error.toml"


def settings_text(ranking: Ranking) -> str:
    lines = [f"{key} = {json.dumps(value)}" for key, value in ranking.fits[0].settings.items()]
    return "\n".join(
        ["# The model with the lowest AIC. Add it at the end of unit.toml.", "[[ageing_error]]", *lines, ""]
    )


def document(ranking: Ranking) -> Document:
    pairs = ranking.pairs
    blocks: list[Block] = [
        _card(ranking),
        Figure(
            "paired-ages",
            "The area of a circle is the number of fish. The line is the best model's mean, and the band two sds about it.",
            partial(_draw, ranking),
            (7, 5),
        ),
        _models(ranking),
        _at_age(ranking),
    ]
    pooled = f"; ages from {pairs.plus_age} up are pooled" if pairs.plus_age else ""
    subtitle = f'{pairs.name}: "{pairs.true_label}" is taken as true, and "{pairs.assigned_label}" as assigned{pooled}'
    return Document("Ageing error", subtitle, blocks, {"models": _records(ranking)})


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _records(ranking: Ranking) -> list[dict[str, Any]]:
    return [
        fit.model._asdict()
        | {name: _finite(b) for name, b in zip(COEFFICIENTS, fit.b, strict=True)}
        | {f"{name}_se": _finite(se) for name, se in zip(COEFFICIENTS, fit.standard_errors, strict=True)}
        | {
            "parameters": len(fit.model.estimated),
            "objective": _finite(fit.objective),
            "aic": _finite(fit.aic),
        }
        | {"delta_aic": _finite(fit.aic - ranking.fits[0].aic), "weight": float(weight), "note": fit.note}
        for fit, weight in zip(ranking.fits, ranking.weights, strict=True)
    ]


def _coefficient(fit: Fitted, i: int) -> Cell:
    if i not in fit.model.estimated or not math.isfinite(fit.objective):
        return BLANK
    shown, error = number(float(fit.b[i]), 2), number(float(fit.standard_errors[i]), 2)
    return Cell(shown.value, shown.text, 2, f" ({error.text})" if error.text else "")


def _models(ranking: Ranking) -> Table:
    noted = any(fit.note for fit in ranking.fits)
    rows = [
        [*fit.model, *(_coefficient(fit, i) for i in range(4)), number(fit.aic - ranking.fits[0].aic, 2)]
        + [number(float(weight), 2), *[fit.note] * noted]
        for fit, weight in zip(ranking.fits, ranking.weights, strict=True)
    ]
    headings = [
        "Distribution",
        "Mean",
        "Sd",
        "Mean b0",
        "Mean b1",
        "Sd b0",
        "Sd b1",
        "AIC above best",
        "Weight",
    ]
    return table(
        "models",
        "Models of the assigned age, the lowest AIC first, with standard errors in brackets.",
        headings + ["Note"] * noted,
        rows,
        notes=[
            "Linear is b0 + b1 x true age, and power is b0 x true age to the power b1. Weights are Akaike's."
        ],
    )


def _at_age(ranking: Ranking) -> Table:
    sample, best, plus_age = ranking.sample, ranking.fits[0], ranking.pairs.plus_age
    read, rows = np.array(sample.read), []
    for age, seen, chances in zip(
        sample.true, sample.counts, sample.chances(best.model, best.b), strict=True
    ):
        both = (seen / seen.sum(), chances)
        rows.append(
            [f"{age:g}{'+' * bool(age == plus_age)}", int(seen.sum())]
            + [number(float(shares @ read), 2) for shares in both]
            + [number(100 * float(shares @ (read == age)), 0) for shares in both]
        )
    return table(
        "fit-at-age",
        "The best model beside the data, at each true age.",
        [
            "True age",
            "Fish",
            "Mean assigned age",
            "Predicted mean",
            "Assigned correctly (%)",
            "Predicted correct (%)",
        ],
        rows,
    )


def _card(ranking: Ranking) -> Card:
    best, sample, pairs = ranking.fits[0], ranking.sample, ranking.pairs
    ends = sample.true[[0, -1]]
    mean, sd = best.model.moments(best.b, ends)

    def across(values: Any, form: str) -> str:
        young, old = (format(round(value, 2) + 0, form) for value in values)
        return (
            f"{young} years"
            if young == old
            else f"{young} years at age {ends[0]:g} and {old} at age {ends[1]:g}"
        )

    fish, close = int(sample.counts.sum()), sum(fit.aic - best.aic < 2 for fit in ranking.fits[1:])
    agreed = sum(n for (a, b), n in pairs.counts.items() if a == b)
    bias = "no bias" if best.model.mean == "unbiased" else f"a bias of {across(mean - ends, '+.2f')}"
    pooled = f", with ages from {pairs.plus_age} up pooled" if pairs.plus_age else ""
    evidence = [
        f'"{pairs.assigned_label}" agrees with "{pairs.true_label}", taken as the true age, for {100 * agreed / fish:.0f}% of {fish:,} fish{pooled}.',
        f"The best model has {bias}, and an sd of {across(sd, '.2f')}.",
        *(
            [f"The data support {count(close, 'other model')} nearly as well (AIC within 2)."]
            if close
            else []
        ),
        *([f"Treat its values with care: {best.note}. More fish would help."] if best.note else []),
        *pairs.notes,
    ]
    inline = ", ".join(f"{key} = {json.dumps(value)}" for key, value in best.settings.items())
    step = f"To use it, add the section in {SETTINGS_FILE} to unit.toml: {inline}."
    badge = f"{best.model.distribution}, {best.model.mean} mean, {best.model.sd} sd".replace(
        "bias mean", "bias"
    )
    return Card(pairs.name, badge, "warning" if best.note else "neutral", evidence, step)


def _draw(ranking: Ranking, figure: Any) -> None:
    axes, best, pairs = figure.subplots(), ranking.fits[0], ranking.pairs
    (true, read), fish = np.transpose(list(pairs.counts)), np.array(list(pairs.counts.values()))
    ages = np.linspace(true.min(), true.max(), 50)
    mean, sd = best.model.moments(best.b, ages)
    axes.fill_between(ages, mean - 2 * sd, mean + 2 * sd, color=plotting.VERMILION, alpha=0.12, linewidth=0)
    largest = min(400, (250 / (np.ptp([*true, *read]) + 2)) ** 2)
    axes.scatter(
        true, read, np.maximum(3, largest * fish / fish.max()), color=plotting.BLUE, alpha=0.7, linewidths=0
    )
    axes.plot(ages, mean, color=plotting.VERMILION, label="Best model")
    axes.plot(ages, ages, ":", color=plotting.GREY, label="Agreement")
    axes.set(
        xlabel=f"True age ({plotting.short(pairs.true_label)})",
        ylabel=f"Assigned age ({plotting.short(pairs.assigned_label)})",
    )
    plotting.whole_numbers(axes.xaxis, 12)
    plotting.whole_numbers(axes.yaxis, 12)
    axes.legend(loc="upper left")
