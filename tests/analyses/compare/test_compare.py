import re
import shutil

import pandas as pd
import pytest
from simulated import small_unit, write_unit

import sensitivity
from sensitivity.analyses.battery import fix
from sensitivity.analyses.battery.results import Minimum
from sensitivity.analyses.compare.bridge import bridge
from sensitivity.analyses.compare.minima import match
from sensitivity.analyses.compare.scenarios import Shift
from sensitivity.analyses.compare.update import Update
from sensitivity.files.disk import bundled
from sensitivity.protocol import Fit, Request

ONE = sensitivity.Resources(jobs=1)
LAST_YEAR = {"years": [2001, 2014]}
STRICTER = {"projection.max_annual_mortality": 0.3}


@pytest.fixture(autouse=True)
def records_only(monkeypatch):
    """The report's formats are written in the test of the guide."""
    monkeypatch.setattr("sensitivity.report.formats.files", lambda *_: {})


def tac(folder):
    return sensitivity.load_unit(folder).problem().solve(Request()).quantities["tac"]


def compare(old, new, tmp_path, only="1", starts=0):
    runs = [
        sensitivity.run(unit, only=only, starts=starts, out=tmp_path / name, resources=ONE)
        for unit, name in ((old, "old run"), (new, "new run"))
    ]
    return sensitivity.compare(*runs, resources=ONE)


def steps(report):
    """The change at each step, once they are seen to sum to the whole."""
    bridge, whole = report.data["bridge"].set_index("step"), report.data["units"].iloc[0]
    assert (bridge.tac.iloc[0], bridge.tac.iloc[-1]) == (whole.old, whole.new)
    assert bridge.change.sum() == pytest.approx(whole.new - whole.old, abs=1e-6)
    return bridge.change.iloc[1:].to_dict()


def edit_table(file, change):
    change(pd.read_csv(file, index_col="year")).to_csv(file)


def revise(folder):
    edit_table(folder / "TN.csv", lambda t: t.assign(harvest=t.harvest.where(t.index != 2013, 250_000)))
    return folder


def test_each_step_equals_a_unit_made_by_hand(tmp_path):
    chain = [
        write_unit(tmp_path / "a", LAST_YEAR),
        revise(write_unit(tmp_path / "b", LAST_YEAR)),
        revise(write_unit(tmp_path / "c")),
        revise(write_unit(tmp_path / "d", STRICTER)),
    ]
    report = compare(chain[0], chain[-1], tmp_path)
    a, b, c, d = map(tac, chain)
    expected = {"revised_data": b - a, "new_year": c - b, "changed_settings": d - c}
    assert min(map(abs, expected.values())) > 0.005 * a
    assert steps(report) == pytest.approx(expected, abs=1e-4 * a)
    (revision,) = report.data["revisions"].itertuples()
    assert (revision.table, revision.year, revision.new) == ("fleets.TN.harvest", 2013, 250_000)
    assert report.data["settings"].values.tolist() == [
        ["d", "projection.max_annual_mortality", "0.65", "0.3"]
    ]


def test_wfm03_puts_the_whole_change_on_the_new_year(shared, tmp_path):
    old = shutil.copytree(shared / "units/wfm03", tmp_path / "2016", copy_function=shutil.copyfile)
    for file in old.glob("*.csv"):
        file.write_text(re.sub(r"(?m)^2017,.*\n?", "", file.read_text()))
    report = compare(old, shared / "units/wfm03", tmp_path)
    whole = report.data["units"].change[0]
    assert whole != 0 and steps(report) == {"revised_data": 0, "new_year": whole, "changed_settings": 0}
    assert report.data["revisions"].empty and report.data["settings"].empty


def test_files_saved_another_way_are_no_change(cli, tmp_path):
    cli("init", tmp_path / "text")
    cli("init", tmp_path / "book", "--excel")
    report = compare(tmp_path / "text", tmp_path / "book", tmp_path)
    assert set(steps(report).values()) == {0} and "TAC is unchanged" in repr(report)
    assert report.data["revisions"].empty and report.data["settings"].empty


