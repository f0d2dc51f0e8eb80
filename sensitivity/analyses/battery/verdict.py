"""The verdict on a unit, in sentences that claim only what the run showed."""

from collections import Counter

from sensitivity.analyses.battery.results import Outcome, UnitResult, Verdict, VerdictName
from sensitivity.analyses.thresholds import Thresholds
from sensitivity.protocol import Fit, name_elements
from sensitivity.report.words import count


def _of(some: int, changes: int, verb: str, singular: str = "") -> str:
    return f"{some} of {count(changes, 'change')} {(singular or verb + 's') if some == 1 else verb}"


def shift(unit: UnitResult, fit: Fit) -> str:
    """Such as "TAC is 34.7% higher"."""
    effect, label = unit.effect(fit), unit.quantities[unit.headline].label
    if effect is None:
        value = fit.quantities.get(unit.headline)
        return f"{label} is " + ("not given" if value is None else f"{value:,.6g}")
    if abs(effect) < 0.05:
        return f"{label} is the same to 0.1%"
    return f"{label} is {abs(effect):,.1f}% {'higher' if effect > 0 else 'lower'}"


def gap(unit: UnitResult, fit: Fit) -> str:
    """Such as "2.9 worse"."""
    difference = fit.value - unit.baseline.value
    if abs(difference) < 0.01:
        return "as good as the baseline's"
    return (
        f"{abs(difference):,.{1 if abs(difference) >= 1 else 2}f} {'worse' if difference > 0 else 'better'}"
    )


def judge(unit: UnitResult, thresholds: Thresholds, partial: bool = False) -> Verdict:
    """`partial` says that only some of the catalogue's changes were chosen."""
    if not unit.baseline.ok:
        return _not_converged(unit)
    changes = unit.applicable
    jumped = [o for o in changes if o.minimum in ("alternate", "split")]
    failed = [o for o in changes if o.fit.status == "fc"]
    better = _better(unit, thresholds)
    often = bool(changes) and len(jumped) >= thresholds.unstable_share * len(changes) - 1e-9
    fragile = bool(changes) and len(failed) >= thresholds.fc_share * len(changes) - 1e-9
    released = [
        o
        for o in changes
        if o.minimum == "bound" and o.fit.value < unit.baseline.value - thresholds.objective
    ]
    rivals = [] if better else _rivals(unit, thresholds)
    warnings = [*_alternates(unit), *_splits(unit), *_on_bound(unit, released), *_ridge(unit), *rivals]
    name: VerdictName = "unstable" if better or often else "caution" if warnings or fragile else "stable"

    evidence = [*better, *warnings]
    if name == "stable":
        evidence += _agreement(unit)
    if failed:
        evidence.append(f"{_of(len(failed), len(changes), 'fail')} to converge ({_ids(failed)}).")
    if not better and not rivals:
        evidence += _search(unit)
    if unit.baseline.quantities.get(unit.headline) == 0:
        label = unit.quantities[unit.headline].label
        evidence.append(f"The baseline's {label} is 0, so changes in it cannot be given as percentages.")
    if partial and not better and (often or fragile):
        evidence.append(
            "These shares are of the chosen changes only; the whole battery may give another verdict."
        )
    if better:
        step = _use_the_fix(unit)
    elif jumped or rivals:
        step = (
            "Compare the minima and decide which the data support; then fix or bound the parameters that "
            "differ most, and run again."
            if rivals or any(o.minimum == "alternate" for o in jumped)
            else "Read the split changes with care, since each has two answers (both are in runs.csv). If the unit "
            "may move that way, search the changed unit for its best minimum."
        )
    elif unit.baseline.on_bound or released:
        step = "Check that the bound is meant. If it is, fix the parameter there; if not, widen it and run again."
    elif unit.ridge:
        step = "Fix or simplify the parameters that the data cannot identify, and run again."
    elif fragile:
        step = "See which parameters are responsible for the failures, and fix or simplify them."
    elif partial or not changes or not unit.search.starts:
        step = "Run the whole battery, with the search for other minima, before relying on this."
    else:
        step = "Check the inputs with the largest effects, and repeat the run after the next update."
    return Verdict(name, evidence, step)


def _ids(outcomes: list[Outcome]) -> str:
    ids = [outcome.scenario.id for outcome in outcomes]
    more = f" and {len(ids) - 6} more" if len(ids) > 6 else ""
    return f"change{'s' * (len(ids) > 1)} {', '.join(ids[:6])}{more}"


def _not_converged(unit: UnitResult) -> Verdict:
    evidence = [
        f"The baseline did not converge: {unit.baseline.reason.rstrip('.')}. No percent differences are given."
    ]
    step = "Put right what the failed check names, then run again."
    if unit.baseline.responsible:
        step = f"Fix, bound or simplify {name_elements(unit.baseline.responsible, 3)}, then run again."
    elif "time limit" in unit.baseline.reason:
        step = "Allow each fit longer with --time-limit, then run again."
    if unit.minima:
        best = unit.minima[0].fit
        evidence.append(
            f"Other start values or bounds led to a converged fit, with objective {best.value:,.2f}."
        )
        step = _use_the_fix(unit) if unit.fix and unit.fix.confirmed else step
    return Verdict("not_converged", evidence, step)


