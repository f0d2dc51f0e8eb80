"""A peel drops whatever has no data left, with everything that refers to it."""

import pytest
from catch_at_age.options import SURVEY, SV
from simulated import small_unit

from sensitivity import load_unit
from sensitivity.protocol import Request

LATE = {"fleets.TW.effort": {"2001": 0, "2012": 0, "2013": 2}}


def peel(edits, truth=LATE):
    unit = small_unit(edits, fleets=("TN", "GN", "TW"), truth=truth).peeled(4)
    assert unit.problem().solve(Request()).ok
    return unit


def test_a_late_fleet_without_effort(shared):
    unit = load_unit(shared / "cases/late-fleet").peeled(3)
    assert unit.problem().solve(Request()).quantities["tac"] == pytest.approx(498_957, rel=1e-5)
    assert "fleets.REC has no data yet, and is left out." in unit.notes


def test_its_share_and_its_ageing_error_go_too():
    errors = [
        {"gears": ["TW"], "years": "2006-", "sd": [0.9, 0]},
        {"gears": ["TW", "GN"], "years": "-2005", "sd": [0.2, 0]},
    ]
    unit = peel({"ageing_error": errors, "projection.allocation": {"TN": 0.2, "GN": 0.3, "TW": 0.5}})
    assert [error.gears for error in unit.settings.ageing_error] == [["GN"]]
    assert unit.get("projection.allocation") == pytest.approx({"TN": 0.4, "GN": 0.6})


def test_a_borrowed_curve_is_handed_on():
    borrowed = {path: {"same_as": "TW"} for path in ("fleets.TN.selectivity", f"{SV}.selectivity")}
    unit = peel(borrowed, LATE | {SV: SURVEY | {"sample_size": 0, "error": {"sd": 0.2}}})
    assert (
        unit.get("fleets.TN.selectivity.curve") == "logistic"
        and unit.get(f"{SV}.selectivity.same_as") == "TN"
    )
    assert any("takes over" in note for note in unit.notes)


def test_a_parameter_that_varies_only_later_is_constant():
    unit = peel({"fleets.TN.selectivity.varies": "yearly", "fleets.TN.selectivity.years": "2013-"})
    assert "fleets.TN.selectivity.log_p1 does not vary yet, and is constant." in unit.notes
