"""Pictures of the rankings."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from sensitivity.analyses.explore.method import Exploration
from sensitivity.analyses.explore.methods.ranking import TOP, Ranking
from sensitivity.arrays import Floats, Mask
from sensitivity.report import plotting
from sensitivity.report.document import Figure

_MOST_ROWS = 25


def overview(found: Exploration) -> Figure:
    ranked = {name: findings for name, findings in found.findings.items() if findings.rankings}
    ranks = np.array([findings.mean_ranks for findings in ranked.values()]).T
    matters = np.array([np.isin(range(len(ranks)), f.leaders(len(ranks))) for f in ranked.values()]).T
    shown = np.argsort(np.where(matters, ranks, len(ranks)).mean(axis=1), kind="stable")[:_MOST_ROWS]
    rows, columns = [found.factors[i].label for i in shown], [found.quantities[name].label for name in ranked]
    return Figure(
        "overview",
        "Each factor's rank for each quantity, averaged over the methods; 1 matters most. A cell is blank "
        "where most methods find little or no effect.",
        partial(_draw_overview, ranks[shown], matters[shown], rows, columns),
        (min(10, 3.5 + 0.6 * len(columns)), 1.2 + 0.21 * len(rows)),
    )


def _draw_overview(ranks: Floats, matters: Mask, rows: list[str], columns: list[str], figure: Any) -> None:
    axes = figure.subplots()
    axes.imshow(np.where(matters, ranks, np.nan), cmap="Blues_r", vmin=0, vmax=TOP + 3, aspect="auto")
    for i, j in np.argwhere(matters):
        colour = "white" if ranks[i, j] < 5 else "black"
        axes.text(j, i, f"{ranks[i, j]:.1f}", ha="center", va="center", color=colour, fontsize=8)
    axes.set_yticks(range(len(rows)), map(plotting.short, rows))
    axes.set_xticks(range(len(columns)), [plotting.short(c, 20) for c in columns], rotation=35, ha="right")


def by_method(found: Exploration, quantity: str) -> Figure:
    findings = found.findings[quantity]
    shown = findings.order[:TOP]
    panels = {
        (design.label, design.measure): findings.rankings[design.key]
        for design in found.designs
        if design.key in findings.rankings
    }
    return Figure(
        f"ranking-{quantity}",
        f"{found.quantities[quantity].label}: the leading factors by each method's own measure, with 95% "
        "intervals where the method samples. Grey marks an effect that is small or may be chance.",
        partial(_draw_methods, panels, shown, [found.factors[i].label for i in shown]),
        (min(10, 3 + 2 * len(panels)), 1.2 + 0.21 * len(shown)),
    )


def _draw_methods(
    panels: Mapping[tuple[str, str], Ranking], shown: Sequence[int], labels: list[str], figure: Any
) -> None:
    labels = [plotting.short(label, 32) for label in labels]
    left = 0.3 + 0.07 * max(map(len, labels))
    row = plotting.grid(figure, 1, len(panels), (left, 0.2, 0.35, 0.7), (0.25, 0))[0]
    for axes, ((method, measure), ranking) in zip(row, panels.items(), strict=True):
        places = range(len(shown))
        axes.barh(
            places, ranking.value[shown], color=np.where(ranking.material[shown], plotting.BLUE, "#BBBBBB")
        )
        if ranking.interval:
            axes.hlines(places, *(end[shown] for end in ranking.interval), color="black", linewidth=1)
        for place in np.flatnonzero(np.isnan(ranking.value[shown])):
            axes.text(0, place, " fc", va="center")
        axes.axvline(0, color=plotting.GREY, linewidth=0.6)
        axes.set_yticks(places if axes is row[0] else [], labels if axes is row[0] else [])
        axes.set(ylim=(len(shown) - 0.5, -0.5), xlabel=plotting.wrapped(measure, 16))
        axes.locator_params(axis="x", nbins=2)
        axes.xaxis.set_major_formatter(_tick)
        plotting.title(axes, method)


def _tick(value: float, _: Any = None) -> str:
    return (
        f"{value:.2g}".replace("e+", "e")
        if abs(value) >= 1e12 or 0 < abs(value) < 1e-3
        else plotting.compact(value)
    )