WALK = {"fleets.TN.catchability.varies": "random_walk"}
ONE_FLEET = {"fleets.GN": None, "projection.allocation": None}
UPDATES = {
    "a list of starts grows": (
        LAST_YEAR | WALK | {"fleets.TN.catchability.deviations": {"start": [0.01] * 13}},
        WALK | {"fleets.TN.catchability.deviations": {"start": [0.01] * 14}},
        ["new_year"],
    ),
    "a weight typed into unit.toml": ({}, {"fleets.TN.weight_at_age": [1.0] * 8}, ["changed_settings"]),
    "a younger plus group": (
        LAST_YEAR,
        {"ages": [3, 9], "population.initial_ages": [4, 9]}
        | {f"fleets.{k}.weight_at_age": 1.0 for k in ("TN", "GN")},
        ["new_year", "changed_settings"],
    ),
    "a fleet added": (LAST_YEAR | ONE_FLEET, {}, ["new_year", "changed_settings"]),
    "a fleet dropped": (LAST_YEAR, ONE_FLEET, ["new_year", "changed_settings"]),
    "a moving window": (LAST_YEAR, {"years": [2002, 2015]}, ["new_year", "first_year"]),
    "an earlier first year": ({"years": [2003, 2015]}, {}, ["first_year"]),
    "the runs swapped": ({}, LAST_YEAR, ["new_year"]),
}


@pytest.mark.parametrize("update", UPDATES)
def test_the_change_falls_on_its_causes(tmp_path, update):
    old, new, causes = UPDATES[update]
    report = compare(write_unit(tmp_path / "a", old), write_unit(tmp_path / "b", new), tmp_path)
    assert report.data["revisions"].empty
    assert sorted(name for name, change in steps(report).items() if abs(change) > 10) == sorted(causes)


def test_a_move_to_another_minimum_is_not_blamed_on_the_data(tmp_path):
    old = sensitivity.run(
        bundled("models") / "simulated-two-minima", only="1", starts=20, out=tmp_path / "old", resources=ONE
    )
    best, other, *_ = old._result.units[0].minima
    unit = sensitivity.load_unit(bundled("models") / "simulated-two-minima")
    (tmp_path / "moved").mkdir()
    for name, content in fix.files(unit, (other if best.kind == "baseline" else best).fit).items():
        (tmp_path / "moved" / name).write_bytes(content)
    new = sensitivity.run(tmp_path / "moved", only="1", starts=0, out=tmp_path / "new", resources=ONE)
    report = sensitivity.compare(old, new, resources=ONE)
    assert [name for name, change in steps(report).items() if change] == ["changed_settings"]
    assert "starts and bounds lead to an objective" in repr(report)
    assert set(report.data["minima"].fate) == {"kept", "not found again"}


def scripted(fit_of):
    """The bridge over a revision and a new year, with `fit_of(years, revised, followed)` as the optimiser."""
    old, new = small_unit(LAST_YEAR), small_unit(truth={"biology.spawning_gain": 1.2})
    update = Update.between(old, new)
    steps, fits = bridge(update, fit_of(14, False, False), fit_of(15, True, False)), None
    try:
        while True:
            fits = [
                fit_of(
                    len(t.problem.outputs.years),
                    t.problem.key != update.old.problem().key,
                    not t.request.phased,
                )
                for t in steps.send(fits)
            ]
    except StopIteration as finished:
        return {step.name: (step.fit.quantities["tac"], step.note) for step in finished.value}


def test_a_jump_between_minima_has_its_own_step():
    def fit_of(years, revised, followed):
        jumped = years == 15 and not followed
        return Fit("ok", objective=years + 3.0 * jumped, quantities={"tac": years + revised + 50 * jumped})

    found = scripted(fit_of)
    assert {name: value for name, (value, _) in found.items()} == {
        "revised_data": 15, "new_year": 16, "changed_settings": 16, "other_minimum": 66,
    }  # fmt: skip
    assert "3.00 worse" in found["other_minimum"][1]


def test_a_step_that_fails_is_joined_to_the_next():
    def fit_of(years, revised, _):
        return (
            Fit("fc", "flat")
            if (years, revised) == (14, True)
            else Fit("ok", "", years, quantities={"tac": years})
        )

    assert scripted(fit_of) == {
        "revised_data+new_year": (15, "Revised data cannot be shown alone: its fit did not converge (flat)."),
        "changed_settings": (15, "Nothing changed."),
    }


def test_the_fate_of_each_minimum():
    def at(place):
        return Fit("ok", objective=place, quantities={"tac": place})

    old, new = (
        [Minimum(at(place), "alternate", [], 1) for place in places]
        for places in ((1, 2, 3, 4), (11, 12, 13))
    )
    matching = match(old, new, None, None, sensitivity.Thresholds())
    next(matching)
    with pytest.raises(StopIteration) as finished:
        # 1 and 2 both lead to 11, which leads back to 2; 12 slides there too; 3 and 13 stay apart.
        matching.send([at(11), at(11), at(19), Fit("fc"), at(2), at(2), at(9)])
    assert {(m.old or m.new).fit.objective: m.fate for m in finished.value.value} == {
        2: "kept", 1: "vanished", 3: "not found again", 4: "unknown", 12: "new", 13: "newly found",
    }  # fmt: skip


