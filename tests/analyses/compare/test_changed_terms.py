"""A revision is found across a change of names, ages or units, and what was not compared is named."""

import re
import shutil

import pandas as pd
import pytest
from simulated import small_unit, write_unit

import sensitivity
from sensitivity.analyses.compare.update import Update

ONE = sensitivity.Resources(jobs=1)
SHARES = {"projection.allocation": {"TN": 0.6, "GN": 0.4}, "ageing_error": {"gears": ["GN"], "sd": [0.2, 0]}}


def edit(file, change):
    change(pd.read_csv(file, index_col="year")).to_csv(file)


def revised(folder):
    edit(folder / "GN.csv", lambda t: t.assign(harvest=t.harvest.where(t.index != 2014, t.harvest * 1.5)))
    return folder


def renamed(folder):
    settings = folder / "unit.toml"
    settings.write_text(re.sub(r"\bGN\b(?!\.csv)", "GILL", settings.read_text()))


def in_pounds(folder):
    for name in ("weight_start", "weight_spawning"):
        edit(folder / f"{name}.csv", lambda t: (t * 2.2046).round(3))
    for name in ("TN", "GN"):
        edit(
            folder / f"{name}.csv",
            lambda t: t.assign(
                harvest=(t.harvest * 2.2046).round(), mean_weight=(t.mean_weight * 2.2046).round(3)
            ),
        )
    unit = small_unit(SHARES)
    edits = {f"fleets.{k}.weight_at_age": (unit.get(f"fleets.{k}.weight_at_age")[0] * 2.2046).round(3).tolist() for k in ("TN", "GN")}  # fmt: skip
    (folder / "unit.toml").write_bytes(
        unit.files(edits | {"weight_unit": "lb", "biology.fecundity": 9072})["unit.toml"]
    )


def younger_plus_group(folder):
    for name in ("weight_start", "weight_spawning", "maturity", "length"):
        edit(folder / f"{name}.csv", lambda t: t.drop(columns="10").assign(**{"9": t["10"]}))
    for name in ("TN_ages", "GN_ages"):
        edit(folder / f"{name}.csv", lambda t: t.drop(columns="10").assign(**{"9": t["9"] + t["10"]}))
    weights = {f"fleets.{k}.weight_at_age": [0.5, 0.7, 0.9, 1.1, 1.3, 1.45, 1.6] for k in ("TN", "GN")}
    (folder / "unit.toml").write_bytes(small_unit(SHARES).files(weights | {"ages": [3, 9]})["unit.toml"])


def in_centimetres(folder):
    edit(folder / "length.csv", lambda t: t / 10)


def update(tmp_path, *changes):
    old, new = write_unit(tmp_path / "old", SHARES), revised(write_unit(tmp_path / "new", SHARES))
    for change in changes:
        change(new)
    return old, new


@pytest.mark.parametrize(
    "changes", [[renamed], [in_pounds], [younger_plus_group], [in_centimetres], [in_pounds, renamed]]
)
def test_the_one_revision_is_found_and_has_its_own_step(tmp_path, changes):
    old, new = map(sensitivity.load_unit, update(tmp_path, *changes))
    found = Update.between(old, new)
    (revision,) = found.revisions()
    assert revision.table.endswith(".harvest") and revision.year == 2014
    assert revision.new / revision.old == pytest.approx(1.5, rel=1e-3)
    stage = found.with_old_settings(old.assessment.years)
    assert stage.get(revision.table)[-2] == revision.new
    if changes == [younger_plus_group]:
        assert "age 9-10 of fleets.TN.ages" in found.not_compared()[0]
    else:
        assert not found.not_compared() and not found.settings()


def test_the_report_puts_the_change_under_revised_data(tmp_path, monkeypatch):
    monkeypatch.setattr("sensitivity.report.formats.files", lambda *_: {})
    runs = [
        sensitivity.run(unit, only="1", starts=0, out=tmp_path / f"run of {unit.name}", resources=ONE)
        for unit in update(tmp_path, in_pounds, renamed)
    ]
    report = sensitivity.compare(*runs, resources=ONE)
    percent = report.data["bridge"].set_index("step").percent
    assert abs(percent["revised_data"]) > 1 and percent.drop("revised_data").abs().max() < 0.1
    assert "fleets.GN is taken to be fleets.GILL" in repr(report) and "from kg to lb" in repr(report)


def test_a_fleet_that_is_not_the_old_one_is_named():
    found = Update.between(small_unit(), small_unit(fleets=("TN", "TW"), seed=2))
    gone, come = found.not_compared()
    assert "fleets.GN.harvest" in gone and "fleets.TW.ages" in come and not found.terms.names


def test_an_old_run_is_compared_whatever_its_unit_holds(tmp_path, monkeypatch):
    monkeypatch.setattr("sensitivity.report.formats.files", lambda *_: {})
    sensitivity.run(write_unit(tmp_path / "unit"), only="0", starts=0, out=tmp_path / "new", resources=ONE)
    old = shutil.copytree(tmp_path / "new", tmp_path / "old")
    edit(old / "units/unit/weight_start.csv", lambda t: t.assign(**{"5": t["5"].where(t.index != 2003, 999)}))
    assert sensitivity.compare(old, tmp_path / "new", resources=ONE).data["revisions"].old.tolist() == [999]
