"""Selectivity of every fleet and survey."""

import math
from dataclasses import dataclass

import numpy as np

from sensitivity.arrays import Floats, Ints, Mask
from sensitivity.catch_at_age import guesses
from sensitivity.catch_at_age.blocks import Default, Phase
from sensitivity.catch_at_age.checks import FaultFound
from sensitivity.catch_at_age.data import Assessment
from sensitivity.catch_at_age.graph import signature as sig
from sensitivity.catch_at_age.lengths import to_millimetres
from sensitivity.catch_at_age.processes.variation import Subject, deviations, note_unused, over_years
from sensitivity.catch_at_age.program import ZERO, Component, Program, Term
from sensitivity.catch_at_age.schema import Selectivity, Variation
from sensitivity.catch_at_age.values import within

_UNSELECTED = -700.0  # the log of a zero adjustment
_CONSTANT = Variation.model_construct()


@dataclass
class Curves:
    """The graph's selectivity inputs; the `_at` arrays hold references into the program."""

    curve_parameter_at: Ints
    log_offset_at: Ints
    size: Floats
    curve_rule: Ints
    selected: Mask  # gears, years, ages: False where an adjustment is 0


def build(unit: Assessment, program: Program) -> Curves:
    gears, (years, ages) = unit.settings.gears, unit.shape
    shape = (len(gears), years)
    curves = Curves(
        np.zeros((*shape, 4), np.int64),
        np.zeros((*shape, ages), np.int64),
        np.ones((*shape, ages + 1)),
        np.zeros((*shape, 3), np.int64),
        np.ones((*shape, ages), bool),
    )
    for g, (path, gear) in enumerate(gears.items()):
        if gear.selectivity.curve is not None:
            _own_curve(unit, program, path, gear.selectivity, curves, g)
    for g, (path, gear) in enumerate(gears.items()):
        if (lender := gear.selectivity.same_as) is not None:
            source = list(gears).index(unit.settings.gear_path(lender))
            shared = program.within(
                f"{path}.selectivity.same_as_years", unit.years, gear.selectivity.same_as_years
            )
            if gear.selectivity.adjustments and gear.selectivity.curve is None:
                raise FaultFound(
                    f"{path}.selectivity.adjustments",
                    "a borrowed curve cannot be adjusted. Give it a curve of its own",
                )
            if gear.selectivity.curve is None:
                own = Selectivity.model_fields.keys() - {"same_as"}
                program.ignore(f"{path}.selectivity", gear.selectivity, sorted(own), "on a borrowed curve")
            elif gear.selectivity.reference_year == "first":  # its own curve's first year, not the lender's
                curves.curve_rule[g, :, 2] += shared.argmin()
            for array in vars(curves).values():
                array[g, shared] = array[source, shared]
    return curves


