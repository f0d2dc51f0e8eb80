"""The input list of the Great Lakes Assessment Model (github.com/QFCatMSU/GLAM)."""

import math
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from sensitivity.arrays import Floats
from sensitivity.catch_at_age.importers.draft import Draft, span
from sensitivity.errors import InputError
from sensitivity.files.rdata import Value, read_lists
from sensitivity.files.tables import age_of

_FLEETS = {"trap": "Trap net", "gill": "Gill net", "rec": "Recreational"}
_RECRUITMENT = {"AR1": "ar1", "RW": "random_walk", "WN": "mean"}
_SETTINGS = {
    "sp_time": "biology.spawning_time",
    "per_fem": "biology.proportion_female",
    "eggs_per_kg": "biology.fecundity",
    "sd_M": "natural_mortality.prior.sd",
    "rho_recr": "recruitment.sd.ratio",
}
_UNUSED = {
    "harv_time": "fishing is spread over the year, as in GLAM's catch equation",
    "eff_trap_adj": "GLAM adjusts only gill-net effort",
    "eff_rec_adj": "GLAM adjusts only gill-net effort",
}
_OLDER_NAMES = {
    "wa": "wt",
    "per_fem": "prop_f",
    "rho_recr": "rhoSR",
    "rho_ct_trap": "rhoCT",
    "rho_ct_gill": "rhoCG",
    "rho_q_trap": "rhoET",
    "rho_q_gill": "rhoEG",
    "eff_gill_adj": "depth_adj",
    **{
        name.format(key): alias.format(key)
        for key in _FLEETS
        for name, alias in (
            ("obs_pa_{}", "pa_{}"),
            ("ess_{}", "ESS_{}"),
            ("mn_wt_{}", "mean_wt_kg_{}"),
            ("obs_eff_{}", "effort_{}"),
            ("harv_{}_adj", "{}_adj"),
            ("ref_len_{}", "refl_{}"),
        )
    },
}


class _Fields:
    """The list, which remembers what has been taken from it."""

    def __init__(self, path: Path, values: dict[str, Value], aliases: Mapping[str, str]) -> None:
        """`aliases` gives an older layout's name for each of today's."""
        self._aliases = {name: alias for name, alias in aliases.items() if name not in values}
        today = {alias: name for name, alias in self._aliases.items()}
        self.path, self.values = path, {today.get(name, name): value for name, value in values.items()}
        self.unread = dict(self.values)

    def as_written(self, text: str) -> str:
        """With the names that the user's own list has."""
        return re.sub(r"\w+", lambda word: self._aliases.get(word.group(), word.group()), text)

    def __contains__(self, name: str) -> bool:
        return name in self.values

    def _take(self, name: str) -> Value:
        if name not in self.values:
            raise InputError(f'{self.path}: the list has no "{name}", which a GLAM list needs. Add it in R.')
        self.unread.pop(name, None)
        return self.values[name]

    def number(self, name: str) -> float:
        numbers = self._take(name).numbers
        if numbers is None or numbers.size != 1 or not np.isfinite(numbers).all():
            raise InputError(f"{self.path}: {name} must be a single number. Correct it in R.")
        return float(numbers.item())

    def word(self, name: str, choices: list[str]) -> str:
        words = self._take(name).words or []
        for choice in choices:
            if [word.lower() for word in words] == [choice.lower()]:
                return choice
        raise InputError(
            f'{self.path}: {name} is "{" ".join(words)[:40]}". Make it one of: {", ".join(choices)}.'
        )

    def array(self, name: str, *spans: range) -> Floats:
        """By year, or by year and age. Labels, where R kept any, decide the order."""
        value, shape = self._take(name), tuple(map(len, spans))
        numbers = value.numbers
        if numbers is None:
            raise InputError(f"{self.path}: {name} does not hold numbers. Convert it in R with as.numeric.")
        if len(spans) == 1 and numbers.shape == (*shape, 1):
            numbers = numbers[:, 0]
        if numbers.shape != shape:
            needed = " by ".join(
                f"{len(s)} {w} ({s[0]}-{s[-1]})" for s, w in zip(spans, ("years", "ages"), strict=False)
            )
            raise InputError(
                f"{self.path}: {name} has {' by '.join(map(str, numbers.shape))} values, but needs {needed}. "
                "Correct it, or fyear, lyear, fage and lage."
            )
        for axis, (labels, wanted) in enumerate(zip(value.labels, spans, strict=False)):
            found = [n for label in labels or () if (n := age_of(label)) is not None]
            if len(found) < len(wanted) or found == list(range(1, len(wanted) + 1)):
                continue
            if sorted(found) != list(wanted):
                raise InputError(
                    f"{self.path}: {name} is labelled {found[0]} to {found[-1]}, but {wanted[0]} to "
                    f"{wanted[-1]} are needed. Correct the labels, or fyear, lyear, fage and lage."
                )
            numbers = numbers.take(np.argsort(found), axis)
        return numbers


