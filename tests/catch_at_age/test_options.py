import numpy as np
import pytest
from catch_at_age.options import OPTIONS, fitted, made, rough_point

from sensitivity.protocol import flatten


@pytest.mark.parametrize("name", OPTIONS)
def test_gradient_matches_finite_differences(name):
    problem = made(name)[1].problem()
    evaluate, x = problem.evaluator(), rough_point(problem)
    value, gradient = evaluate(x)
    steps = np.concatenate([np.full(b.parameter.start.size, 1e-4 * b.default.step) for b in problem.blocks])
    for element, slope, step, move in zip(problem.names, gradient, steps, np.diag(steps), strict=True):
        near, far = (evaluate(x + k * move)[0] - evaluate(x - k * move)[0] for k in (1, 2))
        rounding = 1e-14 * abs(value) / step
        assert slope == pytest.approx((8 * near - far) / (12 * step), rel=1e-6, abs=rounding), element


@pytest.mark.parametrize("name", OPTIONS)
def test_fit_recovers_the_simulated_truth(name):
    (simulated, unit), fit = made(name), fitted(name)
    assert fit.ok, fit.reason
    assert not [note for note in unit.notes if "no effect" in note or "only stocked" in note]
    for key in ("biomass", "recruits", "mean_f_TN", "mean_f_GN"):
        assert fit.details["series"][key] == pytest.approx(simulated.series[key], rel=0.05), key
    for key, gear in fit.details["gears"].items():
        fished = unit.assessment.fished(unit.settings.gear_path(key))
        true = simulated.population.selectivity[key]
        assert np.array(gear["selectivity"])[fished] == pytest.approx(true[fished], abs=0.04, rel=0.04), key
    if "wild_abundance" in fit.details["series"]:
        assert fit.details["series"]["wild_abundance"] == pytest.approx(
            simulated.series["wild_abundance"], rel=0.05
        )
    for element, (true, tolerance) in OPTIONS[name].estimates.items():
        assert flatten(fit.estimates)[element] == pytest.approx(true, abs=tolerance), element
