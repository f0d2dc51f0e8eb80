"""Paths, patterns and code pages, as Windows has them. Each test runs on every system."""

import codecs
import json
import os
import subprocess
from pathlib import Path

import pytest
from cli import COMMAND, contents, rows
from simulated import write_unit

import sensitivity
from sensitivity.commands import system
from sensitivity.execution import versions
from sensitivity.execution.tasks import Task
from sensitivity.files import disk

QUICK = ("--only", "1", "--starts", 0, "--jobs", 1)


def test_wildcards_expand_in_paths_but_not_in_options(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("REC.csv", "WFM-01", "WFM-02", "lake [2]", "lake 2"):
        Path(name).touch()
    words = ["WFM-*", "--only", "REC*", "lake [2]", "--only=REC*", "none*", "--out", "~/x"]
    assert system.expanded(words, {"--only", "--out"}) == [
        "WFM-01", "WFM-02", "--only", "REC*", "lake [2]", "--only=REC*", "none*", "--out", os.path.expanduser("~/x"),
    ]  # fmt: skip


def test_a_pattern_of_changes_is_not_taken_for_files(tmp_path):
    write_unit(tmp_path / "lake", years=8)
    (tmp_path / "11 notes.txt").touch()
    path = "la*" if os.name == "nt" else "lake"
    done = subprocess.run([*COMMAND, "list", path, "--only", "11*"], cwd=tmp_path, capture_output=True)
    assert b"of 7 changes apply" in done.stdout, done.stderr


@pytest.mark.parametrize(
    ("code_page", "shown"), [("cp437", "Lac Supérieur - ?odz"), ("ascii", "Lac Superieur - ?odz")]
)
def test_an_old_code_page_gets_the_nearest_letters(tmp_path, code_page, shown):
    unit = write_unit(tmp_path / "lake", {"name": "Lac Supérieur − Łodź"}, years=8)
    env = os.environ | {"PYTHONIOENCODING": code_page}
    for words, expected in ((["check", unit], f"{shown}: ok"), (["run", "--help"], "--excel-csv")):
        done = subprocess.run([*COMMAND, *words], capture_output=True, env=env)
        assert done.returncode == 0 and expected in done.stdout.decode(code_page), done.stderr


def test_only_excel_csv_marks_the_files(cli, tmp_path):
    unit, out = write_unit(tmp_path / "lake", {"name": "Supérieur"}, years=8), tmp_path / "out"
    assert cli("run", unit, *QUICK, "--out", out, "--excel-csv").status == 0
    marked = contents(out)
    assert cli("report", out).status == 0
    plain = contents(out)
    tables = [name for name in plain if name.endswith(".csv") and not name.startswith("units/")]
    assert len(tables) > 13 and plain["runs.csv"].startswith(b"unit,")
    assert all(marked[name] == codecs.BOM_UTF8 + plain[name] for name in tables)
    assert marked["units/Superieur/TN.csv"] == (unit / "TN.csv").read_bytes()


@pytest.mark.parametrize("command", ["fit", "report", "compare", "retro", "profile", "explore", "ageing"])
def test_every_report_offers_excel_csv(cli, command):
    assert "--excel-csv" in cli(command, "--help").out


def test_awkward_paths_and_names(cli, tmp_path):
    home = tmp_path / "Données d'été (2026) & co"
    while len(str(home)) < 270:
        home /= "a long folder name, as OneDrive makes"
    names = ["CON", "con", 'a:b/c\\d?*"<>|', "nul.", "湖"]
    for i, name in enumerate(names):
        assert cli("init", home / f"units/{i}").status == 0
        file = disk.reachable(home / f"units/{i}/unit.toml")
        file.write_bytes(f"name = {json.dumps(name)}\n".encode() + file.read_bytes())
    out = home / "résultats"
    ended = cli("run", home / "units", *QUICK, "--out", out)
    assert ended.status == 0, ended.err
    assert [row["unit"] for row in rows(disk.reachable(out / "units.csv"))] == names
    assert sorted(p.name for p in disk.reachable(out / "units").iterdir()) == [
        "CON_", "a-b-c-d", "con_-2", "nul_", "unit",
    ]  # fmt: skip
    assert list(sensitivity.open_run(out).verdicts) == names
    refused = cli("run", out / "units/unit", *QUICK, "--out", out)
    assert "would replace this input" in refused.err and "\\?" not in refused.err


@pytest.mark.parametrize(
    ("usual", "extended"),
    [(r"C:\a\b", r"\\?\C:\a\b"), (r"\\server\share\a", r"\\?\UNC\server\share\a")],
)
def test_the_extended_form_of_a_windows_path(usual, extended):
    assert disk.extended_form(usual) == disk.extended_form(extended + r"\c\..") == extended
    assert disk.usual_form(f"See {extended}.") == f"See {usual}."


def test_every_folder_records_the_releases_and_no_fit_outlives_them(tmp_path, monkeypatch):
    unit = sensitivity.load_unit(write_unit(tmp_path / "lake", years=8))
    sensitivity.fit(unit, out=tmp_path / "out")
    recorded = json.loads((tmp_path / "out/manifest.json").read_bytes())
    assert recorded["command"] == "fit" and {"SALib", "scipy", "numba"} <= recorded["versions"].keys()
    before = Task(unit.problem()).key
    monkeypatch.setitem(versions.versions(), "scipy", "0.1")
    assert Task(unit.problem()).key != before


def test_a_drive_that_gives_no_final_paths(cli, tmp_path, monkeypatch):
    resolve = Path.resolve

    def refuse(path, strict=False):
        if "ram-disk" in str(path):
            raise OSError(22, "The volume does not contain a recognized file system")
        return resolve(path, strict)

    monkeypatch.setattr(Path, "resolve", refuse)
    unit, out = tmp_path / "ram-disk" / "lake", tmp_path / "ram-disk" / "out"
    assert cli("init", unit).status == cli("run", unit, *QUICK, "--out", out).status == 0
    assert list(sensitivity.open_run(out).verdicts) == ["lake"]