def _use_the_fix(unit: UnitResult) -> str:
    if unit.fix and unit.fix.confirmed:
        return (
            f"Do not use the baseline. A copy of the unit that starts at the best minimum is in {unit.fix.folder}, "
            "in this run's folder: check its fit and run the battery on it."
        )
    if unit.fix:
        return (
            f"Do not use the baseline. The copy in {unit.fix.folder}, in this run's folder, starts at the best "
            "minimum but did not stay there when refitted: check its phases."
        )
    return "Do not use the baseline. Start the model from the better fit, and run the battery again."


def _better(unit: UnitResult, thresholds: Thresholds) -> list[str]:
    best = unit.minima[0]
    if best.kind == "better":
        sources = [count(len(best.scenarios), "change")] if best.scenarios else []
        sources += [f"{best.starts} of {count(unit.search.starts, 'random start')}"] if best.starts else []
        held = (
            f" It rests on a bound of {name_elements(list(best.fit.on_bound), 3)}."
            if best.fit.on_bound
            else ""
        )
        return [
            f"The baseline is not the best fit: {' and '.join(sources)} reached a minimum {gap(unit, best.fit)} "
            f"(objective {best.fit.value:,.2f}), whose {shift(unit, best.fit)}.{held}",
            *_also_better(unit),
        ]
    # A lower fit inside the baseline's bounds is a fact, even if polishing it did not converge.
    lower = [o for o in unit.applicable if o.minimum == "better"]
    if lower:
        fit = min((o.fit for o in lower), key=lambda fit: fit.value)
        return [
            f"The baseline is not the best fit: {_ids(lower)} ended {gap(unit, fit)}, where the {shift(unit, fit)}."
        ]
    return []


def _also_better(unit: UnitResult) -> list[str]:
    others = [minimum.fit for minimum in unit.minima[1:] if minimum.kind == "better"]
    if not others:
        return []
    farthest = max(others, key=lambda fit: abs(unit.effect(fit) or 0))
    beat = count(len(others), "more minimum also beats", "more minima also beat")
    return [f"{beat} the baseline; at {'one' if others[1:] else 'it'}, the {shift(unit, farthest)}."]


def _alternates(unit: UnitResult) -> list[str]:
    alternates = [o for o in unit.applicable if o.minimum == "alternate"]
    if not alternates:
        return []
    ends = Counter(round(o.fit.value, 1) for o in alternates)
    commonest, times = ends.most_common(1)[0]
    fit = next(o.fit for o in alternates if round(o.fit.value, 1) == commonest)
    sentence = f"{_of(times, len(unit.applicable), 'end')} at another minimum, {gap(unit, fit)}, whose {shift(unit, fit)}"
    rest = len(alternates) - times
    return [sentence + (f"; {rest} more {'ends' if rest == 1 else 'end'} elsewhere." if rest else ".")]


def _splits(unit: UnitResult) -> list[str]:
    splits = [o for o in unit.applicable if o.minimum == "split"]
    if not splits:
        return []
    return [
        f"{_of(len(splits), len(unit.applicable), 'give')} two answers, depending on the start values ({_ids(splits)})."
    ]


def _on_bound(unit: UnitResult, released: list[Outcome]) -> list[str]:
    found = []
    if unit.baseline.on_bound:
        found.append(f"The baseline rests on a bound of {name_elements(list(unit.baseline.on_bound), 4)}.")
    if released:
        best = min(released, key=lambda o: o.fit.value)
        found.append(
            f"Outside the baseline's bounds, change {best.scenario.id} fits {gap(unit, best.fit)}, and its {shift(unit, best.fit)}."
        )
    return found


def _ridge(unit: UnitResult) -> list[str]:
    if unit.ridge is None:
        return []
    along = f" along {name_elements(unit.ridge.responsible, 3)}" if unit.ridge.responsible else ""
    return [
        f"A flat ridge{along} fits {gap(unit, unit.ridge)} than the baseline, but is not a converged minimum."
    ]


def _rivals(unit: UnitResult, thresholds: Thresholds) -> list[str]:
    """A minimum that only the search found matters if it fits about as well and says something else."""
    for minimum in unit.minima:
        effect = unit.effect(minimum.fit)
        close = minimum.fit.value < unit.baseline.value + thresholds.rival_gap
        differs = effect is None or abs(effect) > 100 * thresholds.quantity
        if minimum.kind == "alternate" and close and differs and not minimum.scenarios:
            return [
                f"The search found a minimum that fits almost as well ({gap(unit, minimum.fit)}), whose {shift(unit, minimum.fit)}."
            ]
    return []


def _agreement(unit: UnitResult) -> list[str]:
    searched = Counter(o.minimum for o in unit.applicable if o.same_objective and o.fit.ok)
    if not searched:
        return ["The baseline converged. No change to a bound or a start value was fitted to test it."]
    held = f", and {searched['bound']} stopped at the bound that was moved" if searched["bound"] else ""
    return [
        f"{searched['baseline']} of {count(searched.total(), 'converged change')} to bounds and start values returned to the baseline{held}."
    ]


def _search(unit: UnitResult) -> list[str]:
    if not unit.search.starts:
        return ["The search for other minima was off."]
    home = sum(minimum.starts for minimum in unit.minima if minimum.kind == "baseline")
    return [
        f"No better minimum was found from {count(unit.search.starts, 'random start')}, of which {home} reached the baseline."
    ]
