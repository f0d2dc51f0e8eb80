"""Deciding what each of a model's parameters, data items and outputs is to the battery."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sensitivity.arrays import Floats
from sensitivity.own_models.importing import code as source
from sensitivity.own_models.importing.draft import Draft, Entry
from sensitivity.own_models.importing.naming import Naming
from sensitivity.own_models.importing.terms import Term
from sensitivity.own_models.missing import missing_codes
from sensitivity.own_models.schema import RESERVED

_NOT_AMOUNTS = {
    "a check value": r"^(test|check|chk|eof|end(of)?(file|dat\w*)$|dummy)|(check|chk|test|eof)(val\w*|num\w*|vec\w*)?\d*$",
    "a switch": r"switch|flag|ctl$|debug|seed|option|^(do|use|is)_|phase|phz|^ph_|_ph$",
    "a year or an age": r"^(in_)?[a-z]?(years?|yrs?|ages?)$|^(first|last|st|start|end|ref|targ\w*|min|max)_?(year|yr|age)|_(years?|yrs?)$",
    "a count": r"^n(_?(obs|y\w*|age\w*|fleets?|dat\w*|rows?|cols?|pars?|steps?))?$|^num_",
}
_AMOUNT = r"sd|cv|sig|rho|var|weight|wt|wgt|lambda|prior|mean|linf|temp|catch|harv|eff|price|^ess|obs|cpue|yield|land|biom"
_HEADLINES = (
    r"^tac$",
    r"(^|_)tac($|_)|^tac|quota|^abc|^ofl|harvest_?limit",
    r"biomass|ssb$|^pred_b$|^b$|bio$",
    r"abund",
)
_TRACKED = r"biomass|ssb|spr|bio$|depl|abund|msy|yield|^(avg|mean|full)_?f|^f(bar|_|$)"
_NO_RESULT = r"like|^nl[lp]|^l\d|^ll|^obj|pen|prior|ssq|resid|^f$|grad|^aic|^n_?par"
_MOST_QUANTITIES = 8
_MOST_WEIGHTS = 40


@dataclass(frozen=True, eq=False)
class Datum:
    name: str
    values: Floats  # a number, a list or a table
    fields: Callable[[int | None], dict[str, Any]]  # where all of it stands, or one element, counting from 0
    whole: bool = False
    first: int = 1  # the index of a list's first element
    comment: str = ""


@dataclass
class Uses:
    """How a model's code uses its data."""

    code: str  # without comments or printing
    terms: Sequence[Term]
    weighs: bool  # whether a term with no emphasis among the data can be given one
    structural: Collection[str] = ()  # sizes, bounds and phases
    matters: Callable[[Datum, tuple[float, ...]], bool] = lambda datum, missing: True
    counts: Callable[[list[int]], bool] = lambda terms: True  # whether these terms add anything
    _mentions: Counter[str] = field(init=False)

    def __post_init__(self) -> None:
        self._mentions = Counter(source.NAME.findall(self.code))

    def compared(self, name: str, signs: str = "[=!]=|[<>]=?") -> list[float]:
        pattern = rf"\b{re.escape(name)}\b\s*(?:[(\[][^;()\[\]]*[)\]]\s*)*(?:{signs})\s*(-?\d+\.?\d*)"
        return [float(number) for number in re.findall(pattern, self.code)]

    def only_multiplies(self, name: str) -> bool:
        return 0 < sum(n == name for term in self.terms for n, _ in term.multipliers) >= self._mentions[name]

    def is_index(self, name: str) -> bool:
        name = re.escape(name)
        return bool(
            re.search(
                rf"\b(switch|int|ivector|CppAD::Integer|rep|numeric|seq_len)\s*\(\s*{name}\b|\(int\)\s*{name}\b|\[\s*{name}\b"
                rf"|\bfor\s*\([^;()]*;[^;()]*\b{name}\b|:\(?{name}\b|\b{name}:|\bif\s*\(\s*!?{name}\s*\)"
                rf"|[=!]=\s*{name}\b|\b{name}\s*[=!]=",
                self.code,
            )
        )


