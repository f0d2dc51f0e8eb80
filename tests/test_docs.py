"""The manual's links and examples hold."""

import re

import pytest
from places import ROOT
from simulated import small_unit

import sensitivity
from sensitivity.scenarios.catalogue import load_catalogue
from sensitivity.scenarios.generate import plan

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text(name):
    return (ROOT / name).read_text(encoding="utf-8")


def example(name, language):
    return re.search(f"```{language}\n(.*?)```", text(name), re.DOTALL)[1]


def anchors(page):
    """As GitHub makes them from headings."""
    headings = re.findall(r"^#+ (.+)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {"", *(re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings)}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / (file or page.name)
        assert target.exists() and (target.suffix != ".md" or anchor in anchors(target)), (file, anchor)
    assert page.name == "README.md" or f"docs/{page.name}" in text("README.md")


def test_ci_runs_the_readmes_test_command():
    (command,) = re.findall(r"python -m pip install .*pytest.*", text("README.md"))
    assert command in text(".ci/run")


def test_the_python_page_names_the_whole_api_and_its_example_runs():
    assert [name for name in sensitivity.__all__ if f"`{name}" not in text("docs/python.md")] == []
    scope = {}
    exec(example("docs/python.md", "python"), scope)
    assert scope["run"].verdicts["simulated-stable"] == "stable"


def test_the_example_catalogue_applies(tmp_path):
    (tmp_path / "mine.toml").write_text(example("docs/catalogues.md", "toml"))
    catalogue = load_catalogue(tmp_path / "mine.toml")
    assert all(plan(small_unit(), change, catalogue).problem for change in catalogue.changes[-2:])
