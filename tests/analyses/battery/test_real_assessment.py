"""The published WFM-03 assessment and its two variants, against independent answers."""

import pandas as pd
import pytest
from cli import sensitivity

import sensitivity as api

pytestmark = pytest.mark.xdist_group("real")


@pytest.fixture(scope="module")
def folder(shared, tmp_path_factory):
    out = tmp_path_factory.mktemp("real")
    sensitivity("run", shared / "units", "--out", out, "--no-advice", "--fail-on-unstable", status=3)
    return out


def read(folder, name, unit):
    table = pd.read_csv(folder / name, dtype={"scenario": str})
    return table[table.unit == unit]


def test_the_fit_matches_admb(shared, tmp_path):
    sensitivity("fit", shared / "units/wfm03", "--out", tmp_path)
    assert pd.read_csv(tmp_path / "fit.csv").objective[0] == pytest.approx(3610.915, abs=0.01)
    series = pd.read_csv(tmp_path / "series.csv").assign(biomass_lb=lambda s: s.biomass * 2.2046)
    for name, expected in pd.read_csv(shared / "expected/wfm03_admb.csv").items():
        assert series[name].tolist() == pytest.approx(expected.tolist(), rel=1e-3), name


def test_a_start_at_which_the_catch_underflows_is_reined_in_with_a_note(shared):
    wild = {"fleets.GN.selectivity.log_p1.start": 1.0, "fleets.GN.selectivity.log_p2.start": -3.5}
    report = api.fit(api.load_unit(shared / "units/wfm03").changed(wild))
    assert report.data["fit"].objective[0] == pytest.approx(3610.915, abs=0.01)
    assert "not finite at the start values" in repr(report)


def test_each_unit_has_a_row_for_each_change(folder):
    runs = pd.read_csv(folder / "runs.csv", dtype={"scenario": str})
    assert runs.unit.nunique() == 3
    for _, rows in runs.groupby("unit"):
        assert rows.scenario.tolist() == [str(n) for n in range(116)]
    assert runs[runs.status != "ok"].reason.notna().all()


@pytest.mark.parametrize(
    ("unit", "file"), [("WFM-03", "wfm03_changes.csv"), ("WFM-03-2001", "wfm03-2001_baseline.csv")]
)
def test_the_changes_match_a_separate_implementation(shared, folder, unit, file):
    runs = read(folder, "runs.csv", unit).set_index("scenario")
    expected = pd.read_csv(shared / "expected" / file, dtype={"scenario": str}).set_index("scenario")
    for scenario, row in expected.iterrows():
        assert runs.loc[scenario, row.index].to_dict() == pytest.approx(row.to_dict(), rel=1e-3), scenario
        assert runs.objective[scenario] == pytest.approx(row.objective, abs=0.01), scenario


def test_every_change_applies_to_the_2001_design_and_96_fails(folder):
    runs = read(folder, "runs.csv", "WFM-03-2001").set_index("scenario")
    assert "na" not in set(runs.status.fillna("na"))
    assert runs.status["96"] == "fc" and "recruitment sd collapsed" in runs.reason["96"]


def test_verdicts(folder):
    units = pd.read_csv(folder / "units.csv").set_index("unit")
    assert (units.verdict["WFM-03"], units.verdict["WFM-03-2001"]) == ("stable", "caution")
    trapped = units.loc["WFM-03-trapped"]
    assert trapped.verdict == "unstable" and trapped.best_objective <= 3744.75
    assert trapped.objective == pytest.approx(3783.888, abs=0.01)


def test_the_written_fix_has_the_best_minimum_as_its_baseline(folder):
    better = folder / read(folder, "units.csv", "WFM-03-trapped").better_unit.item()
    assert api.fit(better).data["fit"].objective[0] <= 3744.75
    fixed_m = api.run(better, only="103", starts=0).data["runs"].percent_tac[1]
    assert fixed_m == pytest.approx(read(folder, "runs.csv", "WFM-03-2001").percent_tac.iloc[103], abs=0.01)
    assert "# used only by the change that asks for it" in (better / "unit.toml").read_text()


def test_the_known_minima_of_the_2001_design_are_found(folder):
    minima = read(folder, "minima.csv", "WFM-03-2001")
    for objective, tac in [(3744.735, 370_121), (3757.81, 1_274_244), (3783.888, 328_995)]:
        (found,) = minima[(minima.objective - objective).abs() < 0.01].tac
        assert found == pytest.approx(tac, rel=1e-3)


def test_the_rival_of_the_2001_design_is_followed_past_its_bound(folder):
    rival = read(folder, "minima.csv", "WFM-03-2001").iloc[1]
    assert (rival.objective, rival.freed_objective) == pytest.approx((3747.61, 3746.512), abs=0.01)
    assert rival.freed_tac == pytest.approx(310_685, rel=1e-3)
