"""Putting a unit's processes together into a problem that is ready to fit."""

from typing import Any

import numpy as np

from sensitivity.catch_at_age import projection, uninformed
from sensitivity.catch_at_age.data import Assessment
from sensitivity.catch_at_age.outputs import Outputs
from sensitivity.catch_at_age.problem import CatchAtAge
from sensitivity.catch_at_age.processes import catchability, mortality, observations, recruitment, selectivity
from sensitivity.catch_at_age.program import ZERO, Component, Program
from sensitivity.catch_at_age.schema import Fleet


def build(unit: Assessment, held: list[str] | None = None) -> CatchAtAge:
    """Raises FaultFound where the settings do not make a model. `held` is for its own second pass."""
    settings = unit.settings
    program = Program(settings.variance, held or ())
    background = mortality.background(unit, program)
    entrants = recruitment.build(unit, program)
    intensity = np.array([catchability.intensity(unit, program, *gear) for gear in settings.gears.items()])
    curves = selectivity.build(unit, program)
    seen = observations.build(unit, program, intensity != ZERO)
    if held is None and (
        held := uninformed.find(unit, program, background, entrants, intensity, curves, seen)
    ):
        return build(unit, held)
    program.notes += uninformed.notes(held)

    spawning_years = len(entrants.log_recruits_over_alpha)
    recruit_terms = [entrants.term] * spawning_years if entrants.term else []
    terms = [*seen.total_terms, *recruit_terms, *(term for _, term in program.penalties)]
    references = {
        "curve_parameter_at": curves.curve_parameter_at,
        "log_offset_at": curves.log_offset_at,
        "intensity_at": intensity,
        "background_m_at": background,
        "entrants_at": entrants.at,
        "log_recruits_over_alpha_at": entrants.log_recruits_over_alpha,
        "beta_at": [entrants.beta],
        "penalty_at": [residual for residual, _ in program.penalties],
        "log_sd_at": [term.log_sd for term in terms],
    }
    inputs: dict[str, Any] = {
        **program.graph_inputs(),
        **{name: program.positions(refs) for name, refs in references.items()},
        **seen.inputs,
        "size": curves.size,
        "log_size": np.log(np.maximum(curves.size, 1e-300)),
        "curve_rule": curves.curve_rule,
        "survey_timing": np.array([survey.timing for survey in settings.surveys.values()], float),
        "lamprey": unit.lamprey,
        "carry_from": entrants.carry_from,
        "eggs_per_fish": unit.eggs_per_fish[:spawning_years],
        "spawning_time": np.array([settings.biology.spawning_time if spawning_years else 0.0]),
        "is_ricker": np.array([settings.recruitment.curve == "ricker"], np.int64),
        "density": np.array([term.density for term in terms], np.int64),
        "emphasis": np.array([term.component.emphasis for term in terms], float),
    }
    of_term: list[Component | None] = [
        *(term.component for term in terms),
        *(component for component in seen.age_components for _ in unit.years),
        *seen.wild_components,
    ]
    number = {c: i for i, c in enumerate(dict.fromkeys(filter(None, of_term)))}
    stocking = settings.stocking
    outputs = Outputs(
        unit.years,
        unit.ages,
        tuple(settings.fleets),
        tuple(settings.surveys),
        _rule(unit),
        settings.projection.recent_years,
        settings.projection.recruit_years,
        unit.weights[0],
        recruitment.stocked(unit) * stocking.refuge_share if stocking and stocking.refuge_share else None,
        seen.proportions,
        seen.sample_sizes,
        tuple(
            "index"
            if not isinstance(gear, Fleet)
            else settings.weight_unit
            if gear.catch.measure == "biomass"
            else "fish"
            for gear in settings.gears.values()
        ),
        tuple(component.label for component in number),
        np.array([number[c] if c else -1 for c in of_term], np.int64),
    )
    recent = intensity[: len(settings.fleets), -settings.projection.recent_years :]
    idle = [key for key, row in zip(settings.fleets, recent, strict=True) if not row.any()]
    consequence = (
        "its share is taken by its selectivity"
        if settings.projection.allocation
        else "it takes no part of the TAC"
    )
    notes = program.notes + [
        f"{key} has no F in the last {recent.shape[1]} years: {consequence}." for key in idle
    ]
    if "recent_years" in settings.projection.model_fields_set and recent.shape[1] < outputs.recent_years:
        notes.append(
            f"projection.recent_years is more than the unit has, so all {recent.shape[1]} years are averaged."
        )
    components = {component.path: component.label for component in number}
    return CatchAtAge(inputs, tuple(program.blocks), tuple(program.trends), outputs, components, notes)


def _rule(unit: Assessment) -> projection.Rule:
    settings, given = unit.settings, unit.settings.projection
    shares = np.array([given.allocation[key] for key in settings.fleets]) if given.allocation else None
    # Losses just after stocking are no part of the limit on adult mortality.
    first, last = given.ages or (unit.ages[bool(settings.natural_mortality.first_age)], unit.ages[-1])
    # Beside a target, the two limits hold only where the unit states them.
    stated = {"max_annual_mortality", "min_ssbr_ratio"} & (
        given.model_fields_set if given.by_f else {*type(given).model_fields}
    )
    fleets, (m_before, f_before) = [f"fleets.{key}" for key in settings.fleets], unit.before_spawning
    discards = any(fleet.discards for fleet in settings.fleets.values())
    return projection.Rule(
        given.max_annual_mortality if "max_annual_mortality" in stated else None,
        given.min_ssbr_ratio if "min_ssbr_ratio" in stated else 0.0,
        None if shares is None else shares / shares.sum(),
        np.array([first <= age <= last for age in unit.ages]),
        given.lead,
        m_before[-1],
        unit.spawning_weight_per_fish[-1],
        np.array([unit.tables[f"{path}.weight_at_age"][-1] for path in fleets]),
        f_before[-1],
        unit.mean_f_ages,
        given.target_f,
        given.target_ssbr_ratio,
        given.trigger,
        np.array([unit.landed_share(path)[-1] for path in fleets]) if discards else None,
    )
