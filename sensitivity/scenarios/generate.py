"""From a catalogue and a unit to the unit's scenarios."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from typing import Any, Protocol, runtime_checkable

from sensitivity.errors import InputError, NotApplicable, nearest, raise_all
from sensitivity.protocol import Problem, Unit
from sensitivity.scenarios import operations
from sensitivity.scenarios.catalogue import OTHER_TABLE, Catalogue, Change, Part, used_twice
from sensitivity.scenarios.draft import Draft


@dataclass(frozen=True)
class Scenario:
    """A change's name, and its place in the tables."""

    id: str
    description: str
    table: int = 1
    row: str = ""
    side: str = ""  # "+", "-", or neither
    subject: str = ""  # the path that it changes; rows with one subject stand together
    value: Any = field(default=None, compare=False)  # what it sets there, if it sets anything
    moves: str = field(default="", compare=False)  # a fixed parameter's old and new value, in words


BASELINE = Scenario("0", "Baseline")
_NOTHING = "it changes nothing in this unit's model"


@runtime_checkable
class _KnowsIdle(Protocol):
    def why_idle(self, changed: Any) -> str:
        """Why a copy must give the same answer although its inputs differ; "" if it need not."""


@dataclass(frozen=True)
class Planned:
    """A scenario made for one unit. Without a problem it is `na`, for `reason`."""

    scenario: Scenario
    problem: Problem | None
    reason: str = ""
    same_objective: bool = False
    notes: list[str] = field(default_factory=list)


def changes_for(unit: Unit, catalogue: Catalogue) -> list[Change]:
    """The catalogue's listed changes, then those that its `for_each` changes make for this unit."""
    whole = Part(catalogue.changes, [catalogue.name] * len(catalogue.changes), catalogue.extend_only_beyond)
    parts = catalogue.parts or [whole]
    listed = [pair for part in parts for pair in zip(part.changes, part.places, strict=True)]
    made = [pair for part in parts for pair in _made(unit, part)]
    found: dict[str, tuple[Change, str]] = {}
    problems = []
    for change, place in [*(pair for pair in listed if pair[0].for_each is None), *made]:
        first = found.setdefault(change.id, (change, place))
        if first[0] != change:
            problems.append(used_twice(*first, change, place))
    raise_all(problems)
    return _in_own_cells([change for change, _ in found.values()], catalogue)


def _made(unit: Unit, part: Part) -> list[tuple[Change, str]]:
    """What one file's `for_each` changes make, less any that repeats a change listed in that file."""
    covered = {_effect(unit, change) for change in part.changes if change.for_each is None}
    extra = [pair for pair in _expanded(unit, part) if _effect(unit, pair[0]) not in covered]
    within = all(_matches(change.steps[0].target[0], part.extend_only_beyond) for change, _ in extra)
    return [] if within else extra


def _in_own_cells(changes: list[Change], catalogue: Catalogue) -> list[Change]:
    """A change that would stand on another in a table gets a row of its own."""
    taken, placed = set(), []
    for change in changes:
        scenario = describe(change, catalogue)
        cell = (scenario.table, scenario.row, scenario.side or "+")
        moved = {"row": f"{scenario.row} ({change.id})", "description": scenario.description}
        placed.append(change.model_copy(update=moved) if cell in taken else change)
        taken.add(cell)
    return placed


def _matches(path: str, patterns: Sequence[str]) -> bool:
    return any(fnmatchcase(path, pattern) for pattern in patterns)


def _effect(unit: Unit, change: Change) -> str:
    """The same text for any two changes that do the same thing to this unit."""
    parts = []
    for step in change.steps:
        try:
            paths = operations.resolve(unit, step)
        except NotApplicable:
            paths = step.target[:1]
        parts.append((paths, step.operations, getattr(step, step.operations[0]), step.fill))
    return repr(parts)


def _subjects(unit: Unit, kind: str | None) -> dict[str, str]:
    """The label of each thing of this kind, by path."""
    if kind == "parameter":
        return {parameter.path: parameter.label for parameter in unit.problem().parameters}
    if kind in ("component", "input"):
        return dict(unit.problem().components if kind == "component" else unit.inputs())
    try:
        return {f"{kind}s.{key}": key for key in unit.members(f"{kind}s")}
    except NotApplicable:
        return {}


def _expanded(unit: Unit, part: Part) -> Iterator[tuple[Change, str]]:
    for kind in dict.fromkeys(change.for_each for change in part.changes if change.for_each):
        for path, label in _subjects(unit, kind).items():
            key = re.sub(r"^(fleets|surveys|biology)\.|\.emphasis$", "", path)
            words = {"{path}": path, "{label}": label, "{key}": re.sub(r"[^\w.-]+", "_", key)}
            for template, place in zip(part.changes, part.places, strict=True):
                if template.for_each == kind and not _matches(path, template.skip):
                    yield _filled(template, words), place