def _own_curve(
    unit: Assessment, program: Program, gear: str, sel: Selectivity, curves: Curves, g: int
) -> None:
    assert sel.curve is not None
    years, ages = unit.shape
    size = (
        unit.tables["biology.length"]
        if sel.by == "length"
        else np.tile(np.array(unit.ages, float), (years, 1))
    )
    reference = sel.reference or (None if sel.curve == "lognormal" else "max")
    curves.size[g, :, :ages] = size
    scaling = sig.UNSCALED if reference is None else sig.BY_MAX
    if reference not in (None, "max"):
        if not size.min() / 2 <= float(reference) <= size.max() * 2:
            raise FaultFound(
                f"{gear}.selectivity.reference",
                f"{reference} is far from the lengths at age ({size.min():g} to {size.max():g}). Give a fully selected length",
            )
        scaling, curves.size[g, :, ages] = sig.BY_REFERENCE, reference
    curves.curve_rule[g, :, :2] = sig.CURVES.index(sel.curve), scaling
    curves.curve_rule[g, :, 2] = g * years + (0 if sel.reference_year == "first" else np.arange(years))

    composition = guesses.mean_composition(unit, gear)
    key, section = gear.partition(".")[2], f"{gear}.selectivity"
    for adjustment in sel.adjustments:
        curves.selected[g, within(unit.years, adjustment.years)] &= np.array(adjustment.by_age) > 0
    if sel.curve == "by_age":
        curves.log_offset_at[g] = _by_age(unit, program, gear, sel, composition, curves.selected[g])
    typical, stretch = size.mean(axis=0), _stretch(unit, program, sel)
    curves.size[g] *= stretch
    if sel.curve == "lognormal":
        typical = typical * stretch
    defaults = _defaults(sel.curve, typical if sel.by == "length" else typical.clip(0.5), composition)
    unused = ["p2", "p3", "p4"][max(0, len(defaults) - 1) :] + (
        ["anchor_age", "curvature"] if defaults else []
    )
    program.ignore(section, sel, unused, f"on a {sel.curve} curve")
    for k, default in enumerate(defaults, 1):
        how = sel if k == 1 else getattr(sel, f"p{k}") or _CONSTANT
        label = f"{key} selectivity p{k}"
        subject = Subject(
            f"{section}.log_p{k}", label, getattr(sel, f"log_p{k}"), default,
            section if k == 1 else f"{section}.p{k}", f"{label} deviations", unit.fished(gear),
        )  # fmt: skip
        curves.curve_parameter_at[g, :, k - 1] = over_years(program, unit.years, how, subject, False)
    if sel.curve == "gamma":  # its rate stays in the table's unit
        rates = curves.curve_parameter_at[g, :, 1]
        rates[:] = [program.sum((int(ref), 1 / stretch)) for ref in rates]

    if sel.plus_group == "previous":
        curves.size[g, :, ages - 1] = curves.size[g, :, ages - 2]
        curves.log_offset_at[g, :, -1] = curves.log_offset_at[g, :, -2]
    for adjustment in sel.adjustments:
        logs = [math.log(m) if m > 0 else _UNSELECTED for m in adjustment.by_age]
        for y in np.flatnonzero(program.within(f"{section}.adjustments.years", unit.years, adjustment.years)):
            row = curves.log_offset_at[g, y]
            row[:] = [program.sum((int(ref), 1), plus=log) for ref, log in zip(row, logs, strict=True)]


def _stretch(unit: Assessment, program: Program, sel: Selectivity) -> float:
    """What lengths are multiplied by: a curve that takes their logarithm needs millimetres.

    A lognormal whose start or bounds were written for the table's own unit is left in that unit.
    """
    if sel.by != "length" or sel.curve not in ("lognormal", "gamma"):
        return 1.0
    notes: list[str] = []
    millimetres, given = to_millimetres(unit, notes), sel.log_p1
    own = float(np.log(unit.tables["biology.length"]).mean())
    if sel.curve == "lognormal" and own > 0:
        centres = np.log([own, own + math.log(millimetres)])
        low, high = given.bounds or (-math.inf, math.inf)
        inside = (low <= centres) & (centres <= high)
        start = given.prior[0].mean if given.start is None and given.prior else given.start
        if inside[0] != inside[1] and not given.held:
            millimetres = 1.0 if inside[0] else millimetres
        elif start is not None and start != {}:
            middle = np.mean(list(start.values()) if isinstance(start, dict) else start)
            millimetres = millimetres if np.abs(centres - middle).argmin() else 1.0
    program.notes += notes if millimetres != 1 else []
    return millimetres


