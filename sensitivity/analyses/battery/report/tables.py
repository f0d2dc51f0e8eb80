"""Tables 1-13 of Linton and Bence (2011), and any that a catalogue adds."""

from collections.abc import Sequence

from sensitivity.analyses.battery.results import Outcome, RunResult, UnitResult
from sensitivity.analyses.battery.verdict import gap, shift
from sensitivity.protocol import Fit, Quantity
from sensitivity.report.document import BLANK, RUNAWAY, Cell, Column, Row, Table, number, text
from sensitivity.report.plotting import with_unit

MARKS = {"alternate": "a", "better": "b", "bound": "h", "split": "s"}
_LEGEND = {
    "fc": "fc: failed to converge.",
    "na": "na: the change does not apply, or changes nothing.",
    "runaway": "runaway: the data no longer fix the population's size, so a percentage would mean nothing.",
    ">0": ">0: the baseline is 0, so there is no percentage.",
    "a": "a: ended at another minimum, no better than the baseline.",
    "b": "b: ended at a better minimum (Table 13).",
    "h": "h: not determined by the data, but by a bound that the change moved or drove a parameter onto.",
    "s": "s: its two fits ended at different minima, and the lower is shown.",
}
_REPORT_TABLES = range(2, 13)


def quantities_of(units: Sequence[UnitResult]) -> dict[str, Quantity]:
    """Every unit's quantities, each after those that precede it in its own unit."""
    order: list[str] = []
    found: dict[str, Quantity] = {}
    for unit in units:
        names = list(unit.quantities)
        for i, name in enumerate(names):
            quantity = unit.quantities[name]
            if name not in found:
                order.insert(next((order.index(n) for n in names[i + 1 :] if n in found), len(order)), name)
            if found.setdefault(name, quantity).unit != quantity.unit:
                found[name] = Quantity(quantity.label, "unit's own")
    return {name: found[name] for name in order}


def rows_of(outcomes: Sequence[Outcome]) -> dict[tuple[int, str], dict[str, Outcome]]:
    """The outcomes of each table row by side, with the rows of one parameter together."""
    subjects = list(dict.fromkeys(outcome.scenario.subject for outcome in outcomes))
    rows: dict[tuple[int, str], dict[str, Outcome]] = {}
    for outcome in sorted(outcomes, key=lambda o: subjects.index(o.scenario.subject)):
        scenario, side = outcome.scenario, outcome.scenario.side or "+"
        key = (scenario.table, scenario.row)
        if side in rows.get(key, {}):
            key = (scenario.table, f"{scenario.row} ({scenario.id})")
        rows.setdefault(key, {})[side] = outcome
    return rows


def tables(run: RunResult) -> list[Table]:
    used = {outcome.scenario.table for unit in run.units for outcome in unit.outcomes[1:]}
    made = {1: _baselines(run), 13: _better_fits(run)}
    made |= {n: _differences(run, n) for n in {*_REPORT_TABLES, *used}}
    return [made[n] for n in sorted(made)]


def _table(
    n: int, caption: str, columns: list[Column], rows: list[Row], empty: str = "", more: Sequence[str] = ()
) -> Table:
    signs = {
        sign for row in rows if not row.absent for cell in row.cells[1:] for sign in (cell.text, cell.mark)
    }
    notes = [" ".join([*more, *(note for sign, note in _LEGEND.items() if sign in signs)])]
    return Table(
        f"table-{n:02d}", caption, columns, rows, list(filter(None, notes)), f"Table {n}", empty=empty
    )


def _explanation(unit: UnitResult, outcome: Outcome) -> str:
    """Empty unless the number needs one."""
    fit, parts = outcome.fit, list(outcome.notes)
    if not fit.ok:
        parts.insert(
            0,
            f"{'Failed to converge' if fit.status == 'fc' else 'Does not apply'}: {fit.reason.rstrip('.')}.",
        )
    elif outcome.other and not unit.ran_away(outcome.other):
        parts.append(
            f"At the other, the {shift(unit, outcome.other)} than the baseline's.".replace(
                "0.1% than", "0.1% as"
            )
        )
    elif outcome.minimum in MARKS:
        parts.insert(0, f"It ends at another solution, {gap(unit, fit)}.")
    return f"Change {outcome.scenario.id}, {outcome.scenario.description}. {' '.join(parts)}" if parts else ""


def _percent(unit: UnitResult, outcome: Outcome | None, name: str, why: str) -> Cell:
    if outcome is None or name not in unit.quantities:
        return BLANK
    if not outcome.fit.ok:
        return text(outcome.fit.status, why)
    if unit.ran_away(outcome.fit):
        return text(
            RUNAWAY.text, f"Change {outcome.scenario.id}, {outcome.scenario.description}. {RUNAWAY.why}"
        )
    effect, mark = unit.effect(outcome.fit, name), MARKS.get(outcome.flag, "")
    if effect is not None:
        return Cell(effect, number(effect, 1).text, 1, mark, why)
    if (value := outcome.fit.quantities.get(name)) is None or name not in unit.baseline.quantities:
        return text("na", f"Change {outcome.scenario.id} gives no value to compare.")
    sign = ">0" if value > 0 else "<0"
    return Cell(
        sign, sign, 0, mark, f"The baseline is 0, and change {outcome.scenario.id} gives {value:,.6g}. {why}"
    )


