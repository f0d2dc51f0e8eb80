"""The report of a global sensitivity analysis."""

import re
from dataclasses import replace
from itertools import groupby

import numpy as np

from sensitivity.analyses.explore import report_data, report_figures
from sensitivity.analyses.explore.method import Exploration, Findings, suspect
from sensitivity.analyses.explore.methods import factorial
from sensitivity.analyses.explore.methods.ranking import TOP
from sensitivity.report.document import (
    BLANK,
    Block,
    Bullets,
    Card,
    Cell,
    Column,
    Document,
    Heading,
    Row,
    Table,
    number,
    table,
    text,
)

_NUMERALS = {4: "IV", 5: "V", 6: "VI"}
_SHOWN_SHARE = 0.01  # of the total sum of squares; interactions.csv has them all


def document(found: Exploration) -> Document:
    blocks: list[Block] = [_card(found)]
    ranked = [name for name, findings in found.findings.items() if findings.rankings]
    if found.findings:
        blocks.append(_leaders(found))
    if ranked:
        blocks += [report_figures.overview(found), Heading("Agreement and interactions"), _sadr(found)]
        blocks += [_interactions(found)] if _has_factorial(found) else []
    for name in sorted(ranked, key=lambda name: name != found.headline):
        blocks += [
            Heading(found.quantities[name].label),
            report_figures.by_method(found, name),
            _ranks(found, name),
        ]
    blocks += [Heading("What was run"), _factors(found)]
    blocks += [_methods(found), _failures(found)] if found.points else []
    blocks += [Bullets(found.notes)] if found.notes else []
    title = f"Global sensitivity: {found.unit}"
    return Document(title, found.description, blocks, report_data.data(found), report_data.COLUMNS)


def _has_factorial(found: Exploration) -> bool:
    return any(design.key.startswith("factorial") for design in found.designs)


def _listed(found: Exploration, factors: list[int], most: int = 5) -> str:
    more = f" and {len(factors) - most} more" if len(factors) > most else ""
    return ", ".join(found.factors[i].label for i in factors[:most]) + more


def _in_order(found: Exploration, findings: Findings) -> str:
    ties = groupby(findings.leaders(), key=findings.mean_ranks.__getitem__)
    return ", ".join(" = ".join(found.factors[i].label for i in tied) for _, tied in ties)


def _card(found: Exploration) -> Card:
    if not found.baseline.ok:
        evidence = [f"The baseline did not converge, so nothing was varied: {found.baseline.reason}."]
        return Card(
            found.unit, "baseline not converged", "bad", evidence, 'Look into it with "sensitivity fit".'
        )
    headline, label = found.findings[found.headline], found.quantities[found.headline].label
    if names := _in_order(found, headline):
        evidence = [f"Of {len(found.factors)} factors, those that move {label} most are, in order: {names}."]
    elif headline.rankings:
        evidence = [f"No factor has a clear effect on {label} by most of the methods."]
    else:
        evidence = [f"No method can rank the factors for {label}: {next(iter(headline.withheld.values()))}."]
    disputed = {name: findings.disputed for name, findings in found.findings.items() if findings.disputed}
    steps = []
    if disputed:
        parts = (
            f"{found.quantities[name].label} (about {_listed(found, factors, 4)})"
            for name, factors in disputed.items()
        )
        evidence.append(
            f"The methods disagree on {'; '.join(parts)}. Do not rely on any one method's ranking there."
        )
        steps.append(
            "Disagreement points to interactions, or to an effect that changes direction. Run again with only "
            "the disputed and leading factors in --factors, and --methods all."
        )
    elif any(findings.comparisons for findings in found.findings.values()):
        evidence.append("The methods agree on the major factors, for every quantity that they rank.")
    total = len(found.points)
    if failed := sum(not point.fit.ok for point in found.points.values()):
        link = suspect(found)
        where = f", more often where {link[0].label} is {'high' if link[1] else 'low'}" if link else ""
        evidence.append(
            f"{failed:,} of {total:,} points gave no result{where}. The report says what each method lost."
        )
        steps.append("Narrow the ranges with --percent; points.csv gives the reason for each failure.")
    if split := sum(point.split for point in found.points.values()):
        evidence.append(
            f"At {split:,} of {total:,} points the two fits ended at different minima. The lower was used, so "
            "a jump between minima may count as a factor's effect."
        )
        steps.append('Check the unit for other minima with "sensitivity run".')
    if not any(findings.rankings for findings in found.findings.values()):
        return Card(found.unit, "no ranking", "bad", evidence, " ".join(steps))
    badge = "methods disagree" if disputed else "ranked, with cautions" if steps else "ranked"
    return Card(found.unit, badge, "warning" if steps else "good", evidence, " ".join(steps))


def _leaders(found: Exploration) -> Table:
    rows = []
    for name, findings in found.findings.items():
        agreement = "disagree" if findings.disputed else "agree" if findings.comparisons else ""
        none = "no clear effect" if findings.rankings else f"none: {next(iter(findings.withheld.values()))}"
        rows.append([found.quantities[name].label, _in_order(found, findings) or none, agreement])
    caption = "The leading factors for each quantity, by their mean rank over the methods; = marks a tie."
    return table("leaders", caption, ["Quantity", "Leading factors", "Methods"], rows)


