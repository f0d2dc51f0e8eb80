"""The report of a likelihood profile."""

from functools import partial
from typing import Any

from sensitivity.analyses.profile.limits import CUTOFFS, Limit
from sensitivity.analyses.profile.method import Profile, lowest_point
from sensitivity.analyses.runaway import ran_away
from sensitivity.report import plotting
from sensitivity.report.document import (
    RUNAWAY,
    Block,
    Card,
    Cell,
    Document,
    Figure,
    Table,
    number,
    table,
    text,
)
from sensitivity.report.words import count

CUTOFF = CUTOFFS[95]
_LIMITS = ("parameter", "level", "side", "value", "open", "why_open", "furthest_inside")


def document(profile: Profile) -> Document:
    points = list(zip(profile.values, profile.fits, strict=True))
    components = list(dict.fromkeys(name for fit in profile.fits if fit.ok for name in fit.components))
    origin = _origin(profile)
    above = "the baseline" if profile.baseline.ok else "the lowest point"
    overview = table(
        "profile",
        f"The best fit with {profile.parameter} held at each value.",
        [
            "Value",
            "Objective",
            f"Above {above}",
            *map(plotting.with_unit, profile.quantities.values()),
            "Note",
        ],
        [
            [
                number(value, 4),
                number(fit.objective, 2) if fit.ok else text("fc", fit.reason),
                number(fit.value - origin, 2) if fit.ok else None,
                *(
                    RUNAWAY
                    if ran_away(fit, profile.baseline)
                    else fit.quantities.get(name)
                    if fit.ok
                    else None
                    for name in profile.quantities
                ),
                "below the baseline" if profile.below_baseline(fit) else fit.reason,
            ]
            for value, fit in points
        ],
    )
    by_component = table(
        "components",
        "Each component of the objective, above its own lowest value along the profile.",
        ["Value", *components],
        [
            [
                number(value, 4),
                *(number(_rise(profile, name, fit.components.get(name)), 2) for name in components),
            ]
            for value, fit in points
            if fit.ok
        ],
    )
    figures = [
        Figure(
            "profile",
            f"The objective above {above}, and each component above its own lowest value. Values "
            f"below the dotted line, {CUTOFF:.2f} above the lowest fit, form an approximate 95% interval.",
            partial(_draw_objective, profile, components),
            (10, 4.2),
        ),
        Figure(
            "quantities",
            "The tracked quantities along the profile.",
            partial(_draw_quantities, profile),
            (10, min(6.3, 2.1 * -(-len(profile.quantities) // 4))),
        ),
    ]
    records = [
        {"parameter": profile.parameter, "value": value, "status": fit.status, "reason": fit.reason}
        | {"objective": fit.objective, "below_baseline": profile.below_baseline(fit)}
        | {"runaway": ran_away(fit, profile.baseline)}
        | {name: fit.quantities.get(name) if fit.ok else None for name in profile.quantities}
        | {name: fit.components.get(name) if fit.ok else None for name in components}
        for value, fit in points
    ]
    blocks: list[Block] = [
        _card(profile),
        *(figures if any(fit.ok for fit in profile.fits) else []),
        _limits(profile),
        overview,
        by_component,
    ]
    title = f"Likelihood profile: {profile.unit}"
    return Document(
        title,
        f"{profile.label} ({profile.parameter})",
        blocks,
        {"profile": records, "limits": _limit_records(profile)},
        {"limits": _LIMITS},
    )


def _origin(profile: Profile) -> float:
    lowest = min((fit.value for fit in profile.fits if fit.ok), default=0.0)
    return profile.baseline.value if profile.baseline.ok else lowest


def _rise(profile: Profile, name: str, value: float | None) -> float | None:
    values = [fit.components[name] for fit in profile.fits if fit.ok and name in fit.components]
    return None if value is None else value - min(values)


def _card(profile: Profile) -> Card:
    points = list(zip(profile.values, profile.fits, strict=True))
    failed = sum(not fit.ok for fit in profile.fits)
    failures = [f"{failed} of {count(len(points), 'point')} failed to converge."] if failed else []
    if not profile.baseline.ok:
        evidence = [f"The baseline did not converge: {profile.baseline.reason}.", *failures]
        return Card(
            profile.unit,
            "baseline not converged",
            "bad",
            evidence,
            "Start the unit from the lowest point, if one converged.",
        )
    if below := [(value, fit) for value, fit in points if profile.below_baseline(fit)]:
        value, fit = min(below, key=lambda pair: pair[1].value)
        evidence = [
            f"The profile is below the baseline at {len(below)} of {count(len(points), 'point')}, by up to "
            f"{profile.baseline.value - fit.value:.2f} at {profile.parameter} = {value:.4g}.",
            *_at_the_edge(profile),
            *_interval(profile),
            *failures,
        ]
        step = 'If this parameter is fixed, reconsider its value. Otherwise use "sensitivity run", which searches for the best minimum.'
        return Card(profile.unit, "below the baseline", "bad", evidence, step)
    if failed == len(points):
        return Card(
            profile.unit, "no point converged", "bad", failures, "Narrow the range with --from and --to."
        )
    evidence = [f"No point is below the baseline, where {profile.parameter} is {_shown(profile.estimate)}."]
    evidence += [*_interval(profile), *failures]
    if away := sum(bool(ran_away(fit, profile.baseline)) for fit in profile.fits):
        evidence.append(f"At {count(away, 'point')} the population has run away.")
    if any(limit.why_open for limit in profile.limits[95]):
        return Card(profile.unit, "no lower point, but a limit is not determined", "warning", evidence)
    return Card(profile.unit, "no lower point", "good", evidence)


def _shown(value: float | None) -> str:
    return f"{value:.4g}" if value is not None and abs(value) < 1000 else number(value).text


def _at_the_edge(profile: Profile) -> list[str]:
    lowest, fitted = (
        lowest_point(profile),
        [v for v, f in zip(profile.values, profile.fits, strict=True) if f.ok],
    )
    if lowest is None or lowest.value not in (fitted[0], fitted[-1]):
        return []
    way = "lower" if lowest.value == fitted[0] else "higher"
    return [
        f"The best value is not determined: the lowest point is at the edge of the range, and it may be {way}."
    ]


def _interval(profile: Profile) -> list[str]:
    low, high = profile.limits[95]
    ends = [
        f"an open {side} limit (not determined: {way} than {_shown(limit.value)}, but {limit.why_open})"
        if limit.why_open
        else _shown(limit.value)
        for limit, side, way in ((low, "lower", "lower"), (high, "upper", "higher"))
    ]
    found = [f"The 95% interval runs from {ends[0]} to {ends[1]}."]
    lowest = lowest_point(profile)
    assert lowest is not None
    if profile.parameter != profile.headline:
        inside = [
            fit.quantities
            for fit in [lowest.fit, *profile.fits]
            if fit.ok and fit.value <= lowest.fit.value + CUTOFF and not ran_away(fit, profile.baseline)
        ]
        values = [
            q[profile.headline] for q in [*inside, low.quantities, high.quantities] if profile.headline in q
        ]
        headline = profile.quantities[profile.headline]
        span = f"{number(min(values)).text} to {number(max(values)).text} {headline.unit}".rstrip()
        more = ", and may go further" if low.why_open or high.why_open else ""
        found.append(f"Within it the {headline.label} runs from {span}{more}.")
    return found


def _ends(profile: Profile) -> list[tuple[int, str, Limit]]:
    return [
        (level, side, limit)
        for level, pair in profile.limits.items()
        for side, limit in zip(("lower", "upper"), pair, strict=True)
    ]


def _limits(profile: Profile) -> Table:
    headline = profile.quantities[profile.headline]
    rows = [
        [
            f"{level}%",
            side,
            text("not determined"),
            None,
            f"Open beyond {_shown(limit.value)}: {limit.why_open}.",
        ]
        if limit.why_open
        else [
            f"{level}%",
            side,
            Cell(limit.value, _shown(limit.value), 4),
            limit.quantities.get(profile.headline),
            "",
        ]
        for level, side, limit in _ends(profile)
    ]
    caption = (
        f"Where the curve rises {CUTOFFS[90]:.3f} (90%) and {CUTOFFS[95]:.3f} (95%) above its lowest point."
    )
    headings = ["Interval", "Limit", "Value", f"{plotting.with_unit(headline)} there", "Note"]
    return table("limits", caption, headings, rows, empty="No fit converged.")


def _limit_records(profile: Profile) -> list[dict[str, Any]]:
    records = []
    for level, side, limit in _ends(profile):
        value, furthest = (None, limit.value) if limit.why_open else (limit.value, None)
        row = (profile.parameter, level, side, value, bool(limit.why_open), limit.why_open, furthest)
        there = {name: None if limit.why_open else limit.quantities.get(name) for name in profile.quantities}
        records.append(dict(zip(_LIMITS, row, strict=True)) | there)
    return records


def _along(profile: Profile, values: Any) -> list[float]:
    """With gaps where a point failed."""
    return [
        v if fit.ok and v is not None else float("nan") for fit, v in zip(profile.fits, values, strict=True)
    ]


def _draw_objective(profile: Profile, components: list[str], figure: Any) -> None:
    axes, origin = figure.subplots(), _origin(profile)
    rises = {
        name: _along(profile, [_rise(profile, name, f.components.get(name)) for f in profile.fits])
        for name in components
    }
    largest = sorted(components, key=lambda name: -max(v for v in rises[name] if v == v))[:12]
    for i, name in enumerate(largest):
        style = {"color": plotting.COLOURS[i % 6], "linestyle": plotting.DASHES[1 + i // 6]}
        axes.plot(profile.values, rises[name], linewidth=1.3, label=plotting.short(name), **style)
    axes.plot(
        profile.values,
        _along(profile, [f.value - origin for f in profile.fits]),
        "o-",
        color="black",
        label="Total",
    )
    below = [
        (v, f.value - origin)
        for v, f in zip(profile.values, profile.fits, strict=True)
        if profile.below_baseline(f)
    ]
    if below:
        axes.plot(
            *zip(*below, strict=True),
            "v",
            color=plotting.VERMILION,
            markersize=10,
            label="Below the baseline",
        )
    if profile.estimate is not None:
        axes.plot([profile.estimate], [0], "*", color=plotting.ORANGE, markersize=13, label="Baseline")
    lowest = min(origin, *(fit.value for fit in profile.fits if fit.ok))
    axes.axhline(lowest - origin + CUTOFF, color=plotting.GREY, linestyle=":")
    axes.set(xlabel=plotting.short(profile.parameter, 70), ylabel="Change in negative log-likelihood")
    figure.legend(loc="outside right upper")


def _draw_quantities(profile: Profile, figure: Any) -> None:
    across = min(4, len(profile.quantities))
    down = -(-len(profile.quantities) // across)
    for i, (name, quantity) in enumerate(profile.quantities.items(), 1):
        axes = figure.add_subplot(down, across, i)
        values = [
            None if ran_away(fit, profile.baseline) else fit.quantities.get(name) for fit in profile.fits
        ]
        axes.plot(profile.values, _along(profile, values), ".-")
        axes.set_title(plotting.short(plotting.with_unit(quantity), 28))
        axes.yaxis.set_major_formatter(plotting.compact)
        axes.locator_params(nbins=4)
    figure.supxlabel(plotting.short(profile.parameter, 70), fontsize=9)
