"""Edits, includes and ids that meet: none may be lost."""

import shutil

import pytest
from simulated import small_unit

from sensitivity import load_unit
from sensitivity.errors import InputError
from sensitivity.protocol import Request
from sensitivity.scenarios.catalogue import Change, load_catalogue
from sensitivity.scenarios.generate import applied, changes_for, describe, plan

APPENDIX = load_catalogue()
HIGH_M = Change(id="high-m", target="natural_mortality.prior.median", set=0.3)
UP = '[[change]]\nid = "{id}"\ntarget = "fleets.TN.harvest"\nmultiply = {by}\n'
EACH = '[[change]]\nid = "{key}-up"\nfor_each = "fleet"\ntarget = "{path}.weight_at_age"\nmultiply = 1.2\n'


def catalogue(folder, **texts):
    for name, text in texts.items():
        (folder / f"{name}.toml").write_text(f"format = 1\n{text}")
    return load_catalogue(folder / f"{name}.toml")


def ids(unit, loaded):
    return [change.id for change in changes_for(unit, loaded)]


def tac(unit, change):
    return plan(unit, change, APPENDIX).problem.solve(Request()).quantities["tac"]


def test_the_real_cases(shared):
    unit, folder = load_unit(shared / "units/wfm03"), shared / "cases/catalogues"
    (both,) = changes_for(unit, load_catalogue(folder / "two-edits.toml"))
    assert tac(unit, both) == pytest.approx(693_446, rel=1e-5)
    changes = changes_for(unit, load_catalogue(folder / "include-and-for-each.toml"))
    assert len(changes) == 116 and tac(unit, changes[-1]) == pytest.approx(169_335, rel=1e-5)
    with pytest.raises(InputError, match="TN-up is used twice.*harvest 20% higher.*5% heavier"):
        changes_for(unit, load_catalogue(folder / "same-id.toml"))
    fixed = unit.changed({"natural_mortality.log_m": {"fixed": True}})
    assert tac(fixed, HIGH_M) == pytest.approx(549_542, rel=1e-5)


def test_only_the_last_edit_need_leave_a_valid_unit():
    steps = [
        {"target": "biology.maturity", "multiply": 4},
        {"target": "fleets.TN.selectivity.varies", "set": "random_walk"},
        {"target": "biology.maturity", "multiply": 0.125},
        {"target": "fleets.TN.selectivity.sd", "set": 0.05},
    ]
    unit = applied(small_unit(), Change(id="x", edits=steps), [])
    assert unit.get("biology.maturity").max() == 0.5 and unit.get("fleets.TN.selectivity.sd.value") == 0.05


def test_a_later_edit_does_not_write_into_the_catalogue():
    steps = [{"target": "recruitment", "set": {"curve": "mean"}}, {"target": "recruitment.sd", "set": 0.3}]
    change = Change(id="x", edits=steps)
    assert plan(small_unit(), change, APPENDIX).problem and change.edits[0].set == {"curve": "mean"}


@pytest.mark.parametrize(
    ("edits", "change", "why"),
    [
        ({}, {"target": "fleets.TN.effort", "shift_ages": 1, "fill": 1.0}, "has no ages"),
        ({}, {"target": "natural_mortality.log_m.bounds", "shift_ages": 1}, "has no ages"),
        ({}, {"target": "biology.maturity", "set": "other.csv"}, "cannot bring in a file"),
        ({"natural_mortality.log_m": {"start": -1.6, "fixed": True}}, {"target": "natural_mortality.prior.median", "set": 0.3}, "M is fixed"),
        ({"fleets.TN.composition.likelihood": "dirichlet"}, {"target": "fleets.TN.sample_size", "multiply": 2}, "Dirichlet"),
    ],
)  # fmt: skip
def test_a_change_that_cannot_reach_the_model_is_na(edits, change, why):
    assert why in plan(small_unit(edits), Change(id="x", **change), APPENDIX).reason


@pytest.mark.parametrize("fleets", [("TN", "GN"), ("TN", "GN", "TW")])
@pytest.mark.parametrize("mine", [EACH, UP.format(id="x", by=2).replace("TN.harvest", "TW.weight_at_age").replace("2", "1.2")])  # fmt: skip
def test_an_include_alters_neither_files_changes(tmp_path, fleets, mine):
    unit = small_unit(fleets=fleets)
    alone = ids(unit, catalogue(tmp_path, alone=mine))
    together = ids(unit, catalogue(tmp_path, both=f'include = "appendix-a"\n{mine}'))
    assert sorted(together) == sorted(ids(unit, APPENDIX) + alone)


@pytest.mark.parametrize(
    "texts",
    [
        {"a": UP.format(id="x", by=2), "b": UP.format(id="x", by=3), "c": 'include = ["a.toml", "b.toml"]'},
        {"a": UP.format(id="TN-up", by=2) + EACH},
        {"a": EACH, "b": 'include = "a.toml"\n' + UP.format(id="GN-up", by=2)},
    ],
)
def test_ids_that_meet_are_refused(tmp_path, texts):
    with pytest.raises(InputError, match=r"toml, line \d.*used twice.*toml, line \d"):
        changes_for(small_unit(), catalogue(tmp_path, **texts))


def test_a_file_included_twice_counts_once(tmp_path):
    unit = small_unit()
    assert ids(unit, catalogue(tmp_path, a='include = ["appendix-a", "quick"]')) == ids(unit, APPENDIX)


def test_changes_never_share_a_cell(tmp_path):
    loaded = catalogue(tmp_path, a=EACH + 'row = "Heavier"\n')
    assert len({describe(change, loaded).row for change in changes_for(small_unit(), loaded)}) == 2


def test_the_copy_of_a_catalogue_stands_alone(tmp_path):
    (source := tmp_path / "source/deep").mkdir(parents=True)
    catalogue(source, b=UP.format(id="x", by=2), a='include = ["b.toml", "ageing"]\n' + EACH)
    loaded = catalogue(source.parent, a=UP.format(id="y", by=3), top='include = ["a.toml", "deep/a.toml"]')
    for name, content in loaded.files().items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(content)
    shutil.rmtree(source.parent)
    assert load_catalogue(tmp_path / "catalogue.toml").changes == loaded.changes
