"""Parameters that the data cannot inform, whatever numbers the tables hold.

They are found from the model's structure and never from a flat objective, so a real ridge still fails its fit.
"""

import numpy as np

from sensitivity.arrays import Ints, Mask
from sensitivity.catch_at_age.data import Assessment
from sensitivity.catch_at_age.graph import signature as sig
from sensitivity.catch_at_age.processes.observations import Observations
from sensitivity.catch_at_age.processes.recruitment import Entrants
from sensitivity.catch_at_age.processes.selectivity import Curves
from sensitivity.catch_at_age.program import ZERO, Program, Ref
from sensitivity.protocol import name_elements

_RECRUITS = "population.deviations["


def find(
    unit: Assessment,
    program: Program,
    background: Ints,
    entrants: Entrants,
    intensity: Ints,
    curves: Curves,
    seen: Observations,
) -> list[str]:
    """Their element names."""
    totals, compositions = seen.counted()
    fleets = len(unit.settings.fleets)
    totals[:fleets] = intensity[:fleets] != ZERO  # a fleet's F acts on the stock, observed or not
    working = totals | compositions
    caught = curves.selected & working[:, :, None]
    met = _cohorts_met(caught.any(axis=0))
    met[0] = True
    terms = [term for term in seen.total_terms if term.component.emphasis]
    refs: list[Ref] = [
        *background.ravel().tolist(),
        *intensity[totals].tolist(),
        *_of_curves(curves, working),
    ]
    if entrants.term and entrants.term.component.emphasis:
        terms.append(entrants.term)
        refs += [entrants.beta, *entrants.log_recruits_over_alpha]
    refs += entrants.at[:, met | bool(seen.wild_components)].ravel().tolist()
    for residual, term in program.penalties:
        if term.component.emphasis:
            refs.append(residual)
            terms.append(term)
    return program.unreached([*refs, *(term.log_sd for term in terms)]) + _constant_powers(unit)


def _cohorts_met(caught: Mask) -> Mask:
    """By year and age, whether any gear takes that cohort then or later."""
    met = caught.copy()
    for y in range(len(met) - 2, -1, -1):
        met[y] |= np.append(met[y + 1, 1:], met[y + 1, -1])
    return met


def _of_curves(curves: Curves, working: Mask) -> list[Ref]:
    rows = np.arange(working.size).reshape(working.shape)
    divisors = curves.curve_rule[:, :, 2]
    across_years = (divisors != rows) & (divisors % working.shape[1] != rows % working.shape[1])
    lends = np.isin(rows, divisors[working & across_years])
    # A curve of one age that is scaled by its own peak is 1 there, whatever its parameters.
    flat = (curves.selected.sum(axis=2) <= 1) & (curves.curve_rule[:, :, 1] == sig.BY_MAX) & ~across_years
    shaped = (working & ~flat) | lends
    offsets = curves.log_offset_at[curves.selected & shaped[:, :, None]]
    return [*curves.curve_parameter_at[shaped].ravel().tolist(), *offsets.tolist()]


def _constant_powers(unit: Assessment) -> list[str]:
    """In M by length, the power of a constant table only repeats an estimated intercept."""
    mortality, section = unit.settings.natural_mortality, "natural_mortality.by_length"
    if mortality.by_length is None or mortality.log_m.held or mortality.log_m.prior:
        return []
    tables = {"b1": "biology.length", "b2": f"{section}.asymptotic_length", "b3": f"{section}.growth"}
    return [
        f"{section}.{key}"
        for key, table in tables.items()
        if not (
            (given := getattr(mortality.by_length, key)).held or given.prior or np.ptp(unit.tables[table])
        )
    ]


def notes(names: list[str]) -> list[str]:
    recruits = [name for name in names if name.startswith(_RECRUITS)]
    others = [name for name in names if name not in recruits]
    found = []
    if others:
        found.append(
            f"Held at the start value, as nothing in the data bears on it: {name_elements(others, 20)}."
        )
    if recruits:
        years = ", ".join(name.removeprefix(_RECRUITS).rstrip("]") for name in recruits)
        found.append(
            f"No gear has yet caught the recruits of {years}, so they are held at the geometric mean. "
            "The TAC rests partly on that, and its standard error does not show it."
        )
    return found
