"""The manual's own commands and examples, followed as written."""

import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
from places import ROOT
from sources import DAT, PIN

from sensitivity import load_unit

DOCS = ROOT / "docs"
SHORTER = {
    "run": ["--only", "1,96", "--starts", "2", "--jobs", "1"],
    "compare": ["--jobs", "1"],
    "retro": ["--jobs", "1"],
}
STEP = re.compile(
    r"^    sensitivity (?P<command>.+)|^Copy the folder `(?P<old>.+?)` to `(?P<new>.+?)`|^\| `(?P<file>\w+\.csv)` \| `(?P<row>[\d.,]+)` \|",
    re.MULTILINE,
)


def test_the_walk_through(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    guide, said = (DOCS / "walkthrough.md").read_text(encoding="utf-8"), {}
    for step in STEP.finditer(guide):
        if step["command"]:
            name, *words = step["command"].split()
            ended = cli(name, *words, *SHORTER.get(name, ()))
            assert ended.status == 0, ended.err
            said[name] = ended.out
        elif step["new"]:
            unit = Path(shutil.copytree(step["old"], step["new"]))
        else:
            with (unit / step["file"]).open("a") as file:
                print(step["row"], file=file)
    assert "years 2001-2021" in said["check"] and "Retrospective: Over 5 peels" in said["run"]
    assert re.search(
        r"Revised data: none; New year \(2021\): [+-][\d.]+%; Changed settings: none", said["compare"]
    )
    for path in re.findall(r"`(results/\S+\.html)`", guide):
        assert Path(path).is_file()

    old, new = (pd.read_csv(f"results/{year}/runs.csv").tac[0] for year in (2020, 2021))
    assert pd.read_csv("results/2020-to-2021/bridge.csv").change.sum() == pytest.approx(new - old)
    assert pd.read_csv("results/2021-retro/peels.csv").tac[1] == pytest.approx(old, rel=1e-4)
    updates = (DOCS / "updates.md").read_text(encoding="utf-8")
    for heading, folder in (("compare", "2020-to-2021"), ("retro", "2021-retro")):
        section = updates.partition(f"## What `{heading}` reports")[2].partition("\n## ")[0]
        assert set(re.findall(r"(?m)^\| `(\w+\.csv)`", section)) == {
            p.name for p in Path("results", folder).glob("*.csv")
        }


def test_the_layout_in_the_manual(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (DOCS / "importing.md").read_text(encoding="utf-8")
    layout = re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1]
    for name, text in {"layout.toml": layout, "model.dat": DAT, "model.par": PIN}.items():
        Path(name).write_text(text)
    assert cli(*re.search(r"sensitivity (import model.dat.*)", page)[1].split()).status == 0
    assert load_unit("my-unit").get("fleets.TN.catch.sd.value") == 0.05