def test_surveys_stocking_and_lamprey(tmp_path):
    old, new = (shutil.copytree(bundled("models") / "simulated-lake-trout", tmp_path / name) for name in "ab")
    years = sensitivity.load_unit(new).assessment.years
    settings = (old / "unit.toml").read_text()
    (old / "unit.toml").write_text(
        settings.replace("format = 1", f"format = 1\nyears = [{years[0]}, {years[-2]}]")
    )
    table = pd.read_csv(new / "lamprey_mortality.csv", comment="#", index_col="year")
    table.iloc[-2, -1] += 0.5
    table.to_csv(new / "lamprey_mortality.csv")
    report = compare(old, new, tmp_path, only="16")
    assert [name for name, change in steps(report).items() if change] == ["revised_data", "new_year"]
    (revision,) = report.data["revisions"].itertuples()
    assert (revision.year, revision.age) == (years[-2], int(table.columns[-1].rstrip("+")))


def test_a_copy_edited_after_its_run_gets_a_step_of_its_own(tmp_path):
    compare(write_unit(tmp_path / "a", LAST_YEAR), revise(write_unit(tmp_path / "b")), tmp_path)
    revise(tmp_path / "old run/units/a")
    report = sensitivity.compare(tmp_path / "old run", tmp_path / "new run", resources=ONE)
    assert [name for name, change in steps(report).items() if change] == ["old_refitted", "new_year"]
    shutil.rmtree(tmp_path / "old run/units")
    report = sensitivity.compare(tmp_path / "old run", tmp_path / "new run", resources=ONE)
    assert list(steps(report)) == ["all_changes"] and "copy of the unit cannot be read" in repr(report)


def test_new_failures_and_a_changed_verdict(tmp_path):
    unidentified = {"fleets.TN.catch.emphasis": 0, "fleets.GN.catch.emphasis": 0}
    report = compare(write_unit(tmp_path / "a"), write_unit(tmp_path / "b", unidentified), tmp_path)
    assert "was stable, now not converged" in repr(report)
    assert "There is no bridge: the new baseline did not converge" in repr(report)
    assert "now fail to converge (fc): 1." in repr(report) and report.data["bridge"].empty


def test_a_sensitivity_that_grew(tmp_path):
    lighter = {"projection.allocation": None}
    report = compare(
        write_unit(tmp_path / "a", lighter, truth={"fleets.TN.catchability.value": 0.01}),
        write_unit(tmp_path / "b", lighter),
        tmp_path,
        only="1,3",
    )
    effects = report.data["effects"].query("quantity == 'tac'").set_index("scenario")
    assert effects.finding.to_dict() == {"1": "grew", "3": "shrank"}
    assert [effects.old_percent.sum(), effects.new_percent.sum()] == pytest.approx([20, 20])


@pytest.mark.parametrize(
    ("before", "after", "kind"),
    [(2, 4, "grew"), (-2, -4, "grew"), (0, -1.5, "grew"), (4, 2, "shrank"), (2, -3, "changed sign"),
     (0.2, -0.2, ""), (0.01, -3, "grew"), (30, 32, ""), (0.1, 0.6, "")],
)  # fmt: skip
def test_which_moves_are_worth_a_mention(before, after, kind):
    assert Shift(None, None, "tac", before, after).kind == kind


def test_units_are_matched_by_name(cli, tmp_path):
    a, b, c, d = (write_unit(tmp_path / name, years=8) for name in "abcd")
    report = compare([a, b], [b, c], tmp_path)
    assert set(report.data["bridge"].unit) == {"b"} and "Only in the old run, so not compared: a." in repr(
        report
    )
    sensitivity.run(d, only="1", starts=0, out=tmp_path / "other", resources=ONE)
    for new, out, message in (
        ("other", "out", "have no unit in common"),
        ("a", "out", 'Name a folder that "sensitivity run" wrote'),
        ("new run", "old run", "holds the results of"),
    ):
        ended = cli("compare", tmp_path / "old run", tmp_path / new, "--out", tmp_path / out)
        assert ended.status == 2 and message in ended.err
