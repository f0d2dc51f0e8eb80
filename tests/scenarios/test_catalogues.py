import numpy as np
import pytest
from simulated import small_unit

from sensitivity.errors import InputError
from sensitivity.scenarios import operations
from sensitivity.scenarios.catalogue import Change, load_catalogue
from sensitivity.scenarios.generate import changes_for, choose, describe, plan

APPENDIX = load_catalogue()
NUMBERED = {int(change.id): change for change in APPENDIX.changes if change.id.isdecimal()}


def spans(text):
    parts = [[int(n) for n in part.split("-")] for part in text.split(",")]
    return sorted(n for part in parts for n in range(part[0], part[-1] + 1))


def values(unit, number):
    return operations.new_values(unit, NUMBERED[number].steps[0], [])


def test_each_change_is_in_the_published_table():
    published = {
        2: "1-4,7-9",
        3: "5,6,16-20",
        4: "10-15",
        5: "21,22,104,105",
        6: "23-26,59-66",
        7: "51-54,67,68",
        8: "55-58,85-88",
        9: "27-34,43-46,69-76,112-115",
        10: "35-42,47-50,77-84",
        11: "89-102",
        12: "103,106-111",
    }
    assert sorted(NUMBERED) == list(range(1, 116))
    for table, numbers in published.items():
        assert [n for n, c in NUMBERED.items() if describe(c, APPENDIX).table == table] == spans(numbers)


def test_bounds_and_starts_move_by_a_fifth_of_the_numbers_as_written():
    unit = small_unit({"natural_mortality.log_m": {"start": -1.5, "bounds": [-5, -0.5]}})
    assert values(unit, 21) == {"natural_mortality.log_m.bounds": pytest.approx([-6, -0.4])}
    assert values(unit, 22) == {"natural_mortality.log_m.bounds": pytest.approx([-4, -0.6])}
    assert values(unit, 104) == {"natural_mortality.log_m.start": pytest.approx(-1.2)}
    assert values(unit, 105) == {"natural_mortality.log_m.start": pytest.approx(-1.8)}


def test_maturity_shifts_by_one_age():
    unit = small_unit()
    assert values(unit, 5)["biology.maturity"][0] == pytest.approx([0, 0.1, 0.4, 0.8, 0.95, 1, 1, 1])
    assert values(unit, 6)["biology.maturity"][0] == pytest.approx([0.4, 0.8, 0.95, 1, 1, 1, 1, 1])


def test_the_effort_adjustment_is_stretched_about_its_mean():
    unit = small_unit()
    ends = sorted(tuple(np.round(next(iter(values(unit, n).values()))[[0, -1]], 6)) for n in (8, 9))
    assert ends == [(0.88, 1.12), (0.92, 1.08)]


def test_a_fraction_above_one_is_kept_with_a_note_and_one_at_zero_is_na():
    above = plan(small_unit(), NUMBERED[11], APPENDIX)
    assert above.problem and "reaches 1.1" in above.notes[0]
    gone = plan(small_unit(truth={"fleets.TN.reported_fraction": 0.2}), NUMBERED[12], APPENDIX)
    assert gone.problem is None and "must stay above 0" in gone.reason


def test_a_change_for_every_fleet_passes_over_one_without_ages():
    unit = small_unit({"fleets.GN.composition": None})
    assert values(unit, 111) == {"fleets.TN.composition.likelihood": "dirichlet"}


def test_placeholders_in_unfished_years_do_not_alter_a_change():
    def closed(adjustment, fraction):
        unit = small_unit()
        first = {"harvest": 0, "effort": 0, "effort_adjustment": adjustment, "reported_fraction": fraction}
        paths = {f"fleets.GN.{column}": value for column, value in first.items()}
        return unit.changed({path: [value, *unit.get(path)[1:]] for path, value in paths.items()})

    for number in (8, 9, 15):
        zeros, blanks = (
            plan(closed(*cells), NUMBERED[number], APPENDIX) for cells in [(0, 0.1), (np.nan,) * 2]
        )
        assert zeros.problem.key == blanks.problem.key


