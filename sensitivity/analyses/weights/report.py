"""The report of the weighting methods."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

from sensitivity.analyses.runaway import ran_away
from sensitivity.analyses.thresholds import percent
from sensitivity.analyses.weights import bayes, sds
from sensitivity.analyses.weights.bayes import Posterior
from sensitivity.analyses.weights.francis import Francis
from sensitivity.analyses.weights.labels import label_of
from sensitivity.analyses.weights.method import FOLDER, METHODS, Weights
from sensitivity.analyses.weights.ratio import Search
from sensitivity.analyses.weights.sds import Reweighted, Sds
from sensitivity.protocol import Fit
from sensitivity.report import plotting
from sensitivity.report.document import Block, Card, Cell, Document, Figure, Table, number, table, text
from sensitivity.report.words import count, not_determined

DATA = ("weights", "sds", "ratios", "posterior", "francis")
LARGE_CHANGE = 10.0  # percent of the TAC


def document(result: Weights) -> Document:
    title, name = f"Data weights: {result.unit.name}", result.unit.name
    subtitle = "The sds of catch and catchability, and the weight of the age compositions"
    if not result.baseline.ok:
        evidence = [f"The baseline did not converge: {result.baseline.reason}."]
        step = 'Every method starts from the baseline. Use "sensitivity fit" to see what holds it back.'
        card = Card(name, "baseline not converged", "bad", evidence, step)
        return Document(title, subtitle, [card], {"weights": _data(result)["weights"]})
    blocks: list[Block] = [_overall(result), *(_card(result, *item) for item in result.methods.items())]
    blocks += [_effects(result), *_sds(result)]
    for method, found in result.methods.items():
        if isinstance(found, Search):
            blocks += _search(result, found)
        elif isinstance(found, Posterior) and found.summaries:
            blocks.append(_posterior(result, method, found))
        elif isinstance(found, Francis) and found.multipliers:
            blocks.append(_francis(found))
    return Document(title, subtitle, blocks, {key: rows for key, rows in _data(result).items() if rows})


def _tac(result: Weights, fit: Fit) -> str:
    return f"{number(fit.quantities['tac']).text} {result.unit.settings.weight_unit}"


def _change(result: Weights, fit: Fit) -> float | None:
    return percent(fit.quantities["tac"], result.baseline.quantities["tac"]) if fit.ok else None


def _at_the_edge(result: Weights, found: Reweighted) -> str:
    """Which way the TAC was heading when the grid ended."""
    assert isinstance(found, Search)
    ways = set()
    for key, way in found.at_the_edge.items():
        tacs = [trial.fit.quantities["tac"] for trial in found.trials[key] if trial.sds]
        edge, inner = (tacs[::-1] if way == "higher" else tacs)[:2] if tacs[1:] else tacs * 2
        ways |= {"higher"} if edge > inner else {"lower"} if edge < inner else {"higher", "lower"}
    return f"{_tac(result, found.fit)} at the edge of the search, and may be {' or '.join(sorted(ways))}"


def _overall(result: Weights) -> Card:
    unit, converged = result.unit, {name: found for name, found in result.methods.items() if found.fit.ok}
    fits = [found.fit for found in converged.values() if not found.at_the_edge]
    evidence = [f"With its own weights the TAC is {_tac(result, result.baseline)}."]
    if fits:
        low, high = (pick(fits, key=lambda fit: fit.quantities["tac"]) for pick in (min, max))
        span = _tac(result, low) if low is high else f"from {_tac(result, low)} to {_tac(result, high)}"
        evidence.append(f"Reweighted by {count(len(fits), 'method')}, it is {span}.")
    failed = [method for method, found in result.methods.items() if found.fit.status == "fc"]
    if fits and failed:
        evidence.append(f"That leaves out {' and '.join(failed)}, which failed.")
    for method in (undetermined := [name for name, found in converged.items() if found.at_the_edge]):
        evidence.append(
            f"By the {METHODS[method].lower()} it is not determined: {_at_the_edge(result, converged[method])}."
        )
    if result.expected and result.methods.keys() - {"francis"}:
        for kind in Sds._fields if "informative" in result.methods else ["catch"]:
            if own := [key for key in result.expected if key not in result.stated[kind]]:
                evidence.append(
                    f"The expected {kind} sd of {' and '.join(own)} is the unit's own, so the estimates lean "
                    f"towards it. Give outside knowledge with --{kind}-sd."
                )
        skipped = (sds.why_not(unit, key) for key in unit.settings.fleets)
        evidence += [f"{why}, so its sds stay as they are." for why in skipped if why]
    if not fits:
        return Card(
            unit.name, "not determined" if undetermined else "no method gave weights", "bad", evidence
        )
    moved = any((change := _change(result, fit)) is None or abs(change) >= LARGE_CHANGE for fit in fits)
    badge = (
        f"the TAC moves by {LARGE_CHANGE:g}% or more"
        if moved
        else f"the TAC moves by less than {LARGE_CHANGE:g}%"
    )
    step = f'The reweighted units are under {FOLDER}/ in the results. Test the one you prefer with "sensitivity run".'
    return Card(unit.name, badge, "warning" if moved or failed or undetermined else "good", evidence, step)


def _card(result: Weights, method: str, found: Reweighted) -> Card:
    fit, evidence, step, doubtful = found.fit, [], "", False
    for key, pair in found.sds.items():
        ratio = f" (ratio {found.chosen[key]:.2f})" if isinstance(found, Search) else ""
        evidence.append(f"{key}: catch sd {pair.catch:.3g}, catchability sd {pair.catchability:.3g}{ratio}.")
    if isinstance(found, Francis) and fit.ok:
        evidence += [
            f"{key}: sample sizes times {history[-1]:.3g}." for key, history in found.multipliers.items()
        ]
    if isinstance(found, Posterior) and found.summaries:
        evidence += _sampling(result, found)
        doubtful = found.divergences > 0.01 * found.draws
        if not found.sds:
            step = f"Repeat with more draws, such as --draws {min(100_000, 4 * result.sampling.draws)}."
        elif doubtful:
            step = "Divergences can bias the interval. Fix or narrow the parameters that the data barely determine."
    if fit.ok and fit.on_bound:
        evidence.append(f"On a bound, so {not_determined(fit.on_bound)}.")
    evidence += found.notes
    if not fit.ok:
        if fit.status == "na":
            return Card(METHODS[method], "not run", "neutral", [f"{fit.reason}."])
        return Card(
            METHODS[method],
            "failed to converge",
            "bad",
            [
                f"{'The fit with these weights failed' if found.sds else 'It gave no weights'}: {fit.reason}.",
                *evidence,
            ],
            step,
        )
    if found.at_the_edge:
        return Card(
            METHODS[method],
            "TAC not determined",
            "warning",
            [f"The TAC is {_at_the_edge(result, found)}.", *evidence],
            step,
        )
    change = _change(result, fit)
    badge = f"TAC {_tac(result, fit)}" + ("" if change is None else f" ({round(change, 1) + 0:+.1f}%)")
    return Card(METHODS[method], badge, "warning" if doubtful else "neutral", evidence, step)


def _sampling(result: Weights, found: Posterior) -> Iterator[str]:
    if found.sds and (tac := found.summaries.get("tac")):
        yield (
            f"The TAC's posterior median is {number(tac.median).text} {result.unit.settings.weight_unit} "
            f"(90% interval {number(tac.low).text} to {number(tac.high).text})."
        )
    if checked := [s for s in found.summaries.values() if s.r_hat and s.effective_size]:
        yield (
            f"Largest R-hat {max(s.r_hat or 0 for s in checked):.3f}, smallest effective sample size "
            f"{int(min(s.effective_size or 0 for s in checked)):,}, {count(found.divergences, 'divergence')} "
            f"in {found.draws:,} draws."
        )


def _fits(result: Weights) -> dict[str, Fit]:
    return {"baseline": result.baseline} | {method: found.fit for method, found in result.methods.items()}


def _effects(result: Weights) -> Table:
    quantities = result.unit.quantities
    shown = ["tac", "biomass", *(name for name in quantities if name.startswith("f_"))]

    def row(method: str, fit: Fit) -> list[Any]:
        values = [fit.quantities[name] if fit.ok else text(fit.status, fit.reason) for name in shown]
        if fit.ok and method in result.methods and (found := result.methods[method]).at_the_edge:
            return [
                METHODS[method],
                text("not determined", f"It is {_at_the_edge(result, found)}."),
                *[None] * len(shown),
            ]
        return [METHODS.get(method, "Baseline"), values[0], number(_change(result, fit), 1), *values[1:]]

    labels = [plotting.with_unit(quantities[name]) for name in shown]
    return table(
        "effects",
        "The fit with each method's weights.",
        ["Method", labels[0], "Change (%)", *labels[1:]],
        [row(*item) for item in _fits(result).items()],
        notes=["The objectives differ in their weights, and cannot be compared."],
    )


def _all_sds(result: Weights) -> dict[str, Mapping[str, Sds]]:
    found = {method: found.sds for method, found in result.methods.items() if found.sds}
    if not found:
        return {}
    return {"baseline": sds.current(result.unit, result.baseline), "expected": result.expected, **found}


def _sds(result: Weights) -> Iterator[Block]:
    if not (by_method := _all_sds(result)):
        return
    names = {method: METHODS.get(method, method.capitalize()) for method in by_method}
    columns = {f"{key} {kind}": (key, i) for key in result.expected for i, kind in enumerate(Sds._fields)}
    yield table(
        "sds",
        "Log-scale sds. The expected ones are the search's target and the informative priors' medians.",
        ["Method", *columns],
        [
            [names[method], *(found[key][i] for key, i in columns.values())]
            for method, found in by_method.items()
        ],
        notes=[
            "In Linton (2007) the informative prior did best, and the variance ratio put the catchability sd too low."
        ],
    )


def _search(result: Weights, found: Search) -> Iterator[Block]:
    def cells(fit: Fit, pair: Sds | None) -> list[Cell | float | None]:
        failed = text("fc", fit.reason or "the total variance fell to zero")
        return [*pair, fit.quantities["tac"]] if pair else [failed, None, None]

    tac = plotting.with_unit(result.unit.quantities["tac"])
    if drawn := [
        (
            key,
            result.expected[key].catch,
            found.chosen[key],
            [(t.ratio, *t.sds, t.fit.quantities["tac"]) for t in trials if t.sds],
        )
        for key, trials in found.trials.items()
        if key in found.chosen
    ][:6]:
        caption = "The variance-ratio search. The dotted line is the expected catch sd, and the grey line the chosen ratio."
        yield Figure(
            "ratio_search", caption, partial(_draw_search, drawn, tac), (10, min(8.5, 0.5 + 2.4 * len(drawn)))
        )
    yield table(
        "ratio_search",
        "The variance-ratio search: catchability's share of the two variances, with other fleets at their chosen ratios.",
        ["Fleet", "Ratio", "Catch sd", "Catchability sd", tac, "Note"],
        [
            [
                key,
                number(t.ratio, 2),
                *cells(t.fit, t.sds),
                "chosen" if found.chosen.get(key) == t.ratio else "",
            ]
            for key, trials in found.trials.items()
            for t in trials
        ],
    )


def _draw_search(fleets: list[tuple[str, float, float, list[Any]]], tac: str, figure: Any) -> None:
    grid = figure.subplots(len(fleets), 2, squeeze=False, sharex=True)
    for (left, right), (key, expected, chosen, points) in zip(grid, fleets, strict=True):
        ratios, catch, catchability, tacs = zip(*points, strict=True)
        left.plot(ratios, catch, ".-", label="Catch")
        left.plot(ratios, catchability, ".--", label="Catchability")
        left.axhline(expected, color=plotting.BLUE, linestyle=":")
        left.set(ylabel=f"{plotting.short(key, 20)} sd", ylim=(0, None))
        right.plot(ratios, tacs, ".-", color="black")
        right.set_ylabel(plotting.short(tac, 24))
        right.yaxis.set_major_formatter(plotting.compact)
        for axes in (left, right):
            axes.axvline(chosen, color=plotting.GREY, linewidth=1)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper left", ncols=2)
    figure.supxlabel("Catchability's share of the variance", fontsize=9)


def _posterior(result: Weights, method: str, found: Posterior) -> Table:
    return table(
        f"posterior_{method}",
        f"The posterior with the {method} prior, from {result.sampling.chains} chains of {result.sampling.draws:,} draws.",
        ["Quantity", "Median", "5%", "95%", "R-hat", "Effective sample size"],
        [
            [
                label_of(name, result.unit.settings.weight_unit),
                *s[:3],
                number(s.r_hat, 3),
                number(s.effective_size, 0),
            ]
            for name, s in found.summaries.items()
        ],
        notes=[
            f"{count(found.divergences, 'draw')} diverged. The sds, the final abundance and the objective each need an "
            f"R-hat of at most {bayes.LARGEST_R_HAT} and an effective sample size of {bayes.FEWEST_EFFECTIVE}."
        ],
    )


def _francis(found: Francis) -> Table:
    rounds = zip(*found.multipliers.values(), strict=False)
    return table(
        "francis",
        "Francis reweighting: the multiplier of the sample sizes in each round. Round 0 is the unit's own.",
        ["Round", *found.multipliers],
        [[i, *values] for i, values in enumerate(rounds)],
    )


def _data(result: Weights) -> dict[str, list[dict[str, Any]]]:
    data: dict[str, list[dict[str, Any]]] = {name: [] for name in DATA}
    for method, fit in _fits(result).items():
        values = {name: fit.quantities[name] if fit.ok else None for name in result.unit.quantities}
        edge = result.methods[method].at_the_edge if method in result.methods else {}
        marks = {
            "runaway": ran_away(fit),
            "not_determined": ";".join(f"{key} {way}" for key, way in edge.items()),
        }
        data["weights"].append(
            {"method": method, "status": fit.status, "reason": fit.reason} | values | marks
        )
    for method, by_fleet in _all_sds(result).items():
        for key, pair in by_fleet.items():
            data["sds"].append(
                {"method": method, "fleet": key, "catch_sd": pair[0], "catchability_sd": pair[1]}
            )
    for method, found in result.methods.items():
        if isinstance(found, Search):
            data["ratios"] = [
                {"fleet": key, "ratio": t.ratio, "chosen": found.chosen.get(key) == t.ratio}
                | {"status": "ok" if t.sds else "fc", "catch_sd": t.sds and t.sds.catch}
                | {"catchability_sd": t.sds and t.sds.catchability, "tac": t.sds and t.fit.quantities["tac"]}
                for key, trials in found.trials.items()
                for t in trials
            ]
        elif isinstance(found, Posterior):
            counts = {"draws": found.draws, "divergences": found.divergences}
            data["posterior"] += [
                {"method": method, "quantity": name} | s._asdict() | counts
                for name, s in found.summaries.items()
            ]
        elif isinstance(found, Francis):
            data["francis"] = [
                {"gear": key, "round": i, "multiplier": value}
                for key, history in found.multipliers.items()
                for i, value in enumerate(history)
            ]
    return data
