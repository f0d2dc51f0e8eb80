"""Roles, and the guards on what a change may write, in units written by hand."""

import pytest

import sensitivity
from sensitivity import load_unit
from sensitivity.errors import InputError, NotApplicable
from sensitivity.files.admb.par import is_fitted
from sensitivity.own_models.admb.program import Outputs
from sensitivity.protocol import Request
from sensitivity.scenarios.catalogue import load_catalogue
from sensitivity.scenarios.generate import plan

ONE = sensitivity.Resources(jobs=1)
ROLES = {
    "y = { start": 'y = { role = "natural_mortality.log_m", start',
    "survey = 1": 'survey = { value = 1, role = "fleets.TN.catch.emphasis" }  # assumed',
}
DATA = "# Spring survey, by year\n3 -1 4\n# emphasis\n1\n# bounds of x\n-2 2\n# phase of y\n2\n"


def test_a_role_brings_the_numbered_changes_and_the_model_keeps_its_names(own):
    unit, catalogue = load_unit(own("python", ROLES)), load_catalogue()
    plans = {
        change.id: plan(unit, change, catalogue) for change in catalogue.changes if change.id.isdecimal()
    }
    assert [number for number, p in plans.items() if p.problem] == [
        "21",
        "22",
        "91",
        "92",
        "103",
        "104",
        "105",
    ]
    assert plans["103"].problem.solve(Request()).estimates["natural_mortality.log_m"] == 1
    plain = load_unit(own("python")).changed({"survey": 2}).problem().solve(Request())
    assert plans["91"].problem.solve(Request()).objective == plain.objective
    assert "1 of its roles is marked as assumed in unit.toml." in unit.notes
    assert b"start = 2.0" in unit.files({"natural_mortality.log_m.start": 2})["unit.toml"]


@pytest.mark.parametrize(
    ("swap", "message"),
    [
        (
            {"y = { start": 'y = { role = "natural_mortality.logm", start'},
            'Did you mean "natural_mortality.log_m"',
        ),
        ({"y = { start": 'y = { role = "fleets.TN.effort", start'}, r"a role for an entry under \[inputs\]"),
        ({**ROLES, "x = { start": 'x = { role = "natural_mortality.log_m", start'}, "x has the role .* too"),
    ],
)
def test_a_wrong_role_is_refused(own, swap, message):
    with pytest.raises(InputError, match=rf"line \d+: .*{message}"):
        load_unit(own("python", swap))


def test_a_missing_value_code_is_never_scaled(own):
    unit = load_unit(own("admb", files={"fish.dat": DATA}))  # after = "survey" is a part of that comment
    assert b"\n6 -1 8\n" in unit.files({"observed": unit.get("observed") * 2})["fish.dat"]
    assert any("-1 is taken to mean a missing value" in note for note in unit.notes)
    unit = load_unit(own("admb", {'"survey" }': '"survey" }, missing = []'}, {"fish.dat": DATA}))
    assert b"\n6 -2 8\n" in unit.files({"observed": unit.get("observed") * 2})["fish.dat"]


def test_a_whole_comment_wins_over_a_part_of_another(own):
    assert load_unit(own("admb", files={"fish.dat": DATA + "# survey\n7\n"})).get("observed") == 7


def test_a_whole_number_gets_no_fraction(own):
    unit = load_unit(own("admb", {"line = 4 }": "line = 4 }, whole = true"}))
    assert unit.changed({"survey": 2}).get("survey") == 2
    with pytest.raises(NotApplicable, match="whole number"):
        unit.changed({"survey": 0.5})


def test_an_input_kept_as_a_logarithm_is_scaled_as_the_amount(own):
    unit = load_unit(own("python", {"observed = 3": "observed = { value = 0, log = true }"}))
    assert unit.changed({"observed": 2 * unit.get("observed")}).values["observed"] == pytest.approx(0.693147)


def test_a_fitted_par_as_the_pin_is_warned_of(own):
    head = "# Number of parameters = 2 Objective function value = 1.5  Maximum gradient component = "
    assert not is_fitted(head + "0.00000e+01")
    unit = load_unit(own("admb", files={"fish.pin": head + "2.1e-05\n# x:\n0.9\n# y:\n1\n"}))
    assert "-maxfn 0 -nohess" in unit.warnings[0]


def test_the_copy_with_new_starts_has_them_in_its_pin(own):
    assert load_unit(own("admb")).files({"x.start": -0.5})["fish.pin"] == b"# x:\n-0.5\n# y:\n1\n"


@pytest.mark.parametrize(
    ("eigenvalues", "minimum"), [("1.0 3.0", True), ("1.0 -3.0", False), ("1.0 -nan", False)]
)
def test_the_eigenvalues_decide_the_hessian(tmp_path, eigenvalues, minimum):
    (tmp_path / "m.par").write_text(
        "# Number of parameters = 1 Objective function value = 0 Maximum gradient component = 0\n# x:\n0\n"
    )
    (tmp_path / "m.std").write_text("index name value std.dev\n1 x 0 0.5\n")
    (tmp_path / "m.eva").write_text(f"unsorted:\t {eigenvalues}\n sorted:\t {eigenvalues}\n")
    assert Outputs(tmp_path, "m").is_minimum("") is minimum


def test_unbounded_parameters_get_random_starts(own):
    unit = load_unit(own("python", {", bounds = [-2, 2]": "", ", bounds = [0, 5]": ""}))
    starts = unit.problem().random_starts(10, 1)
    assert len({start["x"] for start in starts}) == 10 and all(abs(start["y"] - 1) < 1 for start in starts)


def test_a_fixed_parameter_that_the_model_never_uses_is_not_shown_as_no_effect(own):
    folder = own("python", {"[inputs]": "z = { start = 2, fixed = true }\n[inputs]"})
    script = folder / "valley.py"
    script.write_text(
        script.read_text()
        + "\nfull = model\ndef model(r):\n    r['parameters'].pop('z')\n    return full(r)\n"
    )
    runs = sensitivity.run(folder, only="z-start-up", starts=0, resources=ONE).data["runs"]
    assert runs.reason.tolist()[1:] == ["the model does not use z"]


def test_a_profile_that_the_program_cannot_hold_says_what_would_work(own):
    with pytest.raises(InputError, match="x cannot be profiled.*sensitivity import"):
        sensitivity.profile(own("admb"), "x", points=2, resources=ONE)