def test_arithmetic_keeps_a_count_whole():
    assert plan(small_unit(), Change(id="x", target="projection.lead", add=1), APPENDIX).problem


def test_bounds_that_cross_are_na():
    unit = small_unit({"natural_mortality.log_m": {"start": -1.6, "bounds": [-1.7, -1.5]}})
    planned = plan(unit, NUMBERED[22], APPENDIX)
    assert planned.problem is None and "would cross" in planned.reason


def test_a_change_that_changes_nothing_is_na():
    planned = plan(small_unit(truth={"fleets.TN.reported_fraction": 1.0}), NUMBERED[10], APPENDIX)
    assert planned.problem is None and "changes nothing" in planned.reason


def test_only_bounds_and_estimated_starts_keep_the_objective():
    free, fixed = small_unit(), small_unit({"natural_mortality.log_m": {"start": -1.6, "fixed": True}})
    kept = [plan(free, NUMBERED[n], APPENDIX).same_objective for n in (21, 104, 11, 89)]
    assert kept == [True, True, False, False]
    assert not plan(fixed, NUMBERED[104], APPENDIX).same_objective


def test_a_third_fleet_gets_the_same_kinds_of_change_after_the_numbered_ones():
    ids = [change.id for change in changes_for(small_unit(fleets=("TN", "GN", "TW")), APPENDIX)]
    assert ids[:115] == [str(n) for n in range(1, 116)] and len(set(ids)) == len(ids)
    wanted = {"TW.weight_at_age-up", "TW.catchability.log_q-bounds-widened", "TW.catch-emphasis-halved"}
    assert wanted <= set(ids) and "TN.weight_at_age-up" not in ids


def test_quick_is_bounds_and_starts_only():
    ids = [int(change.id) for change in load_catalogue("quick").changes if change.id.isdecimal()]
    assert ids == spans("21-88,104,105,112-115")


def test_only_takes_ranges_and_refuses_what_is_not_there():
    changes = list(NUMBERED.values())
    assert [c.id for c in choose([changes], "1-3, 108")[0]] == ["1", "2", "3", "108"]
    for wrong in ("300", "5-2", "", "one"):
        with pytest.raises(InputError, match="names no change"):
            choose([changes], wrong)


def test_a_user_adds_a_change_without_python(tmp_path):
    file = tmp_path / "mine.toml"
    file.write_text(
        'format = 1\ninclude = "appendix-a"\n[[change]]\nid = "high-m"\n'
        'target = "natural_mortality.prior.median"\nset = 0.3\n'
    )
    catalogue = load_catalogue(file)
    (mine,) = [change for change in changes_for(small_unit(), catalogue) if change.id == "high-m"]
    planned = plan(small_unit(), mine, catalogue)
    assert planned.problem.objective_key == (
        small_unit().changed({"natural_mortality.prior.median": 0.3}).problem().objective_key
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[[change]]\nid = 1\ntarget = "a"\nmultipy = 2', 'Did you mean "multiply"'),
        ('[[change]]\nid = 1\ntarget = "a"\nmultiply = 2\nadd = 1', "exactly one of"),
        ('include = "appendix-a"\n[[change]]\nid = 7\ntarget = "a"\nadd = 1', "used twice"),
        ('include = "mine.toml"', "leads back"),
        ('include = "apendix-a"', 'Did you mean "appendix-a"'),
        ('[[change]]\nid = 1\ntable = 13\ntarget = "a"\nadd = 1', "Choose another table"),
        ("", "no changes"),
    ],
)
def test_a_faulty_catalogue_is_named_with_its_remedy(tmp_path, text, message):
    (tmp_path / "mine.toml").write_text(f"format = 1\n{text}\n")
    with pytest.raises(InputError, match=f"mine.toml.*{message}"):
        load_catalogue(tmp_path / "mine.toml")


def test_a_change_leaves_the_unit_as_it_was():
    unit = small_unit()
    before = unit.changed({}).problem().key
    for change in [*NUMBERED.values(), Change(id="x", target="biology.maturity", multiply=0.5)]:
        plan(unit, change, APPENDIX)
    assert unit.changed({}).problem().key == before
