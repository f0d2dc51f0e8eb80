import re

import numpy as np
import pytest

from sensitivity import load_unit
from sensitivity.protocol import Request


def test_the_starter_fits_and_is_called_simulated(cli, tmp_path):
    ended = cli("init", tmp_path / "new" / "Bay de Noc")
    assert ended.status == 0 and "simulated" in ended.out
    unit = load_unit(tmp_path / "new" / "Bay de Noc")
    assert (unit.name, unit.description, list(unit.notes)) == ("Bay de Noc", "Simulated data.", [])
    fit = unit.problem().solve(Request())
    assert fit.ok and not fit.on_bound


def test_the_workbook_holds_the_same_tables(cli, tmp_path):
    cli("init", tmp_path / "text")
    cli("init", tmp_path / "book", "--excel")
    assert sorted(path.name for path in (tmp_path / "book").iterdir()) == ["data.xlsx", "unit.toml"]
    text, book = (load_unit(tmp_path / name).assessment.tables for name in ("text", "book"))
    assert text.keys() == book.keys()
    for path in text:
        np.testing.assert_array_equal(text[path], book[path])


def test_the_settings_offered_in_comments_are_valid(cli, tmp_path):
    cli("init", tmp_path)
    settings = tmp_path / "unit.toml"
    text, offered = re.subn(r'(?m)^# (\w+ = )(?!"\w+\.csv")', r"\1", settings.read_text())
    settings.write_text(text)
    unit = load_unit(tmp_path)
    (note,) = unit.notes
    assert offered == 6 and unit.assessment.years[0] == 2005 and "rows for 2001-2004 are not used" in note


@pytest.mark.parametrize("name", ["unit.toml", "GN_ages.csv", "gn.CSV"])
def test_nothing_is_overwritten(cli, tmp_path, name):
    (tmp_path / name).write_text("mine")
    ended = cli("init", tmp_path)
    assert ended.status == 2 and f"{name}: this file already exists" in ended.err
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "mine")]


def test_a_file_is_no_folder(cli, tmp_path):
    (tmp_path / "unit").write_text("mine")
    ended = cli("init", tmp_path / "unit")
    assert ended.status == 2 and "no folder can be written there" in ended.err
