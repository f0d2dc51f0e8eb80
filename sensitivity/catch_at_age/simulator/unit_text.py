"""A unit's settings as a commented unit.toml."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

HEADER = "# Simulated data: no real stock is described here."

_SECTION = re.compile(
    r"\w+|(fleets|surveys)\.[\w-]+(\.(catch|total|composition|origin|catchability|selectivity|direct_f))?"
)
# By the end of a setting's path; the first match is used.
_COMMENTS = {
    "initial_ages": "estimated in the first year",
    ".ages": "the last age is a plus group",
    ".weight_start": "tables have a row for each year and a column for each age",
    "spawning_time": "share of the year gone at spawning",
    ".fecundity": "eggs per unit of female weight",
    "linear_fecundity": "used only by the change that asks for it",
    "natural_mortality.log_m": "starts and bounds are on the scale that the name gives: ln M",
    "natural_mortality.prior": "lognormal",
    "first_age": "a value for each year, with this prior",
    "log_scale": "ln of the typical number of recruits",
    "recruitment.sd": "a number, { ratio = k } or { iterate = first guess }",
    "fingerling_survival": "yearlings that one fingerling is worth a year later",
    "movement": "share of each site's fish that reach this unit",
    "refuge_share": "share of those that are never fished",
    "series": "a row for each year",
    "weight_at_age": "of harvested fish",
    "catch.sd": "on the log scale",
    "timing": "share of the year gone at the survey",
    "composition.table": "proportions at age",
    "selectivity.reference": "selectivity is 1 here",
    "selectivity.varies": "how p1 changes over the years",
    "max_annual_mortality": "at the most exposed age",
    "min_ssbr_ratio": "spawning biomass per recruit, fished over unfished",
}


def render(settings: Mapping[str, Any]) -> str:
    return "\n".join([HEADER, *_lines(settings, "")]) + "\n"


def _lines(table: Mapping[str, Any], path: str) -> Iterator[str]:
    paths = {key: f"{path}.{key}" for key in table}
    inner = [
        key for key, value in table.items() if isinstance(value, dict) and _SECTION.fullmatch(paths[key][1:])
    ]
    if path and len(inner) < len(table) or path.endswith(".direct_f"):
        yield from ("", f"[{path[1:]}]")
    for key in (key for key in table if key not in inner):
        line = f"{_key(key)} = {_value(table[key])}"
        comment = next((text for end, text in _COMMENTS.items() if paths[key].endswith(end)), None)
        yield f"{line:<36} # {comment}" if comment else line
    for key in inner:
        yield from _lines(table[key], paths[key])


def _key(key: str) -> str:
    return key if re.fullmatch(r"[\w-]+", key, re.ASCII) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(str(k))} = {_value(v)}" for k, v in value.items()) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    whole = isinstance(value, float) and value.is_integer() and abs(value) < 1e15
    return json.dumps(int(value) if whole else value, ensure_ascii=False)
