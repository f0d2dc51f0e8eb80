"""Figures of what moves each quantity: a tornado for each unit, and a heat map across units."""

import re
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sensitivity.analyses.battery.report.tables import MARKS, rows_of
from sensitivity.analyses.battery.results import Outcome, UnitResult
from sensitivity.report import plotting
from sensitivity.report.document import Figure
from sensitivity.scenarios.generate import Scenario

_TORNADO_ROWS = 12
_SIDE_PANELS = 7
_MAP_ROWS = 24
_MAP_UNITS = 14
_SHADES = (1, 5, 10, 25, 50)  # percent
_RAISED = {label: mark.translate(str.maketrans("abhs", "ᵃᵇʰˢ")) for label, mark in MARKS.items()}


class _Bar(NamedTuple):
    row: int
    side: str
    effects: list[float | None]  # by panel
    mark: str  # of another minimum, or "fc" or "runaway"


class _Panel(NamedTuple):
    label: str
    error: float | None  # the baseline's, in percent


def tornado(unit: UnitResult) -> Figure | None:
    others = [name for name in unit.quantities if name != unit.headline][-_SIDE_PANELS:]
    names, rows = [unit.headline, *others], rows_of(unit.outcomes[1:])
    row_of = {outcome.scenario.id: key for key, sides in rows.items() for outcome in sides.values()}

    def leading(name: str, most: int) -> list[tuple[int, str]]:
        ranked = unit.largest_effects(len(unit.outcomes), name)
        return list(dict.fromkeys(row_of[outcome.scenario.id] for outcome, _ in ranked))[:most]

    chosen = list(
        dict.fromkeys([*leading(unit.headline, _TORNADO_ROWS), *(k for n in others for k in leading(n, 1))])
    )
    if not chosen:
        return None
    bars = [
        _Bar(
            i,
            side,
            [unit.effect(o.fit, name) for name in names],
            "fc" if o.fit.status == "fc" else "runaway" if unit.ran_away(o.fit) else _RAISED.get(o.flag, ""),
        )
        for i, key in enumerate(chosen)
        for side, o in rows[key].items()
    ]
    panels = []
    for name in names:
        error, value = unit.baseline.standard_errors.get(name), unit.baseline.quantities.get(name)
        panels.append(
            _Panel(unit.quantities[name].label, 100 * error / abs(value) if error and value else None)
        )
    caption = (
        f"{unit.name}: the changes that move the {panels[0].label} most, and the leading change for each other quantity. "
        "A bar that runs off its scale ends in an arrow. A minimum that several changes reach is shown once; "
        "letters are those of the tables."
    )
    draw = partial(_draw_tornado, unit.name, [label for _, label in chosen], panels, bars)
    return Figure(f"tornado-{unit.folder}", caption, draw, (10, 1.35 + 0.29 * len(chosen)))


