"""Parameters that no data could inform are held and named; a real ridge still fails."""

import pytest
from catch_at_age.options import GAP, SURVEY, SV, TN
from simulated import small_unit

from sensitivity import load_unit
from sensitivity.protocol import Request

YOUNG = {"by_age": [1, 1, 1, 0, 0, 0, 0, 0]}
OLDER = {"by_age": [0, 1, 1, 1, 1, 1, 1, 1]}
MODEST = SURVEY | {"sample_size": 100, "error": {"sd": 0.1}}
CASES = {
    "ages never caught": (
        {SV: MODEST, f"{SV}.selectivity.adjustments": [YOUNG]},
        {f"{SV}.selectivity": {"curve": "by_age", "anchor_age": 8, "adjustments": YOUNG}},
        "log_s[age6, age7, age8, and 2 more]",
    ),
    "a curve of one age": (
        {SV: MODEST | {"sample_size": 0}},
        {f"{SV}.selectivity": {"curve": "logistic", "adjustments": {"by_age": [0, 1, 0, 0, 0, 0, 0, 0]}}},
        f"{SV}.selectivity.log_p1, {SV}.selectivity.log_p2",
    ),
    "a block without fishing": (GAP, {f"{TN}.selectivity.varies": "blocks", f"{TN}.selectivity.blocks": ["2006-2008"]}, "log_p1[block1]"),
    "a block before the survey": (
        {SV: MODEST | {"years": "2006-"}},
        {f"{SV}.catchability": {"varies": "blocks", "blocks": ["2004-2010", "2011-"]}},
        "log_q[base]",
    ),
    "an index without weight": ({SV: MODEST}, {f"{SV}.total.emphasis": 0}, f"{SV}.catchability.log_q"),
    "recruits not yet caught": (
        {f"fleets.{key}.selectivity.adjustments": [OLDER] for key in ("TN", "GN")},
        {"recruitment.curve": "free"},
        "recruits of 2015",
    ),
    "the power of a constant": (
        {},
        {"natural_mortality.by_length": {"asymptotic_length": 600, "growth": 0.3, "b1": {"start": -1, "fixed": True}}},
        "by_length.b2, natural_mortality.by_length.b3",
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", CASES)
def test_held_and_named(name):
    truth, edits, named = CASES[name]
    unit = small_unit(edits, truth=truth)
    assert any(named in note for note in unit.notes), unit.notes
    fit = unit.problem().solve(Request())
    assert fit.ok, fit.reason


def test_a_real_ridge_beside_them_still_fails():
    truth, edits, named = CASES["ages never caught"]
    # Two ages show one ratio, which cannot settle both parameters of a curve.
    ridge = {f"{TN}.selectivity.adjustments": {"by_age": [0, 0, 1, 1, 0, 0, 0, 0]}}
    unit = small_unit(edits | ridge, truth=truth | {path: [value] for path, value in ridge.items()})
    fit = unit.problem().solve(Request())
    assert any(named in note for note in unit.notes)
    assert fit.status == "fc" and f"{TN}.selectivity" in fit.reason and SV not in fit.reason


def test_a_survey_of_young_fish(shared):
    fit = load_unit(shared / "cases/young-survey").problem().solve(Request())
    assert fit.ok and fit.quantities["tac"] == pytest.approx(457_700, rel=1e-3)
