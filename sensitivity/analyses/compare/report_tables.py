"""The tables of a comparison. Each has a group of rows for every unit."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from sensitivity.analyses.battery.results import Minimum, Outcome, UnitResult
from sensitivity.analyses.compare import scenarios
from sensitivity.analyses.compare.report_data import moves, spelled
from sensitivity.analyses.compare.revisions import Revision
from sensitivity.analyses.compare.runs import UnitChange
from sensitivity.analyses.thresholds import percent
from sensitivity.files.tables import describe_years
from sensitivity.report import plotting
from sensitivity.report.document import Cell, Column, Row, Table, cell, number

Units = Sequence[UnitChange]
Rows = Iterator[Sequence[Any]]
_MOST_SHIFTS = 15  # of each unit's other quantities


def _table(
    name: str,
    caption: str,
    headings: Sequence[str],
    units: Units,
    rows: Callable[[UnitChange], Rows],
    **more: Any,
) -> Table:
    body = [Row([cell(value) for value in row], unit.new.name) for unit in units for row in rows(unit)]
    return Table(name, caption, [Column(heading) for heading in headings], body, **more)


def bridge(units: Units) -> Table:
    def rows(unit: UnitChange) -> Rows:
        if steps := moves(unit):
            first, last = unit.old.baseline.quantities[unit.new.headline], steps[-1].value
            decimals = max(0, number(max(abs(first), abs(last))).decimals)
            yield ["Old run", number(first, decimals), None, None, ""]
            for step, value, change, share in steps:
                yield [
                    step.label,
                    number(value, decimals),
                    number(change, decimals),
                    number(share, 1),
                    step.note,
                ]
            whole = number(percent(last, first), 1)
            yield [
                "New run: the whole change",
                number(last, decimals),
                number(last - first, decimals),
                whole,
                "",
            ]

    return _table(
        "bridge",
        "From the old run to the new, one kind of change at a time.",
        ["Step", headline(units), "Change", "Percent of old", "Note"],
        units,
        rows,
        notes=[
            "Each step is refitted from the solution before it. The steps sum to the whole change; where they "
            "interact, a later step takes the joint effect. A new year also moves the averaging windows and the year of the TAC."
        ],
        empty="No unit's baseline converged in both runs.",
    )


def headline(units: Units) -> str:
    labels = {plotting.with_unit(unit.new.quantities[unit.new.headline]) for unit in units}
    return labels.pop() if len(labels) == 1 else "Main quantity"


def baselines(units: Units) -> Table:
    def rows(unit: UnitChange) -> Rows:
        for name, quantity in (unit.old.quantities | unit.new.quantities).items():
            old, new = (
                u.baseline.quantities.get(name) if u.baseline.ok else None for u in (unit.old, unit.new)
            )
            yield [plotting.with_unit(quantity), old, new, number(percent(new, old), 1)]

    return _table(
        "baselines", "The two baselines.", ["Quantity", "Old", "New", "Percent change"], units, rows
    )


def revisions(units: Units) -> Table:
    def size(revision: Revision) -> float:
        return abs(percent(revision.new, revision.old) or float("inf"))

    def exact(value: float | None) -> Cell:
        return cell("missing") if value is None else Cell(value, f"{value:,.10g}", -1)

    def rows(unit: UnitChange) -> Rows:
        for path in dict.fromkeys(revision.table for revision in unit.revisions):
            cells = [revision for revision in unit.revisions if revision.table == path]
            most = max(cells, key=size)
            where = str(most.year) + ("" if most.age is None else f", age {most.age}")
            years = describe_years(sorted({revision.year for revision in cells}))
            yield [path, len(cells), years, where, exact(most.old), exact(most.new)]

    return _table(
        "revisions",
        "Past data that were revised, with each table's largest relative revision. revisions.csv lists every value.",
        ["Table", "Values revised", "Years", "Largest", "Old", "New"],
        units,
        rows,
        notes=[
            f"Not compared in {u.new.name}: {'; '.join(u.not_compared)}." for u in units if u.not_compared
        ],
        empty="The data were not compared."
        if all(u.unread for u in units)
        else "No revision was found, but not every table could be compared."
        if any(u.unread or u.not_compared for u in units)
        else "No past value was revised.",
    )


def settings(units: Units) -> Table:
    def rows(unit: UnitChange) -> Rows:
        for path, old, new in unit.settings:
            yield [path, plotting.short(spelled(old), 100), plotting.short(spelled(new), 100)]

    return _table(
        "settings",
        "Settings that changed, with any numbers typed into unit.toml. settings.csv has long values in full.",
        ["Setting", "Old", "New"],
        units,
        rows,
        empty="No setting changed."
        if not all(u.unread for u in units)
        else "The settings were not compared.",
    )


def minima(units: Units) -> Table:
    def side(minimum: Minimum | None, unit: UnitResult) -> list[Any]:
        if minimum is None:
            return [None] * 3
        above = minimum.fit.value - unit.baseline.value if unit.baseline.ok else None
        return [minimum.kind, number(above, 2), minimum.fit.quantities.get(unit.headline)]

    def rows(unit: UnitChange) -> Rows:
        for match in unit.minima:
            yield [match.fate, *side(match.old, unit.old), *side(match.new, unit.new)]

    labels = ("minimum", "objective above baseline", headline(units))
    return _table(
        "minima",
        "The minima of both runs, matched by refitting each under the other run's unit.",
        ["Fate", *(f"{run} {label}" for run in ("Old", "New") for label in labels)],
        units,
        rows,
        notes=[
            'A "new" or "vanished" minimum slides into another one under the other unit. One that is "newly found" or '
            '"not found again" leads to a minimum there which that run\'s search missed. "Unknown" could not be refitted.'
        ],
        empty="Neither run found a minimum.",
    )


def _ending(outcome: Outcome) -> str:
    return (
        outcome.minimum if outcome.fit.ok and outcome.minimum not in ("", "baseline") else outcome.fit.status
    )


def statuses(units: Units) -> Table:
    def rows(unit: UnitChange) -> Rows:
        moved = [(a, b) for a, b in scenarios.paired(unit.old, unit.new) if _ending(a) != _ending(b)]
        for old, new in sorted(
            moved, key=lambda pair: (pair[1].fit.status != "fc", pair[0].fit.status != "fc")
        ):
            yield [
                f"{new.scenario.id}: {new.scenario.description}",
                _ending(old),
                _ending(new),
                new.fit.reason or old.fit.reason,
            ]

    return _table(
        "statuses",
        "Changes that began or ceased to fail (fc), to apply (na), or to end at another minimum.",
        ["Change", "Old", "New", "Why it fails or does not apply"],
        units,
        rows,
        empty="Every change ends as it did.",
    )


def effects(units: Units) -> Table:
    def rows(unit: UnitChange) -> Rows:
        shifts = [s for s in scenarios.shifts(unit.old, unit.new) if s.kind in ("grew", "changed sign")]
        main = [shift for shift in shifts if shift.quantity == unit.new.headline]
        others = [shift for shift in shifts if shift.quantity != unit.new.headline]
        for shift in main + others[:_MOST_SHIFTS]:
            yield [
                f"{shift.new.scenario.id}: {shift.new.scenario.description}",
                unit.new.quantities[shift.quantity].label,
                number(shift.before, 1),
                number(shift.after, 1),
                shift.kind + ("; another minimum is involved" if shift.jumped else ""),
            ]

    return _table(
        "effects",
        "Sensitivities that grew or changed sign, as percent differences from each run's own baseline.",
        ["Change", "Quantity", "Old", "New", "Finding"],
        units,
        rows,
        notes=[
            f"Listed are effects that moved by at least {scenarios.LEAST_POINTS:g} percentage point, and either changed sign or grew "
            f"by {scenarios.LEAST_GROWTH - 1:.0%}: all those on the main quantity, then the {_MOST_SHIFTS} largest on others. "
            "effects.csv has every effect."
        ],
        empty="No sensitivity grew or changed sign.",
    )