def is_amount(name: str) -> bool:
    return bool(re.search(_AMOUNT, name.lower()))


def _why_not_scaled(datum: Datum, values: Floats, role: str | None, uses: Uses) -> str:
    """Empty for an amount that the battery may scale."""
    name, known = datum.name, values[np.isfinite(values)]
    whole = bool((known == np.round(known)).all())
    if name in uses.structural:
        return "a size, a bound or a phase"
    if datum.whole and not (role and values.ndim):
        return "whole numbers"
    for column in () if role else values.T if values.ndim == 2 else [known]:
        steps = np.diff(column)
        are_years = np.all((column >= 1850) & (column <= 2150)) and np.all(steps >= 0)
        if np.all(column == np.round(column)) and (are_years or len(steps) > 1 and np.all(steps == 1)):
            return "years, ages or other labels"
    if role:
        return ""
    for reason, pattern in _NOT_AMOUNTS.items():
        if (whole or reason == "a check value") and re.search(pattern, name.lower()):
            return reason
    if whole and (uses.is_index(name) or np.isin(known, (-1, 0, 1)).all() and values.ndim):
        return "a switch or an index"
    if whole and not values.ndim and (uses.compared(name) or not is_amount(name)):
        return "perhaps a count or a switch"
    if whole and not is_amount(name) and values.ndim and np.abs(known).max() <= max(100, known.size):
        return "perhaps counts or labels"
    if values.ndim == 2 and values.shape[1] > 1 and (known >= 0).all():
        totals = np.nansum(values, axis=1)
        if totals.any() and np.allclose(totals[totals > 0], 1, atol=0.02):
            return "proportions that sum to 1"
    return ""


def _emphases(data: Sequence[Datum], uses: Uses) -> dict[tuple[str, int | None], list[int]]:
    """The terms that each emphasis multiplies, by its data item and index."""
    by_name, found = {datum.name: datum for datum in data}, {}  # type: ignore[var-annotated]
    for number, term in enumerate(uses.terms):
        for name, index in term.multipliers:
            datum = by_name.get(name)
            if datum is None or datum.values.ndim != (index is not None) or not (datum.values >= 0).all():
                continue
            named = re.search(r"lambda|emph|weight|^wt|^w_|_wt?$|^lam", name.lower())
            counted = re.search(
                _NOT_AMOUNTS["a count"] + "|" + _NOT_AMOUNTS["a switch"] + "|^n[_A-Z]|ess|samp", name
            )
            inside = index is None or 0 <= index - datum.first < datum.values.size
            plain = uses.only_multiplies(name) and not counted and not datum.whole
            if inside and name not in uses.structural and (named or plain):
                found.setdefault((name, index), []).append(number)
    return found


def _scales(term: Term) -> set[str]:
    """The sds that a term names, whether as sigma or as log_sigma."""
    found = (re.sub(r"^(log|ln)_?", "", name) for name in source.names(term.text))
    return {name for name in found if re.search("sd|sig|var|cv|tau", name.lower())}


def _is_normaliser(term: Term) -> bool:
    """As n * log(sd) is: it means nothing without its sum of squares."""
    return bool(_scales(term)) and all(
        re.search(r"^\(*-?(log|ln)|^[\d.]+$|^\(*(double\()?(n|size_count)", factor, re.IGNORECASE)
        and not re.search(r"norm2|square|pow|sum|\^", factor)
        for factor in source.factors(term.text)
    )


