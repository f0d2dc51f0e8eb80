"""Declaring a unit with its own model, and the exchange with ADMB."""

import shutil

import numpy as np
import pytest

from sensitivity import InputError, load_unit
from sensitivity.errors import NotApplicable
from sensitivity.files.admb.par import read_par
from sensitivity.own_models.admb import program as admb
from sensitivity.protocol import Request


def test_admb_results_come_from_its_three_files(own, solve):
    fit = solve(own("admb"), {"observed": 5, "x.bounds": [-2, 0.5], "x.start": 0.4})
    assert fit.on_bound == {"x": "upper"}
    assert fit.quantities == pytest.approx({"tac": 300 * np.exp(0.5), "biomass": 30, "depletion": 0.75}, 1e-5)
    assert fit.standard_errors == pytest.approx({"x": 0.1, "y": 0.2, "depletion": 0.3})


def test_a_parameter_is_held_through_its_phase(own, solve):
    assert solve(own("admb"), hold={"y": 4.0}).estimates["y"] == 4
    assert solve(own("admb"), hold={"x": 0.0}).status == "na"


def test_phase_zero_is_estimated_as_in_admb(own):
    folder = own("admb")
    (folder / "fish.dat").write_text((folder / "fish.dat").read_text().replace("y\n2", "y\n0"))
    assert load_unit(folder).get("y.fixed") is False


def test_a_bound_compiled_into_the_program_cannot_be_moved(own):
    with pytest.raises(NotApplicable, match="does not read the bounds of y"):
        load_unit(own("admb")).changed({"y.bounds": [0, 6]})


def test_admb_is_never_restarted_right_on_a_bound(own):
    asked = load_unit(own("admb")).problem().message(Request({"x": 2.0, "y": 3.0}))["parameters"]
    assert 1.99 < asked["x"]["start"] < 2
    assert asked["y"]["start"] == 3


@pytest.mark.parametrize(
    "ending",
    [
        "Path('fish.std').unlink()",
        "Path('fish.std').write_text('')",
        "print('Warning -- Hessian does not appear to be positive definite')",
        "Path('fish.std').unlink(); raise SystemExit('Hessian does not appear to be positive definite')",
    ],
)
def test_each_way_that_admb_reports_a_bad_hessian(own, solve, ending):
    folder = own("admb")
    (folder / "by_admb.py").write_text((folder / "by_admb.py").read_text() + ending)
    fit = solve(folder)
    assert (fit.status, fit.hessian_ok, fit.interrupted) == ("fc", False, False)


def test_parameters_in_the_wrong_order_are_caught(own, solve):
    swap = {"\nx = {": '\na = { name = "y", start = 1,', "\ny = {": '\nb = { name = "x", start = 1,'}
    fit = solve(own("admb", swap))
    assert "the unit lists y (1) where fish.par has x (1)" in fit.reason


def test_a_table_in_the_data_file_of_the_admb_examples(own, shared):
    inputs = """[inputs]
catch = { at = { file = "catage.dat", line = 5, shape = [12, 7] } }
effort = { at = { file = "catage.dat", after = "efforts in thousands" } }
m = { at = { file = "catage.dat", line = 31 } }"""
    folder = own("admb", {"[inputs]": inputs})
    shutil.copy(shared / "formats" / "catage.dat", folder)
    unit = load_unit(folder)
    assert (unit.get("catch")[11, 3], unit.get("effort").size, unit.get("m")) == (1067, 12, 0.3)
    before = (folder / "catage.dat").read_text().splitlines()
    after = unit.files({"effort": 2 * unit.get("effort")})["catage.dat"].decode().splitlines()
    (changed,) = [new for old, new in zip(before, after, strict=True) if old != new]
    assert changed.split()[:2] == ["19.714", "18.186"]


