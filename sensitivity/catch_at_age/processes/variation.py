"""A parameter that changes over the years: white noise, a walk, a quadratic, blocks or yearly values."""

import math
from typing import NamedTuple

import numpy as np

from sensitivity.arrays import Mask
from sensitivity.catch_at_age.blocks import Default, Phase, Trend
from sensitivity.catch_at_age.checks import FaultFound
from sensitivity.catch_at_age.program import ZERO, Component, Program, Ref, Term
from sensitivity.catch_at_age.schema import Variation
from sensitivity.catch_at_age.values import Parameter, within


class Subject(NamedTuple):
    """The parameter that varies."""

    path: str
    label: str
    given: Parameter
    default: Default
    section: str  # where its variation is set
    component: str  # the label of its penalty
    fished: Mask


def _active(years: range, how: Variation, fished: Mask) -> Mask:
    active = within(years, how.years) & (fished if how.gaps == "skip" or how.varies == "yearly" else True)
    active[max(0, len(years) - how.hold_last) :] = False
    return np.asarray(active)


def note_unused(program: Program, years: range, how: Variation, section: str) -> None:
    """A forgotten `varies` or a mistyped year would otherwise leave the parameter constant unseen."""
    unused = [] if how.varies in ("white_noise", "random_walk") else ["sd"]
    unused += ["years", "hold_last", "gaps"] if how.varies in (None, "blocks") else []
    program.ignore(section, how, unused, f'with varies = "{how.varies}"' if how.varies else "without varies")
    program.within(f"{section}.years", years, how.years)
    for block in how.blocks:
        program.within(f"{section}.blocks", years, block)


def _block_of_year(years: range, how: Variation, section: str) -> list[int]:
    """0 outside every block, else the block's number."""
    if how.varies == "blocks" and not how.blocks:
        raise FaultFound(
            f"{section}.blocks", 'list the later blocks, such as blocks = ["1992-2011", "2012-"]'
        )
    masks = np.array([within(years, block) for block in how.blocks]).reshape(-1, len(years))
    if (shared := masks.sum(axis=0) > 1).any():
        raise FaultFound(
            f"{section}.blocks", f"{years[int(shared.argmax())]} is in two blocks. Keep it in one"
        )
    return [int(n) for n in np.arange(1, len(masks) + 1) @ masks]


def _hold(refs: dict[int, Ref], count: int) -> list[Ref]:
    """Each year takes the latest value at or before it; the earliest years take the first."""
    held, latest = [], next(iter(refs.values()))
    for y in range(count):
        latest = refs.get(y, latest)
        held.append(latest)
    return held


def deviations(
    program: Program, years: range, how: Variation, subject: Subject, suffixes: tuple[str, ...] = ("",)
) -> list[list[Ref]]:
    """Each year's departure on the log scale: one series, or one for each of `suffixes`."""
    if how.varies not in ("white_noise", "random_walk"):
        return [[ZERO] * len(years) for _ in suffixes]
    active, walk = _active(years, how, subject.fished), how.varies == "random_walk"
    if walk:
        active[: int(subject.fished.argmax()) + 1 if how.gaps == "skip" else 1] = False
    moving = [int(y) for y in np.flatnonzero(active)]
    step = subject.default.step
    default = Default(0.0, (-5, 5), Phase.DEVIATIONS, step / 2 if walk else step, sums_to_zero=not walk)
    labels = [f"{years[y]}{suffix}" for suffix in suffixes for y in moving]
    refs = program.vector(
        f"{subject.section}.deviations", f"{subject.label} deviations", how.deviations, default, labels
    )
    component = Component(f"{subject.section}.emphasis", subject.component, how.emphasis)
    program.penalise(refs, Term(component, program.log_sd(f"{subject.section}.sd", how.sd)))
    remaining, series = iter(refs), []
    for _ in suffixes:
        by_year, level, idle = [], ZERO, 0
        for y in range(len(years)):
            if active[y] and walk:  # a step across a gap has the variance of all the steps it spans
                level = program.sum((level, 1), (next(remaining), math.sqrt(idle + 1)))
            elif not walk and y < len(years) - how.hold_last:
                level = next(remaining) if active[y] else ZERO
            idle = idle + 1 if how.gaps == "skip" and not subject.fished[y] else 0
            by_year.append(level)
        series.append(by_year)
    return series


def over_years(
    program: Program, years: range, how: Variation, subject: Subject, trend_on_log: bool
) -> list[Ref]:
    """The parameter in each year, on its natural scale."""
    note_unused(program, years, how, subject.section)
    block = _block_of_year(years, how, subject.section)
    active = _active(years, how, subject.fished)
    describe = (subject.path, subject.label, subject.given, subject.default)
    if how.varies == "yearly":
        if how.blocks or not active.any():
            raise FaultFound(
                f"{subject.section}.varies", '"yearly" needs some years to vary in, and no blocks'
            )
        free = [int(y) for y in np.flatnonzero(active)]
        refs = program.vector(*describe, [years[y] for y in free])
        return [program.exp((ref, 1)) for ref in _hold(dict(zip(free, refs, strict=True)), len(years))]
    used = sorted(set(block))
    labels = [f"block{n}" if n else "base" for n in used] if how.blocks else None
    levels = dict(zip(used, program.vector(*describe, labels), strict=True))
    if 0 not in levels:
        levels[0] = ZERO
    departure = deviations(program, years, how, subject)[0]
    trend = _trend(program, how, subject, active, levels[0], trend_on_log)
    yearly = []
    for n, moved, drift in zip(block, departure, trend, strict=True):
        if n:
            yearly.append(program.exp((levels[n], 1)))
        elif trend_on_log:
            yearly.append(program.exp((levels[0], 1), (moved, 1), (drift, 1)))
        else:
            yearly.append(program.sum((program.exp((levels[0], 1), (moved, 1)), 1), (drift, 1)))
    return yearly


def _trend(
    program: Program, how: Variation, subject: Subject, active: Mask, level: Ref, on_log: bool
) -> list[Ref]:
    if how.varies != "quadratic" or not active.any():
        return [ZERO] * len(active)
    moving = np.flatnonzero(active)
    span = max(1, int(moving[-1] - moving[0]))
    plausible = subject.default.plausible or (0.0, 0.0)
    size = 1.0 if on_log else subject.default.step * math.exp(sum(plausible) / 2)
    terms = []
    for power, given in ((1, how.trend1), (2, how.trend2)):
        step = 2 * size / span**power
        default = Default(0.0, (-10 * step, 10 * step), Phase.DEVIATIONS, step)
        terms.append(
            program.scalar(
                f"{subject.section}.trend{power}", f"{subject.label} trend {power}", given, default
            )
        )
    if not on_log and level > ZERO:
        program.trends.append(Trend(level - 1, terms[0] - 1, terms[1] - 1, span, plausible))
    elapsed = {int(y): float(y - moving[0]) for y in moving}
    return _hold({y: program.sum((terms[0], t), (terms[1], t * t)) for y, t in elapsed.items()}, len(active))
