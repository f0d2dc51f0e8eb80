"""Limits on curves whose crossings are known."""

import math

import pytest
from simulated import small_unit

import sensitivity
from sensitivity.analyses.profile.limits import Axis, Point, find_limit
from sensitivity.protocol import Fit

HERE = sensitivity.Resources(jobs=1)


def upper_limit(curve, end=50.0, error=1.0):
    def fit(x):
        rise = curve(x)
        return Fit("fc") if rise is None else Fit("ok", objective=rise, quantities={"tac": 2 * x})

    search, fits = (
        find_limit(Axis(None, "x", False), Point(0.0, fit(0)), [], end, 2.0, error, "the end"),
        None,
    )
    try:
        while True:
            fits = [fit(task.request.hold["x"]) for task in search.send(fits)]
    except StopIteration as done:
        return done.value[0]


@pytest.mark.parametrize("error", [0.05, 1, 20])
@pytest.mark.parametrize(
    ("curve", "crossing"),
    [
        (lambda x: x * x / 2, 2),
        (lambda x: x**4, 2**0.25),
        (lambda x: math.log1p(x * x), math.expm1(2) ** 0.5),
    ],
)
def test_the_crossing_is_found_from_any_first_guess(curve, crossing, error):
    limit = upper_limit(curve, error=error)
    assert (limit.value, limit.quantities["tac"], limit.why_open) == (
        pytest.approx(crossing, rel=0.01),
        pytest.approx(2 * crossing, rel=0.01),
        "",
    )


def test_a_curve_that_levels_off_is_open():
    limit = upper_limit(lambda x: 1 - math.exp(-x))
    assert (limit.value, limit.why_open) == (50, "the end")


def test_failures_leave_a_limit_open():
    limit = upper_limit(lambda x: None if x > 1 else x * x / 2)
    assert limit.value <= 1 and "did not converge" in limit.why_open


def test_a_narrow_range_gives_open_limits_and_says_so():
    report = sensitivity.profile(
        small_unit(years=10), "log_m", low=-1.65, high=-1.55, points=2, resources=HERE
    )
    assert report.data["limits"].open.all() and report.data["limits"].value.isna().all()
    assert "not determined" in repr(report)


def test_any_quantity_can_be_held():
    points = sensitivity.profile(small_unit(years=10), "biomass", points=3, resources=HERE).data["profile"]
    assert list(points.biomass) == pytest.approx(list(points.value), rel=1e-4)
    assert points.objective.idxmin() == 1
