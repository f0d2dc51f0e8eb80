"""A unit from an ASAP 3 input file: its data, and its model wherever this one can say the same."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from sensitivity.arrays import Floats
from sensitivity.catch_at_age.importers import asap_selectivity
from sensitivity.catch_at_age.importers.asap_file import AsapFile, log_sd, read_asap
from sensitivity.catch_at_age.importers.draft import Draft
from sensitivity.errors import InputError
from sensitivity.files.tables import describe_years

_LEAST_PROPORTION = 1e-15  # ASAP's floor under a predicted proportion


def read(text: str, source: Path) -> Draft:
    asap = read_asap(text, source)
    draft = Draft(source, asap.years, asap.ages)
    draft.set("description", asap.title[:200])
    _biology(draft, asap)
    fleets = [draft.new_gear("fleets", name) for name in asap.fleet_names]
    for i, fleet in enumerate(fleets):
        _fleet(draft, asap, i, fleet)
    asap_selectivity.of_fleets(draft, asap, fleets)
    for i, name in enumerate(asap.index_names):
        if not asap["Use Index"][i]:
            draft.ignore(f"index {i + 1}, {name}", "ASAP is told not to use it")
        elif not (asap["Index Data"][i, :, 1] > 0).any():
            draft.ignore(f"index {i + 1}, {name}", "it has no value above 0")
        else:
            survey = draft.new_gear("surveys", name)
            _survey(draft, asap, i, survey)
            asap_selectivity.of_survey(draft, asap, i, survey, fleets)
    _recruitment(draft, asap)
    first, last = asap.codes("Age Range for Average F")
    _ages(draft, "mean_f_ages", first, last, "Age Range for Average F", always=True)
    _projection(draft, asap)
    draft.assume_marine()
    draft.assumed["ages"] = "ASAP numbers its ages from 1, whatever they are, and so does the unit."
    draft.ignore(
        "Starting guesses and phases, except for selectivity and for what is fixed",
        "starts come from the data",
    )
    _differences(draft, asap)
    return draft


def _weights(draft: Draft, asap: AsapFile, path: str, matrix: int) -> None:
    """A matrix that serves twice is written once."""
    field = f"Weight Matrix {matrix}"
    values = draft.filled(field, asap["Weight Matrices"][matrix - 1], field, weights=True)
    same = (p for p, table in draft.tables.items() if "weight" in p and np.array_equal(table, values))
    if (lender := next(same, path)) == path:
        draft.add_table(path, values, field)
    else:
        draft.shared[path] = lender


def _biology(draft: Draft, asap: AsapFile) -> None:
    spawning, start = asap.codes("Weight Pointers")[-2:]
    _weights(draft, asap, "biology.weight_start", start)
    if asap.number("Fecundity Option") == 1:
        draft.add_table(
            "biology.weight_spawning", asap["Maturity"], "Maturity, which Fecundity Option 1 makes fecundity"
        )
        draft.set("biology.maturity", 1, "Fecundity Option")
        draft.differences.append(
            "With Fecundity Option 1, spawning biomass and SSBR are in the units of the Maturity table."
        )
    else:
        _weights(draft, asap, "biology.weight_spawning", spawning)
        draft.add_table("biology.maturity", asap["Maturity"], "Maturity")
    draft.set("biology.proportion_female", 1, "ASAP, whose spawning biomass counts both sexes")
    draft.set(
        "biology.spawning_time",
        asap.number("Fraction of Year before Spawning"),
        "Fraction of Year before Spawning",
    )
    draft.add_table("natural_mortality.at_age", asap["Natural Mortality"], "Natural Mortality")
    draft.simplify_mortality()


def _ages(draft: Draft, path: str, first: int, last: int, field: str, always: bool = False) -> range:
    if first > last:
        raise InputError(f"{draft.source}: {field} runs from age {first} to {last}. Put the younger first.")
    if always or range(first, last + 1) != draft.ages:
        draft.set(path, [int(first), int(last)], field)
    return range(first, last + 1)


def _composition(draft: Draft, gear: str, ages: range, table: Floats, sizes: Floats, field: str) -> None:
    rows = table[:, ages[0] - 1 : ages[-1]]
    sums = rows.sum(axis=1, keepdims=True)
    sampled = (sizes > 0) & (sums[:, 0] > 0)
    if len(ages) > 1 and sampled.any():
        # ASAP rescales every row, while a unit takes one that sums to about 1 as it stands.
        rows = rows if (sums[sampled] >= 2).all() else rows / np.where(sums > 0, sums, 1)
        draft.add_table(f"{gear}.composition.table", np.where(sampled[:, None], rows, np.nan), field, ages)
        draft.add_column(gear, "sample_size", np.where(sampled, sizes, 0.0), f"the sample size of {field}")
        draft.set(f"{gear}.composition.multinomial_constant", _LEAST_PROPORTION, "ASAP's own floor")


def _emphasis(draft: Draft, asap: AsapFile, path: str, field: str, i: int) -> None:
    if asap[field][i] != 1:
        draft.set(f"{path}.emphasis", float(asap[field][i]), field)


def _fleet(draft: Draft, asap: AsapFile, i: int, fleet: str) -> None:
    field, catch = f"Fleet-{i + 1} Catch Data", asap["Catch Data"][i]
    if asap["Release Proportion"][i].any() and asap["Release Mortality"][i] > 0:
        catch = catch + asap["Discards"][i]
        _discards(draft, asap, i, fleet)
    else:
        _weights(draft, asap, f"{fleet}.weight_at_age", asap.codes("Weight Pointers")[2 * i])
        if asap["Discards"][i].any():
            draft.ignore(
                f"Fleet-{i + 1} Discards", "with no release or no release mortality, ASAP predicts none"
            )
    ages = _ages(
        draft,
        f"{fleet}.ages",
        asap.codes("Fleet Start Age")[i],
        asap.codes("Fleet End Age")[i],
        f"Fleet {i + 1}",
    )
    fished = catch[:, -1] > 0
    draft.add_column(fleet, "harvest", catch[:, -1], field)
    draft.add_column(fleet, "sd", log_sd(asap["Catch CV"][:, i]), "Catch CV")
    draft.set(f"{fleet}.catch.measure", "biomass")
    _emphasis(draft, asap, f"{fleet}.catch", "Lambda for Total Catch", i)
    _composition(draft, fleet, ages, catch[:, :-1], asap["Catch Sample Size"][:, i] * fished, field)

    first = asap.parameter("First F", float(asap["Initial F"][i]), i)
    moves, penalty = asap.number("Phase for F Deviations") > 0, float(asap["Lambda for F Deviations"][i])
    if moves and not penalty:
        if not fished.all():
            draft.add_column(fleet, "effort", np.where(fished, np.nan, 0.0), field)
        highest = math.log(asap.positive("Maximum F", asap.number("Maximum F")))
        own = {"at": {str(asap.years[0]): first}} if first and fished[0] else {}
        draft.set(f"{fleet}.direct_f.log_f", {"bounds": [-15, round(highest, 6)], **own}, "Maximum F")
        return
    # With an effort of 1, catchability is F itself.
    draft.add_column(fleet, "effort", fished.astype(float), field)
    walk = {"varies": "random_walk", "sd": float(log_sd(asap["CV for F Deviations"][i])), "emphasis": penalty}
    draft.set(
        f"{fleet}.catchability", {"log_q": first, **(walk if moves else {})}, "the settings for F Deviations"
    )


def _discards(draft: Draft, asap: AsapFile, i: int, fleet: str) -> None:
    released = asap["Release Proportion"][i]
    with np.errstate(all="ignore"):
        dead = 1 - released * (1 - asap["Release Mortality"][i])
        landed = (1 - released) / dead
        kept, lost = (
            asap["Weight Matrices"][k - 1] for k in asap.codes("Weight Pointers")[2 * i : 2 * i + 2]
        )
        mixed = landed * kept + (1 - landed) * lost
    section = f"{fleet}.discards"
    draft.add_table(f"{section}.landed_fraction", landed, "Release Proportion and Release Mortality")
    draft.add_table(f"{section}.landed_weight", kept, "the catch's Weight Matrix")
    draft.add_table(f"{section}.discard_weight", lost, "the discards' Weight Matrix")
    path = f"{fleet}.weight_at_age"
    draft.add_table(
        path,
        draft.filled(path, mixed, "Weight Matrices", weights=True),
        "the mean of landed and discarded fish",
    )
    draft.differences.append(
        f"{fleet}: landings and dead discards are fitted as one catch, with the landings' CVs and sample sizes. ASAP fits them apart."
    )


def _survey(draft: Draft, asap: AsapFile, i: int, survey: str) -> None:
    field, data = f"Index-{i + 1} Data", asap["Index Data"][i]
    seen = data[:, 1] > 0
    for row in np.flatnonzero(seen & (data[:, 0] != asap.years)):
        raise InputError(
            f"{draft.source}: the row of {field} for {asap.years[row]} is headed {data[row, 0]:g}. Correct the year."
        )
    draft.add_column(survey, "index", np.where(seen, data[:, 1], np.nan), field)
    draft.add_column(survey, "sd", np.where(seen, log_sd(data[:, 2]), np.nan), f"the CV of {field}")
    _timing(draft, survey, float(asap["Index Month"][i]))
    ages = _ages(
        draft,
        f"{survey}.ages",
        asap.codes("Index Start Age")[i],
        asap.codes("Index End Age")[i],
        f"Index {i + 1}",
    )
    _emphasis(draft, asap, f"{survey}.total", "Lambda for Index", i)
    if asap["Estimate Proportions"][i]:
        _composition(draft, survey, ages, data[:, 3:-1], data[:, -1] * seen, field)
    for part, units in (("total", "Aggregate Index Units"), ("composition", "Age Proportion Index Units")):
        if asap[units][i] == 1 and (part == "total" or draft.has(f"{survey}.composition")):
            draft.set(f"{survey}.{part}.measure", "biomass", units)
            _weights(draft, asap, f"{survey}.weight_at_age", asap.codes("Index Weight Matrix")[i])
    if log_q := asap.parameter("Catchability", float(asap["Initial Catchability"][i]), i):
        draft.set(f"{survey}.catchability.log_q", log_q, "the settings for Catchability")
    if asap.number("Phase for Catchability Deviations") > 0:
        stepping = [year for year, has in zip(asap.years, seen, strict=True) if has][1:]
        walk = {
            "varies": "random_walk",
            "years": describe_years(stepping),
            "sd": float(log_sd(asap["CV for Catchability Deviations"][i])),
        }
        for key, value in walk.items() if stepping else ():
            draft.set(f"{survey}.catchability.{key}", value, "the settings for Catchability Deviations")
        _emphasis(draft, asap, f"{survey}.catchability", "Lambda for Catchability Deviations", i)


def _timing(draft: Draft, survey: str, month: float) -> None:
    if month != -1 and not 0 <= month <= 13:
        raise InputError(
            f"{draft.source}: the Index Month of {survey} is {month:g}. Give 1 to 12, or -1 for the year's mean."
        )
    draft.set(
        f"{survey}.timing", "mean" if month == -1 else round((month - 1) / 12, 6), f"Index Month {month:g}"
    )
    if 0 <= month < 1:
        draft.assumed[f"{survey}.timing"] = (
            f"{survey} has an Index Month of {month:g}. ASAP takes month 1 as 1 January, so it reads this as just before "
            f"the year begins, and so does the unit. If a share of the year was meant, set timing = {month:g}."
        )


def _recruitment(draft: Draft, asap: AsapFile) -> None:
    emphasis, varies = (
        asap.number("Lambda for Recruitment Deviations"),
        asap.number("Phase for Recruitment Deviations") > 0,
    )
    if varies and not emphasis:
        draft.set("recruitment.curve", "free", "Lambda for Recruitment Deviations, which is 0")
        return
    steepness, fixed = asap.number("Initial Steepness"), asap.number("Phase for Steepness") <= 0
    if not 0.2 < steepness <= 1:
        raise InputError(
            f"{draft.source}: Initial Steepness is {steepness:g}. It must be above 0.2, and at most 1."
        )
    per_recruit = _spawners_per_recruit(draft, asap)
    unexploited = asap.positive("Initial Unexploited Stock", asap.number("Initial Unexploited Stock"))
    recruits = unexploited if asap.number("Stock Recruitment Flag") == 1 else unexploited / per_recruit
    level: dict[str, Any] = asap.parameter("Unexploited Stock", recruits)
    if steepness == 1 and fixed:
        draft.set("recruitment.curve", "mean", "a steepness fixed at 1")
        key = "log_mean" if level else "centred"
        draft.set(f"recruitment.{key}", level or True, "ASAP's deviations, which sum to 0")
    else:
        draft.set("recruitment.curve", "beverton_holt", "Initial Steepness")
        draft.set("recruitment.lag", 1, "ASAP")
        draft.set("biology.fecundity", 1, "ASAP, whose curve takes spawning biomass")
        if fixed:
            alpha = 4 * steepness / (1 - steepness) / per_recruit
            draft.set(
                "recruitment.log_alpha",
                {"start": round(math.log(alpha), 6), "fixed": True},
                f"a steepness fixed at {steepness:g}",
            )
        if level or (asap.number("Lambda for Steepness") and not fixed):
            draft.differences.append(
                "The curve has no prior on steepness, and its unexploited stock is estimated freely."
            )
    if draft.settings.get("recruitment.centred") is None:
        draft.differences.append(
            "Recruitment deviations need not sum to 0, and the first year has no stock-recruit term."
            if steepness < 1 or not fixed
            else "Recruitment deviations need not sum to 0."
        )
    sds = log_sd(asap["Recruitment CV"]).round(6) if varies else np.full(len(asap.years), 0.01)
    if not varies:
        draft.differences.append(
            "ASAP's recruits lie on their curve. Here they stay near it, with an sd of 0.01."
        )
    draft.set("recruitment.sd", float(sds[-1]), "Recruitment CV")
    others = {
        describe_years([y for y, own in zip(asap.years, sds, strict=True) if own == sd]): float(sd)
        for sd in dict.fromkeys(sds)
        if sd != sds[-1]
    }
    if others:
        draft.set("recruitment.sds", others, "Recruitment CV")
    if varies and emphasis != 1:
        draft.set("recruitment.emphasis", emphasis, "Lambda for Recruitment Deviations")


def _spawners_per_recruit(draft: Draft, asap: AsapFile) -> float:
    """Unfished, in the last year."""
    path = draft.shared.get("biology.weight_spawning", "biology.weight_spawning")
    m, weight = asap["Natural Mortality"][-1], draft.tables[path][-1]
    alive = np.exp(m - np.cumsum(m) - np.clip(asap["Fraction of Year before Spawning"], 0, 1) * m)
    alive[-1] /= -math.expm1(-m[-1])
    mature = 1.0 if asap.number("Fecundity Option") == 1 else asap["Maturity"][-1]
    return asap.positive("The last year's spawners per recruit", float(alive @ (weight * mature)))


def _projection(draft: Draft, asap: AsapFile) -> None:
    rows = asap["Projection Data"][:2]
    if asap.number("Do Projections") and len(rows):
        _, _, rule, target, _ = rows[-1]
        if rule == 2 and 0 < target < 1:
            draft.set("projection.target_ssbr_ratio", float(target), "Projection Data")
            draft.set("projection.lead", len(rows), "Projection Data")
        else:
            draft.ignore(
                "Projection Data", "of its rules, only F at a share of unfished SSBR is carried over"
            )


def _differences(draft: Draft, asap: AsapFile) -> None:
    found = {
        "The first year's numbers are estimated freely. ASAP's are fixed, or have a penalty.": (
            asap.number("Phase for First N") <= 0 or asap.number("Lambda for First N")
        ),
        "mean_f is a plain mean over ages. ASAP's is weighted by numbers or biomass.": asap.number(
            "Average F Option"
        )
        != 1,
        "ASAP's likelihood constants are left out. Its term for recruitment is not constant, and pulls recruits down.": (
            asap.number("Use Likelihood Constants") == 1
        ),
        "Every fleet shares in the TAC. ASAP projects some as bycatch, at a constant F.": not asap[
            "Fleet Directed Flag"
        ].all(),
        "ASAP is told to ignore its guesses, but here fixed parameters keep them.": asap.number(
            "Ignore Guesses"
        ),
    }
    draft.differences += [text for text, applies in found.items() if applies]
