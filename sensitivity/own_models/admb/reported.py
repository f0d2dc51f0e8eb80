"""The numbers that a run of a template reports, as sources for a unit's quantities and series."""

import math
import re
from collections import Counter
from typing import Any

from sensitivity.errors import InputError
from sensitivity.files.admb.rep import read_rep
from sensitivity.own_models.admb.program import Outputs
from sensitivity.own_models.admb.template import Template
from sensitivity.own_models.importing import proposals
from sensitivity.own_models.importing.draft import Draft

Found = dict[str, tuple[list[float], dict[str, Any]]]


def _printed(template: Template, outputs: Outputs) -> Found:
    if not outputs.has("rep"):
        return {}
    report, found = read_rep(outputs.text("rep"), "rep"), {}
    times, read = (
        Counter(block.label for block in report.blocks),
        {item.name for item in template.data if item.is_read},
    )
    for label in (label for label in times if times[label] == 1 and re.match(r"[A-Za-z].{0,60}$", label)):
        try:
            rows = report.rows(label)
        except InputError:
            continue
        if len(rows) == 1 and label not in read:
            found[label] = (rows[0], {"rep": label})
    return found


def _same(printed: list[float], full: list[float]) -> bool:
    return len(printed) == len(full) and all(
        math.isclose(a, b, rel_tol=1e-4) for a, b in zip(printed, full, strict=True)
    )


def add_outputs(draft: Draft, template: Template, outputs: Outputs) -> None:
    """A variable has all its digits, so it stands in for a printed number that it agrees with."""
    found, variables = _printed(template, outputs), outputs.private.of("variable")
    with_errors = [v.name for v in template.variables if v.kind.startswith(("sdreport", "likeprof"))]
    for name in (name for name in with_errors if name in outputs.std and name not in found):
        found[name] = ([estimate.value for estimate in outputs.std[name]], {"std": name})
    for name, array in variables.items():
        twin = next((label for label in found if label.lower() == name.lower()), None)
        if twin is None and (name in with_errors or proposals.is_tracked(name)):
            found[name] = (array.numbers, {"variable": name})
        elif twin and _same(found[twin][0], array.numbers):
            found[twin] = (array.numbers, {"variable": name})
    sources: dict[str, dict[str, Any]] = {}
    for name, (numbers, source) in found.items():
        is_tac = name.lower() == "tac"
        repeated = "rep" in source and any(_same(numbers, n) and "rep" not in s for n, s in found.values())
        if numbers and math.isfinite(numbers[-1]) and (is_tac or numbers[-1] and not repeated):
            if len(numbers) == 1:
                sources[name] = source
            elif proposals.is_tracked(name):
                sources[name] = source | {"element": -1, "label": f"{name}, last value"}
    if not sources:
        random = {p.name for p in template.parameters if p.kind.startswith("random")}
        for name, values in ((k, v) for k, v in outputs.par.values.items() if k not in random):
            sources[name] = {"par": name} | (
                {"element": 1, "label": f"{name}, first value"} if values[1:] else {}
            )
    proposals.add_quantities(draft, sources, with_errors)
    lists = {
        name: array for name, array in variables.items() if len(array.numbers) > 1 and any(array.numbers)
    }
    proposals.add_series(draft, {name: (array.indices, {"variable": name}) for name, array in lists.items()})