def scale_limit(effects: Sequence[float]) -> float:
    """The end of an axis, set so that a few huge effects cannot flatten the rest."""
    sizes = sorted((abs(effect) for effect in effects if abs(effect) >= 0.05), reverse=True) or [1.0]
    return max(1.0, min(sizes[0], max(60.0, 4 * sizes[len(sizes) // 2]), 150.0))


def _percent(value: float) -> str:
    return f"{value:+,.0f}" if abs(value) >= 99.95 else f"{value:+.1f}" if abs(value) >= 0.05 else "0.0"


def _draw_tornado(name: str, labels: list[str], panels: list[_Panel], bars: list[_Bar], figure: Any) -> None:
    from matplotlib.collections import PolyCollection
    from matplotlib.patches import Patch

    colours = {"+": plotting.BLUE, "-": plotting.ORANGE}
    widths = [3.2] + [1.0] * (len(panels) - 1)
    grid = plotting.grid(figure, 1, len(panels), (2.45, 0.1, 0.42, 0.72), (0.12, 0), width_ratios=widths)[0]
    for k, (axes, panel) in enumerate(zip(grid, panels, strict=True)):
        shown = [(bar, effect) for bar in bars if (effect := bar.effects[k]) is not None]
        limit = scale_limit([effect for _, effect in shown])
        if panel.error and k == 0:
            axes.axvspan(-panel.error, panel.error, color="#e8e8e8", linewidth=0, zorder=0)
        boxes = []
        for bar, effect in shown:
            y, end = _height(bar), float(np.clip(effect, -limit, limit))
            tip = end * (1.1 if abs(effect) > limit else 1)
            boxes.append([(0, y - 0.2), (end, y - 0.2), (tip, y), (end, y + 0.2), (0, y + 0.2)])
            if k == 0:
                words = f" {_percent(effect)}{bar.mark} "
                axes.text(tip, y, words, ha="left" if effect >= 0 else "right", va="center", fontsize=7)
            elif abs(effect) > limit:
                axes.text(
                    0,
                    y,
                    f" {_percent(effect)} ",
                    ha="right" if effect > 0 else "left",
                    va="center",
                    fontsize=6,
                )
        for bar in (bar for bar in bars if bar.mark in ("fc", "runaway") and k == 0):
            axes.text(0, _height(bar), f" {bar.mark}", va="center", fontsize=7)
        axes.add_collection(
            PolyCollection(boxes, facecolors=[colours[bar.side] for bar, _ in shown], linewidths=0)
        )
        axes.hlines(
            np.arange(len(labels) - 1) + 0.5,
            -2 * limit,
            2 * limit,
            color="#d8d8d8",
            linewidth=0.5,
            zorder=0.5,
        )
        axes.axvline(0, color="black", linewidth=0.7)
        longest = max((len(_percent(effect)) for _, effect in shown), default=0)
        reach = limit * (max(1.6, 1.1 + 0.12 * longest) if k == 0 else 1.25)
        tick = float(f"{0.75 * limit:.0e}")
        axes.set(xlim=(-reach, reach), ylim=(len(labels) - 0.5, -0.5), yticks=[])
        axes.set_xticks([-tick, 0, tick], [f"{-tick:g}", "0" if k == 0 else "", f"{tick:g}"])
        axes.tick_params(labelsize=7.5)
        axes.spines["left"].set_visible(False)
        plotting.title(
            axes, plotting.wrapped(panel.label, 30 if k == 0 else 9), fontsize=9.5 if k == 0 else 8.5
        )
    for i, label in enumerate(labels):
        grid[0].text(
            -0.02,
            i,
            plotting.wrapped(label, 38),
            transform=grid[0].get_yaxis_transform(),
            ha="right",
            va="center",
            fontsize=8,
            linespacing=1,
        )
    figure.text(0.005, 1 - 0.06 / figure.get_figheight(), plotting.wrapped(name, 28), va="top", weight="bold")
    keys = [
        Patch(color=colours["+"], label="+ (increased, widened or set)"),
        Patch(color=colours["-"], label="- (decreased or narrowed)"),
    ]
    keys += [Patch(color="#e8e8e8", label="one standard error of the baseline")] if panels[0].error else []
    figure.legend(
        handles=keys, loc="lower center", bbox_to_anchor=(0.6, 0), ncols=3, borderaxespad=0, fontsize=8
    )
    figure.text(0.6, 0.33 / figure.get_figheight(), "Difference from the baseline (%)", ha="center")


def _height(bar: _Bar) -> float:
    return bar.row + (-0.21 if bar.side == "+" else 0.21)


def heat_maps(units: Sequence[UnitResult]) -> list[Figure]:
    """The larger of each row's two effects on the headline quantity, for each unit."""
    units = [unit for unit in units if unit.baseline.ok and not unit.ran_away(unit.baseline)]
    by_kind = len({_fleets(unit) for unit in units}) > 1
    cells: dict[tuple[int, str], dict[str, tuple[float, str]]] = {}
    labels: dict[tuple[str, str], tuple[int, str]] = {}
    for unit in units:
        grouped: dict[tuple[int, str], list[Outcome]] = {}
        for key, sides in rows_of(unit.outcomes[1:]).items():
            if by_kind and (kind := _kind(next(iter(sides.values())).scenario)):
                key = labels.setdefault(kind[:2], (0, kind[2]))
            grouped.setdefault(key, []).extend(sides.values())
        for key, outcomes in grouped.items():
            cells.setdefault(key, {})[unit.name] = _larger(unit, outcomes)

    def felt(key: tuple[int, str]) -> tuple[int, float]:
        sizes = [size for size, _ in cells[key].values() if size >= 0]
        return sum(size >= _SHADES[0] for size in sizes), float(np.median(sizes or [0]))

    ranked = [key for key in sorted(cells, key=felt, reverse=True) if felt(key)[0]]
    # A unit unlike the others would otherwise have no row of its own.
    own = {max(ranked, key=lambda key: cells[key].get(u.name, (-1.0, ""))[0]) for u in units if ranked}
    rows = [key for i, key in enumerate(ranked) if i < _MAP_ROWS or key in own]
    headline = " or ".join(dict.fromkeys(unit.quantities[unit.headline].label for unit in units))
    caption = (
        f"Percent difference in the {headline}: the larger of each change's two directions. The changes that move the "
        f"most units by 1% or more stand first, so a row that is dark all across is a process "
        f"to which every unit is sensitive. The first {_MAP_ROWS} are shown, and each unit's largest. Letters are those of the tables."
    )
    caption += (
        " The units have different fleets, so a row shows the largest effect among a unit's fleets, or its surveys."
        * by_kind
    )
    figures = []
    for first in range(0, len(units) if rows else 0, _MAP_UNITS):
        names = [unit.name for unit in units[first : first + _MAP_UNITS]]
        values = [[cells[key].get(name, (-1.0, "")) for name in names] for key in rows]
        draw = partial(_draw_map, [label for _, label in rows], names, values)
        size = (
            min(10, 4.6 + 1.2 * len(names)),
            max(2.6, (0.65 if len(names) <= 5 else 1.5) + 0.21 * len(rows)),
        )
        figures.append(Figure("heat-map", caption, draw, size))
    return figures


def _fleets(unit: UnitResult) -> frozenset[str]:
    subjects = (o.scenario.subject.split(".") for o in unit.applicable)
    return frozenset(parts[1] for parts in subjects if parts[0] in ("fleets", "surveys") and parts[1:])


def _kind(scenario: Scenario) -> tuple[str, str, str] | None:
    """A change to one fleet or survey, as it would be to any: its target, its operation and a label."""
    section, key, rest = (*scenario.subject.split(".", 2), "", "")[:3]
    if section not in ("fleets", "surveys") or key in ("", "*"):
        return None
    operation = next((end for end in ("bounds", "initial value", "= 1.0") if scenario.row.endswith(end)), "")
    label = re.sub(rf"^(Survey )?{re.escape(key)}\b", section[:-1].capitalize(), scenario.row)
    return f"{section}.{rest}", operation, label


def _larger(unit: UnitResult, outcomes: list[Outcome]) -> tuple[float, str]:
    """A cell's size, or -1 without one, and its text."""
    found = [(effect, o) for o in outcomes if (effect := unit.effect(o.fit)) is not None]
    if any(unit.ran_away(o.fit) for o in outcomes):
        return -1.0, "runaway"
    if not found:
        return -1.0, "fc" if any(o.fit.status == "fc" for o in outcomes) else "" if any(
            o.fit.ok for o in outcomes
        ) else "na"
    effect, outcome = max(found, key=lambda pair: round(abs(pair[0]), 4))
    return abs(effect), _percent(effect) + _RAISED.get(outcome.flag, "")


def _draw_map(labels: list[str], names: list[str], cells: list[list[tuple[float, str]]], figure: Any) -> None:
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    shades = ["#ffffff", "#f1f5fa", "#d0e1f2", "#94c4df", "#4a98c9", "#1764ab", "#08306b"]
    level = np.digitize([[size for size, _ in row] for row in cells], [0, *_SHADES])
    upright = len(names) <= 5
    axes = plotting.grid(figure, 1, 1, (2.85, 1.15, 0.55 if upright else 1.4, 0.1))[0][0]
    axes.pcolormesh(level, cmap=ListedColormap(shades), vmin=-0.5, vmax=6.5, edgecolors="white", linewidth=1)
    axes.set(ylim=(len(labels), 0))
    axes.axis("off")
    for i, (label, row) in enumerate(zip(labels, cells, strict=True)):
        axes.text(-0.05, i + 0.5, plotting.short(label, 46), ha="right", va="center", fontsize=8)
        for k, (_, words) in enumerate(row):
            colour = "white" if level[i, k] >= 5 else "#666666" if level[i, k] == 0 else "black"
            axes.text(
                k + 0.5,
                i + 0.54,
                words,
                ha="center",
                va="center",
                fontsize=8 if len(names) < 7 else min(6.5, 42 / max(1, len(words))),
                color=colour,
            )
    for k, name in enumerate(names):
        if upright:
            axes.text(k + 0.5, -0.2, plotting.wrapped(name, 17, 3), ha="center", va="bottom", fontsize=8)
        else:
            axes.text(
                k + 0.5, -0.2, plotting.short(name, 26), rotation=50, rotation_mode="anchor", fontsize=8
            )
    ranges = ["under 1%", *(f"{a}-{b}%" for a, b in zip(_SHADES, _SHADES[1:], strict=False)), "over 50%"]
    keys = [Patch(color=shade, label=words) for shade, words in zip(shades[1:], ranges, strict=True)]
    figure.legend(handles=keys, loc="lower right", title="Size of effect", fontsize=8, title_fontsize=8)