def _filled(value: Any, words: dict[str, str]) -> Any:
    if isinstance(value, str):
        return re.sub(r"\{(path|label|key)\}", lambda found: words[found.group()], value)
    if isinstance(value, list):
        return [_filled(item, words) for item in value]
    if isinstance(value, dict):
        return {_filled(key, words): _filled(item, words) for key, item in value.items()}
    if hasattr(value, "model_copy"):
        return value.model_copy(update={k: _filled(getattr(value, k), words) for k in value.model_fields_set})
    return value


def choose(changes: Sequence[Sequence[Change]], only: str | None) -> list[list[Change]]:
    """Each unit's changes that `--only` names: ids, ranges of numbers, or patterns with `*`."""
    if only is None:
        return [list(own) for own in changes]
    ids = list(dict.fromkeys([BASELINE.id, *(change.id for own in changes for change in own)]))
    chosen: set[str] = set()
    for part in (part.strip() for part in only.split(",")):
        if span := re.fullmatch(r"(\d{1,9})\s*[-:]\s*(\d{1,9})", part):
            found = [i for i in ids if i.isdecimal() and int(span[1]) <= int(i) <= int(span[2])]
        else:
            found = [i for i in ids if fnmatchcase(i.lower(), part.lower())]
        if not found:
            names = [i for i in ids if not i.isdecimal()]
            hint = f" {nearest(part, names)}" if names and part[:1].isalpha() else ""
            raise InputError(
                f'--only {only}: "{part}" names no change in the catalogue.{hint} Give ids or ranges, '
                'such as 1-20,108; "sensitivity list" shows them all.'
            )
        chosen.update(found)
    return [[change for change in own if change.id in chosen] for own in changes]


def describe(change: Change, catalogue: Catalogue) -> Scenario:
    step = change.steps[0]
    subject, operation = step.target[0], step.operations[0]
    description = change.description or change.row or f"{subject}: {operation} {getattr(step, operation)}"
    holders = (title.number for title in catalogue.tables.values() if _matches(subject, title.holds))
    table = change.table or next(holders, OTHER_TABLE)
    return Scenario(
        change.id, description, table, change.row or description, change.side or "", subject, step.set
    )


def applied(unit: Unit, change: Change, notes: list[str]) -> Unit:
    """The unit after the change's edits, each made to the result of the last. May raise NotApplicable."""
    draft = Draft(unit)
    for step in change.steps:
        draft.edit(operations.new_values(draft, step, notes))
    return draft.finished()


def plan(unit: Unit, change: Change, catalogue: Catalogue) -> Planned:
    scenario, baseline = describe(change, catalogue), unit.problem()
    notes: list[str] = []
    try:
        changed = applied(unit, change, notes)
        problem = changed.problem()
    except NotApplicable as reason:
        return Planned(scenario, None, str(reason))
    if problem.key == baseline.key:
        return Planned(scenario, None, _NOTHING)
    if isinstance(unit, _KnowsIdle) and (why := unit.why_idle(changed)):
        return Planned(scenario, None, f"{_NOTHING}: {why}")
    notes += [note for note in problem.notes if note not in baseline.notes]
    moves = list(_fixed_moves(baseline, problem))
    notes += [f"{label} is fixed, so this takes it from {words}." for label, words in moves]
    scenario = replace(scenario, moves="; ".join(words for _, words in moves))
    return Planned(scenario, problem, "", problem.objective_key == baseline.objective_key, notes)


def _fixed_moves(old: Problem, new: Problem) -> Iterator[tuple[str, str]]:
    """A fifth of ln 0.2 is 38% of 0.2, so a value that is given as a log is shown as itself."""
    before = {parameter.path: parameter for parameter in old.parameters if parameter.fixed}
    for parameter in new.parameters:
        was = before.get(parameter.path)
        if (
            was
            and parameter.fixed
            and was.labels == parameter.labels
            and (gap := abs(parameter.start - was.start)).any()
        ):
            i = int(gap.argmax())
            a, b = float(was.start[i]), float(parameter.start[i])
            if any(part.startswith("log_") for part in parameter.path.split(".")) and max(a, b) < 700:
                a, b = math.exp(a), math.exp(b)
            where = f" at {parameter.labels[i]}" if parameter.labels else ""
            yield parameter.label, f"{a:.3g} to {b:.3g}{where}"
