"""The CSV files of a comparison."""

import json
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from sensitivity.analyses.battery.results import Minimum, UnitResult
from sensitivity.analyses.compare import scenarios
from sensitivity.analyses.compare.bridge import Step
from sensitivity.analyses.compare.runs import Runs, UnitChange

COLUMNS = {
    "units": ("unit", "old_verdict", "new_verdict", "quantity", "old", "new", "change"),
    "bridge": ("unit", "step", "description", "change", "percent", "note", "objective"),
    "revisions": ("unit", "table", "year", "age", "old", "new"),
    "settings": ("unit", "setting", "old", "new"),
    "minima": ("unit", "fate", "old_kind", "old_objective", "old", "new_kind", "new_objective", "new"),
    "statuses": ("unit", "scenario", "description", "old_status", "new_status", "old_minimum", "new_minimum"),
    "effects": ("unit", "scenario", "description", "quantity", "old_percent", "new_percent", "finding"),
}


class Move(NamedTuple):
    step: Step
    value: float  # of the headline quantity, after the step
    change: float
    percent: float | None  # of the old baseline, so that the steps add up


def moves(unit: UnitChange) -> list[Move]:
    name = unit.new.headline
    values = [fit.quantities.get(name) for fit in (unit.old.baseline, *(step.fit for step in unit.steps))]
    if None in values:
        return []
    first, *_ = numbers = [value or 0.0 for value in values]
    return [
        Move(step, after, after - before, 100 * (after - before) / abs(first) if first else None)
        for step, before, after in zip(unit.steps, numbers, numbers[1:], strict=False)
    ]


def spelled(value: Any) -> str:
    return "not set" if value is None else json.dumps(value, ensure_ascii=False)


def data(runs: Runs, units: Sequence[UnitChange]) -> dict[str, list[dict[str, Any]]]:
    files: dict[str, list[dict[str, Any]]] = {name: [] for name in COLUMNS}
    for unit in units:
        for name, values, more in _rows(unit):
            files[name].append(dict(zip(COLUMNS[name], (unit.new.name, *values), strict=True)) | more)
    for side, alone in unpaired(runs).items():
        files["units"] += [{"unit": name, f"{side}_verdict": verdict} for name, verdict in alone.items()]
    return files


def unpaired(runs: Runs) -> dict[str, dict[str, str]]:
    """The verdicts of the units that only the "old" or the "new" run has."""
    paired = [id(unit) for pair in runs.pairs for unit in pair]
    return {
        side: {unit.name: unit.verdict.name for unit in run.units if id(unit) not in paired}
        for side, run in (("old", runs.old), ("new", runs.new))
    }


def _rows(unit: UnitChange) -> Iterator[tuple[str, Sequence[Any], dict[str, Any]]]:
    old, new, headline = unit.old, unit.new, unit.new.headline
    before, after = (u.baseline.quantities.get(headline) if u.baseline.ok else None for u in (old, new))
    change = None if before is None or after is None else after - before
    yield (
        "units",
        (old.verdict.name, new.verdict.name, headline, before, after, change),
        dict(zip(("old_grade", "new_grade"), grades(old, new), strict=True)),
    )
    if steps := moves(unit):
        yield (
            "bridge",
            ("old_run", "Old run", None, None, "", old.baseline.objective),
            old.baseline.quantities,
        )
    for step, _, change, percent in steps:
        yield (
            "bridge",
            (step.name, step.label, change, percent, step.note, step.fit.objective),
            step.fit.quantities,
        )
    for revision in unit.revisions:
        yield "revisions", revision, {}
    for setting in unit.settings:
        yield "settings", (setting.path, spelled(setting.old), spelled(setting.new)), {}
    for match in unit.minima:
        yield "minima", (match.fate, *_minimum(match.old, headline), *_minimum(match.new, headline)), {}
    for a, b in scenarios.paired(old, new):
        yield (
            "statuses",
            (b.scenario.id, b.scenario.description, a.fit.status, b.fit.status, a.minimum, b.minimum),
            {},
        )
    for shift in scenarios.shifts(old, new):
        scenario = shift.new.scenario
        yield (
            "effects",
            (scenario.id, scenario.description, shift.quantity, shift.before, shift.after, shift.kind),
            {},
        )


def grades(old: UnitResult, new: UnitResult) -> list[str | None]:
    return [unit.advice.grading.grade if unit.advice else None for unit in (old, new)]


def _minimum(minimum: Minimum | None, headline: str) -> tuple[Any, ...]:
    if minimum is None:
        return None, None, None
    return minimum.kind, minimum.fit.objective, minimum.fit.quantities.get(headline)