def _defaults(curve: str, size: Floats, composition: Floats) -> list[Default]:
    """Starts from where the catch peaks; plausible ranges from the span of ages or lengths."""
    least, most = float(size.min()), float(size.max())
    span = max(most - least, 0.05 * most)
    peak = max(float(size[composition.argmax()]), least)
    position_step = min(0.5, span / most)

    def positive(start: float, low: float, high: float, step: float, margin: float) -> Default:
        plausible = (math.log(low), math.log(high))
        bounds = (plausible[0] - margin, plausible[1] + margin)
        return Default(math.log(start), bounds, Phase.SHAPE, step, plausible)

    def position(start: float, low: float, high: float) -> Default:
        return positive(start, low, high, position_step, 2 * position_step)

    def slope(start: float) -> Default:
        return positive(start / span, 2 / span, 35 / span, 1.0, 2.0)

    if curve == "lognormal":
        width = math.log(most / least) if most > 1.05 * least else 0.05
        centre = math.log(max(peak * 1.05, 1.5))
        low, high = math.log(max(least, 1.2)), math.log(max(most, 1.5) * 1.1)
        step = min(0.5, width / high)
        return [positive(centre, low, high, step, 2 * step), positive(width / 3, width / 10, width, 1.0, 2.0)]
    if curve == "gamma":
        shape = max(2.0, (3 * peak / span) ** 2)
        rate = shape / (peak + 0.15 * span)
        step = min(0.5, 2 / math.sqrt(shape))
        return [
            positive(shape, shape / 2, shape * 2, step, 3.0),
            positive(rate, rate / 2, rate * 2, step, 3.0),
        ]
    lowest = max(least - 0.25 * span, 0.4 * least)
    rising = [position(max(peak - 0.05 * span, least), lowest, least + 0.7 * span), slope(12)]
    falling = [position(peak + 0.5 * span, least, most + 0.2 * span), slope(5)]
    return {"logistic": rising, "double_logistic": rising + falling}.get(curve, [])


def _by_age(
    unit: Assessment, program: Program, gear: str, sel: Selectivity, composition: Floats, selected: Mask
) -> Ints:
    """A free value for each age but the anchor, which fixes the level that scaling removes."""
    section, label = f"{gear}.selectivity", f"{gear.partition('.')[2]} selectivity at age"
    if sel.blocks or sel.varies not in (None, "random_walk"):
        raise FaultFound(f"{section}.varies", 'a by_age curve is constant or "random_walk". Choose one')
    note_unused(program, unit.years, sel, section)
    ages = unit.ages[:-1] if sel.plus_group == "previous" else unit.ages
    anchor = min(unit.ages[int(composition.argmax())] if sel.anchor_age is None else sel.anchor_age, ages[-1])
    caught = selected[unit.fished(gear) if unit.fished(gear).any() else slice(None)].any(axis=0)
    if not (caught[unit.ages.index(anchor)] or sel.log_s.held or isinstance(sel.log_s.start, list)):
        # An age that is never caught would fix nothing.
        anchor = min(unit.ages[int(np.where(caught, composition, -1).argmax())], ages[-1])
        program.ignore(
            section, sel, ["anchor_age"], f"at an age that is never caught, so age {anchor} serves"
        )
    free = [age for age in ages if age != anchor]
    starts = [max(-4.0, min(0, age - anchor) * 0.8 - max(0, age - anchor) * 0.02) for age in free]
    default = Default(starts, (-12, 5), Phase.SHAPE, plausible=(-2, 0.5))
    refs = program.vector(f"{section}.log_s", label, sel.log_s, default, [f"age{age}" for age in free])
    first = dict(zip(free, refs, strict=True))
    subject = Subject("", label, sel.log_s, default, section, f"{label} deviations", unit.fished(gear))
    walks = deviations(program, unit.years, sel, subject, tuple(f"-age{age}" for age in ages))
    level = np.array(
        [
            [program.sum((first.get(age, ZERO), 1), (moved, 1)) for moved in walk]
            for age, walk in zip(ages, walks, strict=True)
        ]
    ).T
    if sel.curvature:
        component = Component(f"{section}.curvature.emphasis", f"{label} curvature", sel.curvature.emphasis)
        term = Term(component, program.log_sd(f"{section}.curvature.sd", sel.curvature.sd), sig.SQUARES_ONLY)
        for row in level.tolist() if sel.varies else level[:1].tolist():
            thirds = (zip(row[a : a + 4], (-1, 3, -3, 1), strict=True) for a in range(len(row) - 3))
            program.penalise((program.sum(*third) for third in thirds), term)
    return np.asarray(level[:, np.minimum(np.arange(len(unit.ages)), len(ages) - 1)], np.int64)