def _groups(
    terms: Sequence[Term], roles: list[str | None], emphasis_of: Mapping[int, Any]
) -> dict[Any, list[int]]:
    """The terms that one weight should multiply together, by their role or else by what holds them."""
    held = len({term.holders[:1] for term in terms}) > 2
    keys: dict[int, Any] = {}
    for number, term in ((k, t) for k, t in enumerate(terms) if not _is_normaliser(t)):
        listed = all(re.fullmatch(r"[\w.]+", t.text) for t in terms if t.statement == term.statement)
        place = term.holders[0] if held and term.holders else (term.statement, listed and number)
        keys[number] = roles[number] or emphasis_of.get(number) or place
    groups: dict[Any, list[int]] = {}
    scales = [_scales(term) for term in terms]
    for number, term in enumerate(terms):
        partners = [k for k in keys if terms[k].statement == term.statement or scales[k] & scales[number]]
        partners.sort(key=lambda k: (not scales[k] & scales[number], abs(k - number)))
        if key := keys.get(number) or roles[number] or (partners and keys[partners[0]]):
            groups.setdefault(key, []).append(number)
    return groups


def add_components(draft: Draft, data: Sequence[Datum], uses: Uses, naming: Naming) -> set[str]:
    """Gives the names of the data items that are emphases."""
    emphases, by_name = _emphases(data, uses), {datum.name: datum for datum in data}
    emphasis_of = {number: key for key, numbers in emphases.items() for number in numbers}
    roles = [naming.term(term, emphasis_of.get(k, ("",))[0]) for k, term in enumerate(uses.terms)]
    groups = _groups(uses.terms, roles, emphasis_of)

    def weighable(numbers: list[int]) -> bool:
        return uses.weighs and all(uses.terms[number].span for number in numbers)

    for (name, index), numbers in emphases.items():
        datum, role = by_name[name], roles[numbers[0]]
        if datum.whole and weighable(numbers):
            continue  # a weight on the term itself can be halved
        group = groups.get(role or (name, index), [])
        sole = set(numbers) <= set(group) and {emphasis_of.get(k) for k in group} <= {(name, index), None}
        if sole:
            del groups[role or (name, index)]
        label = name if index is None else f"{name}({index})"
        fields = datum.fields(None if index is None else index - datum.first) | (
            {"whole": True} if datum.whole else {}
        )
        if uses.matters(datum, ()):
            fields |= {} if index is None else {"label": label}
            draft.add("components", label, fields, role if sole else None, uses.terms[numbers[0]].text[:60])
    for numbers in groups.values():
        main = next((k for k in numbers if not _is_normaliser(uses.terms[k])), None)
        if main is None:
            continue
        role, term = roles[main], uses.terms[main]
        if weighable(numbers) and len(numbers) < len(uses.terms) and uses.counts([k + 1 for k in numbers]):
            name = re.sub(r"^\w+s\.|\.emphasis", "", role) if role else f"term_{numbers[0] + 1}"
            fields = {"value": 1, "terms": [k + 1 for k in numbers]}
            fields |= {} if role else {"label": term.text[:40]}
            draft.add(
                "components", f"{name}_weight" if role else name, fields, role, term.text[:60] if role else ""
            )
    found = {name for name, _ in emphases}
    for datum in data:  # weights that multiply all the terms at once, as in sum(lambda * like)
        named = re.fullmatch(r"(lambda|emph[a-z]*|like_?(w|wts?|weights?))s?", datum.name.lower())
        listed = datum.values.ndim == 1 and datum.values.size <= _MOST_WEIGHTS and (datum.values >= 0).all()
        if named and listed and datum.name not in found and uses.matters(datum, ()):
            found.add(datum.name)
            for k in range(datum.values.size):
                label = f"{datum.name}({datum.first + k})"
                fields = datum.fields(k) | {"label": label} | ({"whole": True} if datum.whole else {})
                draft.add("components", label, fields)
    return found