def _differences(run: RunResult, n: int) -> Table:
    own = [(unit, [o for o in unit.outcomes[1:] if o.scenario.table == n]) for unit in run.units]
    own = [(unit, outcomes) for unit, outcomes in own if outcomes]
    quantities = quantities_of([unit for unit, _ in own] or run.units)
    paired = any(outcome.scenario.side for _, outcomes in own for outcome in outcomes)
    sides = "+-" if paired else "+"
    columns = [Column("Description of change")]
    columns += [
        Column(side, q.label) if paired else Column(q.label) for q in quantities.values() for side in sides
    ]
    rows = []
    for unit, outcomes in own:
        if not unit.baseline.ok or unit.ran_away(unit.baseline):
            failed = (
                RUNAWAY
                if unit.baseline.ok
                else text("fc", f"The baseline failed to converge: {unit.baseline.reason}.")
            )
            rows.append(
                Row([text("Baseline (no differences given)"), *[failed] * (len(columns) - 1)], unit.name)
            )
            continue
        for (_, label), by_side in rows_of(outcomes).items():
            why = {side: _explanation(unit, outcome) for side, outcome in by_side.items()}
            cells = [
                _percent(unit, by_side.get(side), name, why.get(side, ""))
                for name in quantities
                for side in sides
            ]
            moves = [
                f"{o.scenario.moves}{f' ({side})' * (len(by_side) > 1)}"
                for side, o in by_side.items()
                if o.scenario.moves
            ]
            shown = f"{label} [fixed: {', '.join(moves)}]" if moves else label
            quiet = all(c.shown in ("", "0.0", "na") for c in cells)
            absent = all(outcome.fit.status == "na" for outcome in by_side.values())
            rows.append(Row([Cell(label, shown, why=shown * bool(moves)), *cells], unit.name, quiet, absent))
    when = run.tables.get(
        n,
        "other changes were made; bounds were widened (+) and narrowed (-), and values increased (+) and decreased (-)"
        if paired
        else "other changes were made",
    )
    caption = f"Percent difference from the baseline when {when}."
    return _table(n, caption, columns, rows, "None of this table's changes was run.")


def _values(unit: UnitResult, fit: Fit, quantities: dict[str, Quantity], mark: str = "") -> list[Cell]:
    if not fit.ok:
        failed = text("fc", f"Failed to converge: {fit.reason}.")
        return [failed if name in unit.quantities else BLANK for name in quantities] + [failed]
    objective = number(fit.objective, 2)
    return [
        *(
            RUNAWAY if unit.ran_away(fit) and name in fit.quantities else number(fit.quantities.get(name))
            for name in quantities
        ),
        Cell(objective.value, objective.text, 2, mark),
    ]


def _value_columns(first: str, quantities: dict[str, Quantity]) -> list[Column]:
    return [Column(first), *(Column(with_unit(q)) for q in quantities.values()), Column("Objective")]


def _own_units(run: RunResult, quantities: dict[str, Quantity]) -> list[str]:
    """A note on the units of measure, where they differ between rows."""
    mixed = [name for name, quantity in quantities.items() if quantity.unit == "unit's own"]
    measures = {
        u.name: {u.quantities[name].unit for name in mixed if name in u.quantities} for u in run.units
    }
    listed = "; ".join(f"{name}: {', '.join(sorted(units))}" for name, units in measures.items() if units)
    return [f"Units of measure differ. {listed}."] if mixed else []


def _baselines(run: RunResult) -> Table:
    quantities = quantities_of(run.units)
    rows = [Row([text(unit.name), *_values(unit, unit.baseline, quantities)]) for unit in run.units]
    caption = "Baseline values of the tracked quantities, and of the objective (the negative log-likelihood)."
    if "ssbr_ratio" in quantities:
        caption += (
            " F is fully selected fishing mortality; SSBR is spawning stock biomass per recruit, unfished and at "
            "the reference (Ref) mortality schedule; TAC is the projected total allowable catch."
        )
    return _table(1, caption, _value_columns("Unit", quantities), rows, more=_own_units(run, quantities))


def _better_fits(run: RunResult) -> Table:
    quantities, rows = quantities_of(run.units), []
    for unit in (unit for unit in run.units if unit.baseline.ok):
        lower = unit.baseline.value - run.thresholds.objective
        found = [
            (f"{o.scenario.description} ({o.scenario.id})", o.fit, "h" if o.minimum == "bound" else "")
            for o in unit.applicable
            if o.minimum in ("better", "bound") and o.fit.value < lower
        ]
        found += [
            (f"Search: minimum {i}", minimum.fit, "")
            for i, minimum in enumerate(unit.minima, 1)
            if minimum.kind == "better"
            and (minimum.starts or not any(run.thresholds.agree(f, minimum.fit) for _, f, _ in found))
        ]
        for label, fit, mark in [("Baseline", unit.baseline, ""), *found] if found else ():
            rows.append(Row([text(label), *_values(unit, fit, quantities, mark)], unit.name))
    caption = "Values of the tracked quantities where the baseline's own objective was fitted better than by the baseline."
    columns = _value_columns("Description of change", quantities)
    return _table(
        13, caption, columns, rows, "No fit was better than its baseline.", _own_units(run, quantities)
    )


def standard_errors(run: RunResult) -> Table:
    quantities = quantities_of(run.units)

    def relative(unit: UnitResult, name: str) -> Cell:
        error, value = unit.baseline.standard_errors.get(name), unit.baseline.quantities.get(name)
        return number(100 * error / abs(value), 1) if error is not None and value else BLANK

    return Table(
        "standard-errors",
        "Standard error of each baseline value, as a percentage of it. A change much smaller than this is small "
        "beside the model's own uncertainty. It describes the baseline's minimum only, and says nothing of others.",
        [Column("Unit"), *(Column(q.label) for q in quantities.values())],
        [
            Row([text(u.name), *(relative(u, name) for name in quantities)])
            for u in run.units
            if u.baseline.standard_errors
        ],
        empty="No baseline has standard errors.",
    )
