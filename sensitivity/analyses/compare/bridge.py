"""From the old run's baseline to the new one's, one kind of change at a time.

Each step is fitted from the solution before it, so that it shows its own effect and not a jump between
minima. The chain begins and ends at the two runs' own numbers, so the steps sum to the whole change.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from sensitivity.analyses.compare.update import Update
from sensitivity.analyses.thresholds import Thresholds
from sensitivity.catch_at_age.unit import CatchAtAgeUnit
from sensitivity.errors import NotApplicable
from sensitivity.execution.tasks import Analysis, Task
from sensitivity.files.tables import describe_years
from sensitivity.protocol import Fit, Problem, Request

_SAME = Thresholds(quantity=0.001)
_NOT_REPRODUCED = "The copy of the unit in the {} run no longer gives that run's baseline: it was edited, or the software has changed."


@dataclass(frozen=True)
class Step:
    name: str
    label: str
    fit: Fit  # after the step
    note: str = ""


@dataclass(frozen=True)
class _Stage:
    name: str
    label: str
    make: Callable[[], CatchAtAgeUnit]


def bridge(update: Update, old: Fit, new: Fit) -> Analysis[list[Step]]:
    """The steps after the old baseline. Both baselines must have converged."""
    problem, last = update.old.problem(), update.new.problem()
    fit = yield from _reproduced(problem, old)
    steps = (
        [] if fit is old else [Step("old_refitted", "Old unit refitted", fit, _NOT_REPRODUCED.format("old"))]
    )
    target = yield from _reproduced(last, new)

    skipped: list[tuple[_Stage, str]] = []
    for stage in _stages(update):
        try:
            after = stage.make().problem()
        except NotApplicable as why:
            skipped.append((stage, str(why)))
            continue
        if after.key == problem.key and not skipped:
            steps.append(Step(stage.name, stage.label, fit, "Nothing changed."))
            continue
        reached, note = yield from _follow(after, fit)
        if stage.name == "changed_settings" and after.key == last.key and after.key != problem.key:
            reached, note = (
                target,
                _other_minimum(reached, target, after.objective_key == problem.objective_key),
            )
        elif after.objective_key == last.objective_key and (not reached.ok or _SAME.agree(reached, target)):
            reached, note = target, ""
        if reached.ok:
            steps.append(_joined(skipped, Step(stage.name, stage.label, reached, note)))
            problem, fit, skipped = after, reached, []
        else:
            skipped.append((stage, f"its fit did not converge ({reached.reason})"))

    if fit.quantities != target.quantities:
        if _SAME.agree(fit, target):  # the same unit, fitted on two occasions
            steps.append(Step("rounding", "Rounding", target))
        else:
            steps.append(
                Step("other_minimum", "Move to another minimum", target, _other_minimum(fit, target, True))
            )
    if target is not new:
        steps.append(Step("new_as_run", "New unit as it was run", new, _NOT_REPRODUCED.format("new")))
    return steps


def _stages(update: Update) -> list[_Stage]:
    """The last stage is the new unit itself."""
    before, after = update.old.assessment.years, update.new.assessment.years
    moved = range(before.start, after.stop)
    if after.stop < before.stop:
        label = f"Data for {describe_years(range(after.stop, before.stop))} removed"
    elif added := range(before.stop, after.stop):
        label = f"New {'year' if len(added) == 1 else 'years'} ({describe_years(added)})"
    else:
        label = "New year"
    revised = _Stage("revised_data", "Revised data", partial(update.with_old_settings, before))
    years = [_Stage("new_year", label, partial(update.with_old_settings, moved))]
    if after.start != before.start:
        label = f"First year moved from {before.start} to {after.start}"
        years.append(_Stage("first_year", label, partial(update.with_old_settings, after)))
    settings = _Stage("changed_settings", "Changed settings", lambda: update.new)
    try:
        years[0].make()
    except NotApplicable:  # as when a fleet was dropped, and so has no data for the new year
        if after.start == before.start and after.stop > before.stop:
            early = replace(settings, make=partial(update.with_new_settings, before))
            return [revised, early, replace(years[0], make=settings.make)]
    return [revised, *years, settings]


def _reproduced(problem: Problem, recorded: Fit) -> Analysis[Fit]:
    """The recorded fit, unless its unit now gives another."""
    (fit,) = yield [Task(problem)]
    return fit if fit.ok and not _SAME.agree(fit, recorded) else recorded


def _follow(problem: Problem, before: Fit) -> Analysis[tuple[Fit, str]]:
    (fit,) = yield [Task(problem, Request(before.estimates, phased=False))]
    if fit.ok:
        return fit, ""
    (fit,) = yield [Task(problem)]
    return fit, "From the step before it did not converge; this is the fit from the declared starts."


def _other_minimum(followed: Fit, target: Fit, same_objective: bool) -> str:
    if not followed.ok or _SAME.agree(followed, target):
        return ""
    difference = target.value - followed.value
    return (
        f"{'The' if same_objective else 'It includes a move to another minimum. The'} new unit's starts and bounds "
        f"lead to an objective {abs(difference):.2f} {'worse' if difference > 0 else 'better'} than the old solution leads to."
    )


def _joined(skipped: list[tuple[_Stage, str]], step: Step) -> Step:
    """A step that also holds those before it which could not be fitted alone."""
    for stage, why in reversed(skipped):
        label = f"{stage.label} and {step.label[0].lower()}{step.label[1:]}"
        note = f"{stage.label} cannot be shown alone: {why}. {step.note}".strip()
        step = Step(f"{stage.name}+{step.name}", label, step.fit, note)
    return step