def _sadr(found: Exploration) -> Table:
    rows = []
    for name, findings in found.findings.items():
        cells = {
            (pair.first, pair.second): replace(number(pair.sadr, 1), mark="*" if pair.disputed else "")
            for pair in findings.comparisons
        }
        for first in found.designs[:-1]:
            row = [cells.get((first.key, second.key), BLANK) for second in found.designs[1:]]
            if any(cell.numeric for cell in row):
                rows.append(Row([text(first.label), *row], found.quantities[name].label))
    return Table(
        "sadr",
        f"SADR between methods: the sum of absolute differences in rank, over the factors in the top {TOP} of either.",
        [Column("Method"), *(Column(design.label) for design in found.designs[1:])],
        rows,
        [
            "* These two disagree: a factor with at least half of the leader's effect by one has under a quarter "
            "as much by the other. A SADR can be large without that, since the order of minor factors is chance."
        ],
        group_name="quantity",
        empty="There is only one ranking, so nothing is compared.",
    )


def _interactions(found: Exploration) -> Table:
    labels = [factor.label for factor in found.factors]
    rows = [
        Row(
            [text(design.label), number(100 * each.share, 1), text(report_data.pair_names(each, labels))],
            found.quantities[name].label,
        )
        for name, findings in found.findings.items()
        for design in found.designs
        if design.key in findings.rankings
        for each in findings.rankings[design.key].interactions[:3]
        if each.share >= _SHOWN_SHARE
    ]
    return Table(
        "interactions",
        "The largest interactions in the factorials. The pairs in one row are aliased: the design measures only their sum.",
        [Column("Design"), Column("Percent of the sum of squares"), Column("Pairs")],
        rows,
        ["interactions.csv lists every group of aliased pairs. A design that lost a run gives none."],
        group_name="quantity",
        empty=f"None was found with {_SHOWN_SHARE:.0%} or more of the sum of squares.",
    )


def _rank(rank: float) -> Cell:
    return text("fc", "its fit failed") if np.isnan(rank) else number(float(rank), int(rank % 1 > 0))


def _ranks(found: Exploration, name: str) -> Table:
    findings = found.findings[name]
    ranks = {d.label: findings.rankings[d.key].ranks for d in found.designs if d.key in findings.rankings}
    means = findings.mean_ranks
    notes = [
        f"{d.label} gives no ranking: {findings.withheld[d.key]}."
        for d in found.designs
        if d.key in findings.withheld
    ]
    notes += [
        f"{d.label}: {r.caveat}." for d in found.designs if (r := findings.rankings.get(d.key)) and r.caveat
    ]
    return table(
        f"ranks-{name}",
        f"Ranks for {found.quantities[name].label}; 1 matters most, and ties share a rank. rankings.csv has the measures.",
        ["Factor", *ranks, "Mean"],
        [
            [
                found.factors[i].label,
                *(_rank(column[i]) for column in ranks.values()),
                number(float(means[i]), 1),
            ]
            for i in findings.order
        ],
        notes=notes,
    )


def _factors(found: Exploration) -> Table:
    return table(
        "factors",
        "The factors, and their changes in percent. All the numbers of a table change together.",
        ["Factor", "Path", "Lowest", "Highest", "Sign set A", "Sign set B"],
        [
            [f.label, f.path, *(number(100 * (x - 1), 1) for x in (f.low, f.high, f.end(1), f.end(-1)))]
            for f in found.factors
        ],
    )


def _methods(found: Exploration) -> Table:
    notes = []
    if _has_factorial(found):
        resolution = factorial.resolution(len(found.factors))
        notes.append(
            f"Each factorial is a fraction of resolution {_NUMERALS[resolution]}: no factor is aliased with another or with a pair."
            if resolution
            else "Each factorial is complete, so nothing is aliased."
        )
    rows = [
        [
            design.label,
            design.measure,
            len(runs),
            sum(not fit.ok for fit, _ in runs),
            sum(split for _, split in runs),
        ]
        for design in found.designs
        for runs in [found.runs(design)]
    ]
    return table(
        "methods",
        "The runs of each method.",
        ["Method", "Ranked by", "Runs", "Failed", "Split"],
        rows,
        notes=notes,
    )


def _failures(found: Exploration) -> Table:
    # Failures of one kind differ in their numbers and their logs.
    kinds: dict[str, list[str]] = {}
    for reason in (fit.reason.partition(" (log: ")[0] for fit, _ in found.points.values() if not fit.ok):
        kinds.setdefault(re.sub(r"-?\d[\d.e+-]*", "", reason), []).append(reason)
    return table(
        "failures",
        "The commonest reasons for a point to give no result. No value is ever filled in for one.",
        ["Reason, at the first such point", "Points"],
        [[reasons[0], len(reasons)] for reasons in sorted(kinds.values(), key=len, reverse=True)[:10]],
        empty="Every point gave a result.",
    )