def test_the_results_of_a_real_assessment(shared, tmp_path):
    for kind in ("PAR", "STD"):
        shutil.copy(shared / "formats" / f"haddock.{kind}", tmp_path)
    text, std = ((tmp_path / f"haddock.{kind}").read_text() for kind in ("PAR", "STD"))
    (tmp_path / "starts.pin").write_text(text)
    active, lines = {line.split()[1] for line in std.splitlines()}, []
    for name, values in read_par(text, "par").values.items():
        parts = [f"{name}[{i + 1}]" for i in range(len(values))] if f"# {name}[1]" in text else [name]
        for i, part in enumerate(parts):
            lines.append(f'{name}_{i + 1} = {{ name = "{name}", fixed = {str(part not in active).lower()} }}')
    head = 'format = 1\n[program]\ncommand = ["haddock"]\nexchange = "admb"\npin = "starts.pin"\n'
    tail = '\n[quantities]\nfirst = { std = "sel_params[1]" }'
    (tmp_path / "unit.toml").write_text(head + "[parameters]\n" + "\n".join(lines) + tail)
    unit = load_unit(tmp_path)
    assert unit.get("sel_params_6.start") == 0.9851797568
    result = admb.read_result(tmp_path, unit.model, unit.problem().message(Request()), "")
    assert (result["objective"], result["hessian_ok"]) == (14446.7, True)
    assert result["standard_errors"]["sel_params_6"] == 0.08988
    assert "only to 0.1" in result["notes"][0]


def test_a_folder_of_files_is_copied(own):
    unit = load_unit(own("json", {'"valley.py"': '"data"'}, {"data/catch.csv": "1"}))
    assert set(unit.files()) == {"unit.toml", "by_json.py", "data/catch.csv"}


@pytest.mark.parametrize(
    ("kind", "old", "new", "message"),
    [
        ("json", '["{python}", "by_json.py"]', '"Rscript fit.R"', "list the program and each argument"),
        ("json", '["{python}", "by_json.py"]', '["Rscript fit.R"]', "quotes of its own"),
        ("json", "{python}", "run.bat", "needs a shell"),
        ("json", "valley.py", "../valley.py", "outside the unit's folder"),
        ("json", "valley.py", "valey.py", 'Did you mean "valley.py"'),
        ("json", "valley.py", "*.csv", "matches 0 files"),
        ("json", "start = 0.9, ", "", r"line 9: parameters.x: start is missing"),
        ("json", "observed = 3", 'observed = "3"', "without quotes"),
        ("json", "observed = 3", "x = 3", "declared twice"),
        ("json", "tac =", "status =", "cannot head a column"),
        ("json", 'unit = "kg"', 'rep = "TAC"', 'only for exchange = "admb"'),
        ("python", "valley.py", "fish.dat", "fish.dat, line 6 is not valid Python"),
        ("admb", '"by_admb.py"', '"by_admb.py", "-ainp", "fish.pin"', "ignore the .pin"),
        ("admb", '"by_admb.py"', '"by_admb.py", "-nohess"', "skips the Hessian"),
        ("admb", "valley.py", "fish.bin", "ignore the .pin"),
        ("admb", 'after = "survey"', 'after = "surveys"', 'Did you mean "survey"'),
        ("admb", "line = 4", "line = 2", "also part of observed"),
        ("admb", "line = 4", "line = 3", "holds no numbers"),
        ("admb", '{ at = { file = "fish.dat", line = 4 } }', "1", "ADMB reads it from a file"),
    ],
)
def test_mistakes_in_the_declaration(own, kind, old, new, message):
    with pytest.raises(InputError, match=message):
        load_unit(own(kind, {old: new}, {"fish.bin": ""}))


def test_a_pin_in_another_order_is_refused(own):
    with pytest.raises(InputError, match="fish.pin has it in another place"):
        load_unit(own("admb", files={"fish.pin": "# y:\n1\n# x:\n0.9\n"}))


def test_a_pin_with_too_few_numbers_is_refused(own):
    with pytest.raises(InputError, match="1 starts for 2 different labels"):
        load_unit(own("admb", {"\ny = {": '\ny = { labels = ["a", "b"],'}))