def read(content: bytes, path: Path) -> Draft:
    lists = read_lists(content, path)
    older = [name for name, values in lists.items() if "fyear" in (values.get("aux", Value()).members or ())]
    for name in older:
        lists[name] = {**(lists[name].pop("aux").members or {}), **lists[name]}
        if not name:  # the list's members were saved loose, so aux was also read as a list of its own
            lists.pop("aux", None)
    found = [name for name, values in lists.items() if "fyear" in values]
    if len(found) != 1:
        what = (
            f"{len(found)} GLAM lists ({', '.join(found)})"
            if found
            else "no list with fyear, as GLAM's input has"
        )
        raise InputError(
            f'{path}: it holds {what}. Save one list from R, as in save(data, file = "data.Rdata").'
        )
    fields = _Fields(path, lists[found[0]], _OLDER_NAMES if found[0] in older else {})
    try:
        draft = _draft(fields)
    except InputError as error:
        raise InputError(f"{path}{fields.as_written(str(error).removeprefix(str(path)))}") from None
    for name in lists[""] if found[0] else ():
        if name != found[0]:
            draft.ignore(name, f"it is outside the list {found[0]}")
    draft.reword(fields.as_written)
    return draft


def _draft(fields: _Fields) -> Draft:
    path = fields.path
    years = span(path, "years", fields.number("fyear"), fields.number("lyear"))
    ages = span(path, "ages", fields.number("fage"), fields.number("lage"))
    _check_spans(fields, years, ages)
    draft = Draft(path, years, ages)
    _biology(fields, draft)
    _population(fields, draft)
    unused = dict(_UNUSED)
    for key in _FLEETS:
        switch = f"{key}_fleet"
        if key == "trap" or (fields.number(switch) if switch in fields else f"obs_eff_{key}" in fields):
            _fleet(fields, draft, key)
        else:
            unused |= {name: f"{switch} is not TRUE" for name in fields.unread if key in name.split("_")}
    _older_settings(fields, draft)
    for name in fields.unread:
        draft.ignore(name, unused.get(name, "the model has no use for it"))
    draft.differences += [
        "GLAM pulls the mean F towards 0.2 with a strong penalty. This model has none, so its F and biomass can differ.",
    ]
    return draft


def _check_spans(fields: _Fields, years: range, ages: range) -> None:
    for what, wanted in (("years", years), ("ages", ages)):
        count = f"n_{what}"
        if (count in fields and fields.number(count) != len(wanted)) or (
            what in fields and fields.array(what, wanted).tolist() != list(wanted)
        ):
            raise InputError(
                f"{fields.path}: {what} or {count} disagrees with f{what[:-1]} = {wanted[0]} and "
                f"l{what[:-1]} = {wanted[-1]}. Correct one of them."
            )


def _biology(fields: _Fields, draft: Draft) -> None:
    years, ages = draft.years, draft.ages
    given = fields.values.get("wa", Value()).numbers
    if given is not None and given.shape == (len(years), len(ages)):
        weight = fields.array("wa", years, ages)
    else:
        weight = fields.array("wa", years, range(ages[0] - 1, ages.stop))[:, 1:]
        draft.ignore("the first column of wa", f"it is age {ages[0] - 1}, younger than the model's ages")
        draft.differences.append(
            "GLAM uses the growth of the extra age in wa for the first age's weight on 1 January. This model borrows the next age's.",
        )
    draft.add_table("biology.weight", weight, "wa")
    for name, key in (("la", "length"), ("mat", "maturity")):
        draft.add_table(f"biology.{key}", fields.array(name, years, ages), name)
    draft.set("weight_unit", "kg")
    if "M_lamprey" in fields:
        times = fields.number("M_lamprey_mult") if "M_lamprey_mult" in fields else 1.0
        draft.add_table(
            "biology.lamprey_mortality", times * fields.array("M_lamprey", years, ages), "M_lamprey"
        )
    for name, setting in _SETTINGS.items():
        if name in fields:
            draft.set(setting, fields.number(name), name)
    if "log_M_init" in fields:
        log_m = fields.number("log_M_init")
        if not -10 < log_m < 2:
            raise InputError(f"{fields.path}: log_M_init = {log_m:g} is no likely ln M. Correct it.")
        draft.set("natural_mortality.prior.median", math.exp(log_m), "log_M_init")


