"""The advice on the real assessment, against values from a separate implementation."""

import re

import pandas as pd
import pytest

import sensitivity
from sensitivity.analyses.battery.report.cards import card

pytestmark = pytest.mark.xdist_group("advice")
HERE = sensitivity.Resources(jobs=1)


@pytest.fixture(scope="module")
def run(shared):
    return sensitivity.run(shared / "units" / "wfm03", starts=10, resources=HERE)


def test_the_alternatives_match(run, shared):
    expected = pd.read_csv(shared / "expected" / "wfm03_alternatives.csv", dtype={"scenario": str})
    found = run.data["alternatives"].set_index("scenario").loc[expected.scenario]
    for column in ("tac", "mortality_at_tac"):
        assert list(found[column]) == pytest.approx(list(expected[column]), rel=1e-3)


def test_the_diagnostics_match(run, shared):
    expected = pd.read_csv(shared / "expected" / "wfm03_diagnostics.csv")
    found = run.data["diagnostics"].set_index("check").loc[expected.check]
    assert list(found.value) == pytest.approx(list(expected.value), rel=1e-3)
    assert list(found.passed) == [False, True, True, False, True]


def test_it_is_stable_and_fragile(run):
    (unit,) = run.data["units"].itertuples()
    assert (run.verdicts, run.grades) == ({"WFM-03": "stable"}, {"WFM-03": "fragile"})
    assert (unit.tac_interval_low, unit.tac_interval_high) == pytest.approx((289_392, 762_186), rel=2e-3)
    assert unit.tac_low == pytest.approx(148_536, rel=1e-3)
    assert "runs:recruitment" in unit.diagnostics_failed.split(";")


def test_its_card_tells_the_story_in_plain_words(run):
    made = card(run._result.units[0])
    assert made.badge == "TAC 470,000 kg (landed in 2017: 97,300)"
    for words in (
        "how recruitment is modelled",
        "289,000 to 762,000",
        "last 9 year classes",
        "kills over 99%",
    ):
        assert words in made.summary
    assert not re.search(r"log_|fleets\.|\b107\b", made.summary)


def test_the_limits_of_a_profile_are_where_it_crosses(shared):
    found = sensitivity.profile(shared / "units" / "wfm03", "tac", points=2, resources=HERE).data["limits"]
    assert list(found.value[found.level == 90]) == pytest.approx([289_392, 762_186], rel=2e-3)
    found = sensitivity.profile(shared / "units" / "wfm03", "log_m", points=2, resources=HERE).data["limits"]
    assert list(found.tac[found.level == 95]) == pytest.approx([398_000, 493_000], rel=0.01)
