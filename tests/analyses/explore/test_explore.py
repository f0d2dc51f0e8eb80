"""`explore` from a unit to its report."""

import numpy as np
import pytest

import sensitivity
from sensitivity.analyses.explore.methods.factors import choose
from sensitivity.files.disk import bundled

ONE = sensitivity.Resources(jobs=1)


def unit_of(formula, **inputs):
    def model(request):
        return {"quantities": {"y": formula(**request["inputs"])}}

    return sensitivity.own_unit(model, name="Sum", inputs=inputs, quantities=["y"])


def test_every_method_finds_the_order_of_a_plane():
    unit = unit_of(lambda a, b, c: a + b + c, a=1, b=9, c=3)
    report = sensitivity.explore(
        unit, methods="all", samples=40, trajectories=4, sobol_samples=16, resources=ONE
    )
    ranks = report.data["rankings"].pivot(index="method", columns="factor", values="rank")
    assert ranks.to_numpy().tolist() == [[3, 1, 2]] * 7
    assert list(report.data["sadr"].sadr) == [0] * 21
    assert "most are, in order: b, c, a. The methods agree" in repr(report)


def test_a_tie_is_not_given_an_order():
    report = sensitivity.explore(unit_of(lambda a, b: a * b, a=2, b=5), methods="factorial", resources=ONE)
    assert "in order: a = b." in repr(report)


def test_an_interaction_is_listed_and_the_methods_disagree():
    unit = unit_of(lambda a, b, c: a + 100 * (b - 1) * (c - 1), a=1, b=1, c=1)
    report = sensitivity.explore(unit, methods="perturbation,factorial", resources=ONE)
    assert "The methods disagree on y (about a, b, c)" in repr(report)
    assert report.data["interactions"].iloc[0].pairs == "b × c"
    pairs = report.data["sadr"].set_index(["first", "second"]).disagree
    assert pairs["perturbation_a", "factorial_a"]
    assert not pairs["perturbation_a", "perturbation_b"]


def test_failed_fits_are_counted_and_never_filled_in(tmp_path):
    def fragile(a, b, c):
        if a > 1.07:
            raise ValueError(f"no fit at {a}")
        return a + b + c

    report = sensitivity.explore(unit_of(fragile, a=1, b=9, c=3), samples=100, out=tmp_path, resources=ONE)
    points, rankings = report.data["points"], report.data["rankings"].set_index(["method", "factor"])
    failed = points.status == "fc"
    assert (failed == (points["times a"] > 1.07)).all()
    assert points.y[failed].isna().all()
    assert "ValueError: no fit" in (tmp_path / points.log[failed].iloc[0]).read_text()
    assert "15 of 100 runs were lost" in rankings.note["lhs", "b"]
    assert "more than 20%" in rankings.note["factorial_a", "b"]
    assert rankings["rank"]["factorial_a"].isna().all()
    assert np.isnan(rankings["rank"]["perturbation_a", "a"])
    assert "19 of 115 points gave no result, more often where a is high" in repr(report)
    assert len(report.tables["failures"]) == 1
    assert (tmp_path / "figures" / "ranking-y.png").is_file()
    assert (tmp_path / "unit" / "unit.toml").is_file()


def test_nothing_is_ranked_without_a_baseline_or_without_an_effect():
    failing = sensitivity.explore(unit_of(lambda a, b: 1 / 0, a=1, b=1), resources=ONE)
    assert "baseline not converged" in repr(failing)
    constant = sensitivity.explore(unit_of(lambda a, b: 5, a=1, b=1), methods="factorial", resources=ONE)
    assert "the same in every run" in repr(constant)


@pytest.fixture(scope="module")
def built_in():
    return sensitivity.load_unit(bundled("models") / "simulated-stable")


def test_the_default_factors_are_the_inputs_and_emphases(built_in):
    factors, notes = choose(built_in, None, 10)
    assert [f.path for f in factors] == [*built_in.inputs(), *built_in.problem().components]
    assert any(note.startswith("Maturity is only lowered") for note in notes)


def test_the_built_in_model_is_refitted_at_each_point(built_in):
    paths = ["biology.proportion_female", "fleets.TN.weight_at_age"]
    report = sensitivity.explore(built_in, factors=paths, methods="perturbation", resources=ONE)
    change = report.data["rankings"].set_index(["quantity", "method", "factor"]).percent_change.sort_index()
    # Spawning biomass is in proportion to the females, and the catch's weights play no part in it.
    assert change["ssbr_unfished", "perturbation_a"][paths].tolist() == pytest.approx([10, 0], abs=1e-3)
    assert change["ssbr_unfished", "perturbation_b"][paths].tolist() == pytest.approx([-10, 0], abs=1e-3)


def test_a_file_gives_each_factor_its_range_and_sign(tmp_path):
    file = tmp_path / "factors.toml"
    file.write_text(
        'format = 1\n[[factor]]\npath = "a"\npercent = 30\nsign = "-"\n[[factor]]\npath = "b"\nbetween = [-3, -1.5]\n'
    )
    factors, _ = choose(unit_of(print, a=1, b=-2, c=3), file, 10)
    assert [f.times(f.end(1)) for f in factors] == pytest.approx([0.7, -3])
    assert [f.times(f.end(-1)) for f in factors] == pytest.approx([1.3, -1.5])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": "sobel"}, 'Did you mean "sobol"'),
        ({"factors": "alfa,beta"}, 'Did you mean "alpha"'),
        ({"factors": "alpha"}, "2 to 128 factors"),
        ({"factors": "alpha,zero"}, "it is 0"),
        ({"factors": "x*"}, "matches no input"),
        ({"factors": "absent.toml"}, "no such file"),
        ({"percent": 100}, "below 100"),
        ({"samples": 5}, "give 12 to"),
        ({"methods": "sobol", "sobol_samples": 100}, "power of 2, such as 128"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(options, message, tmp_path):
    with pytest.raises(sensitivity.InputError, match=message):
        sensitivity.explore(unit_of(print, alpha=1, beta=2, zero=0), out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()
