"""Catching a model that never reads its start values, which would otherwise pass for a stable one."""

from collections.abc import Iterable
from dataclasses import replace

from sensitivity.analyses.battery.results import Verdict
from sensitivity.protocol import Fit, Problem

_FEWEST = 2


def checked(
    verdict: Verdict,
    problem: Problem,
    baseline: Fit,
    changed: Iterable[tuple[Problem, Fit]],
    random: list[Fit],
) -> Verdict:
    """Searches from different starts agree closely, but not in every digit of every number.

    `changed` holds the scenarios with the baseline's objective, and `random` the random starts' fits.
    """
    if problem.compiled or not baseline.ok:
        return verdict
    moved = [*random, *(fit for other, fit in changed if _starts(other) != _starts(problem))]
    if len(moved) < _FEWEST or any(_digits(fit) != _digits(baseline) for fit in moved):
        return verdict
    return replace(
        verdict,
        name="caution" if verdict.name == "stable" else verdict.name,
        evidence=[
            f"All {len(moved)} fits from other start values equal the baseline in every digit. The model may be "
            "ignoring the starts that it is given, and then they tested nothing.",
            *verdict.evidence,
        ],
        brief="the model seems to ignore its start values, so nothing was tested",
        action="check that the model reads its start values",
        next_step="Check that the model reads its start values and does not overwrite them (in ADMB, look in "
        "PRELIMINARY_CALCS_SECTION), then run again.",
    )


def _starts(problem: Problem) -> list[list[float]]:
    return [parameter.start.tolist() for parameter in problem.parameters]


def _digits(fit: Fit) -> object:
    return fit.objective, fit.max_gradient, fit.estimates
