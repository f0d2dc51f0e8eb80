"""From a catalogue and a unit to the unit's scenarios."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any

from sensitivity.errors import InputError, NotApplicable, nearest
from sensitivity.protocol import Problem, Unit
from sensitivity.scenarios import operations
from sensitivity.scenarios.catalogue import OTHER_TABLE, Catalogue, Change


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


BASELINE = Scenario("0", "Baseline")


@dataclass(frozen=True)
class Planned:
    """A scenario made for one unit. Without a problem it is `na`, for `reason`."""

    scenario: Scenario
    problem: Problem | None
    reason: str = ""
    same_objective: bool = False
    notes: list[str] = field(default_factory=list)


def changes_for(unit: Unit, catalogue: Catalogue) -> list[Change]:
    """The catalogue's own changes, then its `for_each` changes for whatever else the unit has."""
    listed = [change for change in catalogue.changes if change.for_each is None]
    covered = {_effect(unit, change) for change in listed}
    ids = {change.id for change in listed}
    extra = []
    for change in _expanded(unit, [change for change in catalogue.changes if change.for_each]):
        effect = _effect(unit, change)
        if effect not in covered and change.id not in ids:
            covered.add(effect)
            ids.add(change.id)
            extra.append(change)
    if all(_matches(change.steps[0].target[0], catalogue.extend_only_beyond) for change in extra):
        return listed
    return listed + extra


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
        parts.append((paths, step.operations, getattr(step, step.operations[0])))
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


def _expanded(unit: Unit, templates: Sequence[Change]) -> Iterator[Change]:
    for kind in dict.fromkeys(template.for_each for template in templates):
        for path, label in _subjects(unit, kind).items():
            key = re.sub(r"^(fleets|surveys|biology)\.|\.emphasis$", "", path)
            words = {"{path}": path, "{label}": label, "{key}": re.sub(r"[^\w.-]+", "_", key)}
            for template in templates:
                if template.for_each == kind and not _matches(path, template.skip):
                    yield _filled(template, words)


def _filled(value: Any, words: dict[str, str]) -> Any:
    if isinstance(value, str):
        return re.sub(r"\{(path|label|key)\}", lambda found: words[found.group()], value)
    if isinstance(value, list):
        return [_filled(item, words) for item in value]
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


def plan(unit: Unit, change: Change, catalogue: Catalogue) -> Planned:
    scenario, baseline = describe(change, catalogue), unit.problem()
    notes: list[str] = []
    edits: dict[str, Any] = {}
    try:
        for step in change.steps:
            # A later step builds on an earlier one that changed the same value.
            repeated = any(path.startswith(target) for path in edits for target in step.target)
            edits |= operations.new_values(unit.changed(edits) if repeated else unit, step, notes)
        problem = unit.changed(edits).problem()
    except NotApplicable as reason:
        return Planned(scenario, None, str(reason))
    if problem.key == baseline.key:
        return Planned(scenario, None, "it changes nothing in this unit's model")
    notes += [note for note in problem.notes if note not in baseline.notes]
    return Planned(scenario, problem, "", problem.objective_key == baseline.objective_key, notes)