def _population(fields: _Fields, draft: Draft) -> None:
    first, last = draft.ages[0], draft.ages[-1]
    if "model_name" in fields and (words := fields.values["model_name"].words):
        draft.set("name", fields.word("model_name", words[:1]), "model_name")
    if "recruit_model" in fields:
        curve = _RECRUITMENT[fields.word("recruit_model", list(_RECRUITMENT))]
        draft.set("recruitment.curve", curve, "recruit_model")
    draft.assume(
        "recruitment.hold_last", 1, "as in GLAM, the last year's recruits equal those of the year before"
    )
    draft.assume(
        "population.initial_ages",
        [first + 1, min(first + 4, last)],
        "as in GLAM's example, four ages are estimated in the first year and older ones start empty",
    )
    if "targ_age" in fields:
        draft.set("projection.ages", [max(first, int(fields.number("targ_age"))), last], "targ_age")
    draft.start_names |= {
        "log_sig": "variance.log_sigma",
        "log_M": "natural_mortality.log_m",
        "log_recr_avg": "recruitment.log_mean",
    }


def _older_settings(fields: _Fields, draft: Draft) -> None:
    """What only the older layout holds: Pauly's equation, the harvest rule and the weights of the catch."""
    pauly = {"length_infinity_cm": "linf", "k": "vbk", "temperature": "h20_temp"}
    if "log_M_init" not in fields and all(name in fields for name in pauly.values()):
        given = {key: fields.number(name) for key, name in pauly.items()}
        draft.set("natural_mortality.prior.pauly", given, "linf, vbk and h20_temp")
    for name, key in (("targ_A", "max_annual_mortality"), ("targ_SPR", "min_ssbr_ratio")):
        if name in fields:
            draft.set(f"projection.{key}", fields.number(name), name)
    if "targ_ptn" in fields and list(draft.series) == ["fleets.trap", "fleets.gill"]:
        share = fields.number("targ_ptn")
        draft.set("projection.allocation", {"trap": share, "gill": round(1 - share, 12)}, "targ_ptn")
    for gear in draft.series:
        name, ages = f"mean_wa_{gear.partition('.')[2]}", len(draft.ages)
        numbers = fields.values.get(name, Value()).numbers
        if (
            numbers is not None
            and numbers.size
            and numbers.size % ages == 0
            and numbers.shape[1:] in ((), (ages,))
        ):
            del fields.unread[name]
            rows = numbers.reshape(-1, ages)[-3:]
            why = f"{name} is taken as a year's ages at a time, and this is the mean of its last {len(rows)} years"
            draft.assume(f"{gear}.weight_at_age", rows.mean(axis=0).round(4).tolist(), why)


def _fleet(fields: _Fields, draft: Draft, key: str) -> None:
    gear, years = f"fleets.{key}", draft.years
    draft.set(f"{gear}.label", _FLEETS[key])
    catch = {"harvest": f"biomass_{key}", "mean_weight": f"mn_wt_{key}"}
    if key == "rec" and "obs_ct_rec" in fields:
        catch = {"harvest_numbers": "obs_ct_rec"}
    needed = catch | {"effort": f"obs_eff_{key}", "sample_size": f"ess_{key}"}
    optional = {"reported_fraction": f"harv_{key}_adj"} | (
        {"effort_adjustment": "eff_gill_adj"} if key == "gill" else {}
    )
    for column, name in (needed | {c: n for c, n in optional.items() if n in fields}).items():
        draft.add_column(gear, column, fields.array(name, years), name)
    draft.add_table(
        f"{gear}.composition.table", fields.array(f"obs_pa_{key}", years, draft.ages), f"obs_pa_{key}"
    )

    curve = "lognormal" if key == "gill" else "logistic"
    if key == "trap" and "sel_type_trap" in fields:
        curve = fields.word("sel_type_trap", ["logistic", "lognormal"])
    draft.set(
        f"{gear}.selectivity.curve",
        curve,
        "sel_type_trap" if key == "trap" and "sel_type_trap" in fields else "",
    )
    draft.set(f"{gear}.selectivity.by", "length")
    draft.set(f"{gear}.catchability.varies", "random_walk")
    for name, setting in {
        f"ref_len_{key}": "selectivity.reference",
        f"rho_ct_{key}": "catch.sd.ratio",
        f"rho_q_{key}": "catchability.sd.ratio",
    }.items():
        if name in fields:
            draft.set(f"{gear}.{setting}", fields.number(name), name)
    # GLAM's first parameter is the one that walks. For a lognormal curve that is its width, our p2.
    first, second = ("p2", "p1") if curve == "lognormal" else ("p1", "p2")
    walk = f"{gear}.selectivity" + (".p2" if first == "p2" else "")
    if "rho_sel" in fields and key != "rec":
        draft.assume(
            f"{walk}.varies",
            "random_walk",
            "GLAM leaves this to its list of parameters, and its example has the walk",
        )
        draft.set(f"{walk}.sd.ratio", fields.number("rho_sel"), "rho_sel")
    draft.start_names |= {
        f"log_q_{key}": f"{gear}.catchability.log_q",
        f"log_q_{key}_dev": f"{gear}.catchability.deviations",
        f"log_sel_{key}_p1": f"{gear}.selectivity.log_{first}",
        f"log_sel_{key}_p2": f"{gear}.selectivity.log_{second}",
        f"log_sel_{key}_dev": f"{walk}.deviations",
    }