def add_data(draft: Draft, data: Sequence[Datum], uses: Uses, naming: Naming) -> dict[str, Entry]:
    emphases, entries = add_components(draft, data, uses, naming), {}
    for datum in (datum for datum in data if datum.name not in emphases):
        missing = missing_codes(datum.values, uses.compared(datum.name, "[=!]="))
        values = np.where(np.isin(datum.values, missing), np.nan, datum.values)
        role, fields = naming.input(datum.name, values), datum.fields(None)
        reason = _why_not_scaled(datum, values, role, uses) if np.isfinite(values).any() else "no values"
        if not reason and not uses.matters(datum, tuple(missing)):
            reason = "it moves no result of the baseline"
        if datum.whole:
            fields["whole"] = True
            reason = reason or "whole numbers"
        if missing:
            fields["missing"] = [*fields.get("missing", []), *missing]
        if not reason and naming.is_logarithm(datum.name) and np.nanmax(np.abs(values)) < 100:
            fields["log"] = True
        switch = naming.switch(datum.comment) if not values.ndim and "at" in fields else None
        if switch and float(values) in switch[1].values():
            entry = draft.add("settings", datum.name, {"at": fields["at"], "choices": switch[1]}, switch[0])
        else:
            entry = draft.add(
                "settings" if reason else "inputs", datum.name, fields, None if reason else role, reason
            )
        entries[datum.name] = entry
    return entries


def add_parameters(draft: Draft, entries: Sequence[tuple[str, dict[str, Any]]], naming: Naming) -> None:
    roles = naming.parameters(
        {
            key: int("index" in f or "labels" in f)
            for key, f in entries
            if not f.get("ignores_start") or "fixed" not in f
        }
    )
    for key, fields in entries:
        role = roles.get(key)
        if (
            role
            and ".selectivity.log_p" in role
            and "bounds" in fields
            and not fields.keys() & {"fixed", "ignores_start"}
        ):
            fields["search"] = fields[
                "bounds"
            ]  # as in the built-in model, random starts vary the selectivity
        remark = ""
        if fields.get("ignores_start"):
            remark = "the model does not use it" if fields.get("fixed") else "the model overwrites its start"
        entry = draft.add("parameters", key, fields, role, remark)
        if entry.key == fields["name"]:
            del fields["name"]


def is_tracked(name: str) -> bool:
    """Whether it is the name of something that managers follow."""
    return any(re.search(pattern, name.lower()) for pattern in (*_HEADLINES, _TRACKED))


def add_quantities(draft: Draft, found: Mapping[str, dict[str, Any]], first: Collection[str] = ()) -> None:
    """`found` has the source of each number that the model reports. Those `first` are tracked whatever their names."""

    def rank(name: str) -> int:
        plain = re.sub(r"\W+", "_", name.lower()).strip("_")
        patterns = (*_HEADLINES, _TRACKED)
        if (place := next((i for i, p in enumerate(patterns) if re.search(p, plain)), None)) is not None:
            return place
        return len(patterns) + (0 if name in first else 2 if re.search(_NO_RESULT, plain) else 1)

    ranked = sorted(found, key=rank)
    worth = [name for name in ranked if rank(name) <= len(_HEADLINES) + 1] or ranked[:4]
    for name in worth[:_MOST_QUANTITIES]:
        key = "tac" if rank(name) == 0 else f"{name}_value" if name in RESERVED else name
        key = "biomass" if name.lower() == "biomass" else key
        draft.add("quantities", key, ({} if key == name else {"label": name}) | found[name])
    if ranked and rank(ranked[0]):
        label = draft.table("quantities")[0].fields.get("label", ranked[0])
        draft.remarks.append(
            f'The model reports no quantity named TAC, so verdicts speak of "{label}". To choose another, put it '
            "first under [quantities]."
        )


def add_series(draft: Draft, found: Mapping[str, tuple[Any, dict[str, Any]]]) -> None:
    """`found` has the years and the source of each list that the model computes."""
    patterns = {
        "biomass": r"^(tot\w*|total)?(biomass|bio|b)(sum|tot\w*)?$",
        "spawning_biomass": r"^(ssb|sp(awn\w*)?bio(mass)?)$",
        "recruits": r"^(recruits?|recruitment|recs?)$",
        "abundance": r"^(abundance|ntot\w*|tot\w*n)$",
    }
    years = None
    for key, pattern in patterns.items():
        for name, (span, fields) in found.items():
            if re.search(pattern, name.lower().replace("_", "")) and years in (None, span):
                years = span
                draft.add("series", key, fields)
                break
