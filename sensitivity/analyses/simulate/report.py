"""The report of a simulation test."""

from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from sensitivity.analyses.select.candidates import Model
from sensitivity.analyses.simulate.method import Median, Trial, errors_of
from sensitivity.analyses.weights.labels import label_of
from sensitivity.report import plotting
from sensitivity.report.document import Block, Card, Document, Figure, Table, number, table
from sensitivity.report.words import count

DATA = ("summary", "replicates", "errors")
_SUMMARY = ("model", "quantity", "replicates", "converged", "mre", "mre_se", "mare", "mare_se")
_ERRORS = ("replicate", "model", "quantity", "true", "estimate", "relative_error")
_FEWEST_TO_JUDGE = 10
_RELIABLE_SHARE = 0.9


def document(name: str, source: str, models: Sequence[Model], trials: Sequence[Trial]) -> Document:
    """`source` says where the data sets came from."""
    replicates = len(trials) // len(models)
    errors = {
        quantity: {m.name: found for m in models if (found := errors_of(trials, m.name, quantity))}
        for quantity in dict.fromkeys(quantity for trial in trials for quantity in trial.errors)
    }
    summary = []
    for quantity, by_model in errors.items():
        for model, values in by_model.items():
            mre, mare = Median.of(values), Median.of([abs(v) for v in values])
            row = (model, quantity, replicates, len(values), mre.value, mre.error, mare.value, mare.error)
            summary.append(dict(zip(_SUMMARY, row, strict=True)))
    blocks: list[Block] = [_card(m, [t for t in trials if t.model == m.name], summary) for m in models]
    if errors:
        shown = dict(list(errors.items())[:12])
        caption = (
            "Relative errors of the fits that converged. Bars are medians, boxes the 25th to 75th percentiles, "
            "whiskers the 10th and 90th, and circles the 5th and 95th."
        )
        draw = partial(_draw, shown, [m.name for m in models])
        blocks.append(
            Figure("errors", caption, draw, (10, min(8.5, (1.1 + 0.3 * len(models)) * -(-len(shown) // 3))))
        )
    blocks += [_convergence(models, trials), _errors(summary)]
    data: dict[str, list[dict[str, Any]]] = {
        "summary": summary,
        "replicates": [
            {
                "replicate": t.replicate,
                "model": t.model,
                "status": t.status,
                "reason": t.reason,
                "on_bound": " ".join(t.on_bound),
                "runaway": t.runaway,
            }
            for t in trials
        ],
        "errors": [
            dict(zip(_ERRORS, (t.replicate, t.model, k, t.truths[k], t.estimates[k], error), strict=True))
            for t in trials
            for k, error in t.errors.items()
        ],
    }
    subtitle = f"{count(replicates, 'simulated data set')} from {source}"
    return Document(
        f"Simulation test: {name}", subtitle, blocks, data, {"summary": _SUMMARY, "errors": _ERRORS}
    )


def _commonest_failure(trials: Sequence[Trial]) -> str:
    """One reason of the commonest kind; reasons of one kind begin with the same words."""
    reasons = [t.reason for t in trials if t.status != "ok"]
    kinds = Counter(tuple(reason.split()[:4]) for reason in reasons)
    return max(reasons, key=lambda reason: kinds[tuple(reason.split()[:4])], default="")


def _card(model: Model, trials: Sequence[Trial], summary: Sequence[dict[str, Any]]) -> Card:
    converged = sum(t.status == "ok" for t in trials)
    if all(t.status == "na" for t in trials):
        return Card(model.name, "not run", "neutral", [f"{trials[0].reason}."])
    evidence, biased = [], False
    for row in summary:
        if row["model"] == model.name and row["quantity"] in ("final_biomass", "tac"):
            clear = converged >= _FEWEST_TO_JUDGE and abs(row["mre"]) > 2 * (row["mre_se"] or np.inf)
            biased |= clear and abs(row["mre"]) >= 0.05
            evidence.append(
                f"{label_of(row['quantity'])}: the median error is {round(100 * row['mre'], 1) + 0:+.1f}%"
                f"{', more than twice its Monte Carlo error' if clear else ''}, and half of the estimates miss by "
                f"more than {row['mare']:.1%}."
            )
    if converged < len(trials):
        evidence.append(f"A typical failure: {_commonest_failure(trials)}.")
    if away := sum(bool(t.runaway) for t in trials):
        evidence.append(
            f"{away:,} ran away, and {'counts' if away == 1 else 'count'} as failed; the errors leave such fits out."
        )
    if bounded := [t.on_bound for t in trials if t.on_bound]:
        commonest = Counter(name for names in bounded for name in names).most_common(1)[0][0]
        evidence.append(
            f"{len(bounded):,} of those that converged ended on a bound, such as that of {commonest}, which is then not determined."
        )
    if divergent := sum((t.divergent_share or 0) > 0.01 for t in trials if t.status == "ok"):
        evidence.append(f"In {divergent} of those that converged, over 1% of the draws diverged.")
    few = 0 < converged < _FEWEST_TO_JUDGE
    doubtful = biased or few or converged < _RELIABLE_SHARE * len(trials)
    return Card(
        model.name,
        f"{converged:,} of {len(trials):,} converged",
        "bad" if not converged else "warning" if doubtful else "good",
        evidence,
        "These are too few to judge by. Raise --replicates." if few else "",
    )


def _convergence(models: Sequence[Model], trials: Sequence[Trial]) -> Table:
    rows = []
    for model in models:
        converged = [t.status == "ok" for t in trials if t.model == model.name]
        rows.append(
            [model.name, model.description, sum(converged), number(100 * sum(converged) / len(converged), 1)]
        )
    return table(
        "convergence",
        "How often each model converged.",
        ["Model", "Description", "Converged", "Rate (%)"],
        rows,
    )


def _errors(summary: Sequence[dict[str, Any]]) -> Table:
    return table(
        "errors",
        "Median relative error (MRE) and median absolute relative error (MARE), each with its Monte Carlo standard error.",
        ["Quantity", "Model", "Fits", "MRE", "MRE SE", "MARE", "MARE SE"],
        [
            [
                label_of(row["quantity"]),
                row["model"],
                row["converged"],
                *(number(row[k], 3) for k in _SUMMARY[4:]),
            ]
            for row in summary
        ],
        notes=[
            "A relative error is (estimate - true) / true. Fits that failed or ran away, and true values of 0, are left out."
        ],
        empty="No fit converged.",
    )


def _draw(errors: dict[str, dict[str, list[float]]], models: list[str], figure: Any) -> None:
    across = min(3, len(errors))
    for i, (quantity, by_model) in enumerate(errors.items()):
        axes = figure.add_subplot(-(-len(errors) // across), across, i + 1)
        for model, values in by_model.items():
            p5, p10, p25, p50, p75, p90, p95 = np.percentile(values, [5, 10, 25, 50, 75, 90, 95])
            y = models.index(model)
            colour = plotting.COLOURS[y % 6]
            axes.plot([p10, p90], [y, y], color=colour, linewidth=1)
            axes.barh(y, p75 - p25, 0.55, p25, facecolor="white", edgecolor=colour, zorder=2)
            axes.plot([p50, p50], [y - 0.27, y + 0.27], color=colour, linewidth=2, solid_capstyle="butt")
            axes.plot([p5, p95], [y, y], "o", color=colour, markersize=3, markerfacecolor="white")
        axes.axvline(0, color=plotting.GREY, linestyle=":")
        axes.set_yticks(
            range(len(models)), [plotting.short(m, 18) if i % across == 0 else "" for m in models]
        )
        axes.set(title=plotting.short(label_of(quantity), 34), ylim=(len(models) - 0.4, -0.6))
        axes.locator_params(axis="x", nbins=6)
    figure.supxlabel("Relative error", fontsize=9)
