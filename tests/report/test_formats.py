"""One run, with awkward names and every kind of cell, read back from each format."""

import shutil
import zipfile

import docx
import openpyxl
import pytest
from cli import contents, rows
from wells import Wells

import sensitivity
from sensitivity.analyses.battery.report.effects import scale_limit
from sensitivity.report.document import number

pytestmark = pytest.mark.xdist_group("formats")
NAMES = ["<script>document.title='run'</script>", "=1+1", "a|b $x^$ *c*", "../x"]
CATALOGUE = """format = 1
change = [
  { id = 1, table = 5, row = "Start", side = "+", target = "x", move_start = 0.2 },
  { id = 2, table = 5, row = "Start", side = "-", target = "x", move_start = -0.2 },
  { id = 3, table = 5, row = "Still", side = "+", target = "x", widen = 0.2 },
  { id = 4, table = 12, description = "@SUM(1) <b>", target = "fault", set = "singular" },
  { id = 5, table = 12, description = "Absent", target = "absent", multiply = 2 },
]
"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    home = tmp_path_factory.mktemp("formats")
    (home / "mine.toml").write_text(CATALOGUE)
    wells = ((10.0, 50.0, 100.0), (13.0, 52.9, 1377.0), (7.0, 50.0, 99.99))
    units = [Wells(wells, name=name, description=name) for name in NAMES]
    return sensitivity.run(units, catalogue=home / "mine.toml", starts=6, out=home / "deep" / "out")


def test_names_cannot_steer_where_files_go(run):
    written = contents(run.folder.parents[1])
    assert all(name == "mine.toml" or name.startswith("deep/out/") for name in written)
    assert len(list((run.folder / "units").iterdir())) == len(NAMES)


def test_markdown_has_the_published_layout(run):
    text = (run.folder / "report.md").read_text(encoding="utf-8")
    table = text[text.index("**Table 5.**") : text.index("**Table 6.**")]
    grid = [[c.strip() for c in line.split(" | ")] for line in table.splitlines() if line.startswith("| ")]
    assert [cell.strip("| ") for cell in grid[0]] == ["Description of change", "TAC +", "TAC -"]
    assert [cell.strip("| ") for cell in grid[2]] == ["Start", "1,277.0a", "0.0"]
    assert "a: ended at another minimum" in table and "-0.0" not in table
    assert "<script>" not in text and r"a\|b" in text
    assert all(f"**Table {n}.**" in text for n in range(1, 14))


def test_csv_keeps_full_precision_and_no_formulas(run):
    table = rows(run.folder / "tables/table-05.csv")
    assert float(table[0]["TAC -"]) == pytest.approx(-0.01) and table[0]["marks"] == "a in (+)"
    for name in ("runs.csv", "units.csv", "minima.csv", "tables/table-12.csv"):
        cells = {cell for row in rows(run.folder / name) for cell in row.values()}
        assert "'=1+1" in cells and not any(cell.startswith(("=", "@")) for cell in cells)


def test_excel_has_a_sheet_for_each_table_with_numbers_as_numbers(run):
    book = openpyxl.load_workbook(run.folder / "report.xlsx")
    assert {f"Table {n}" for n in range(1, 14)} <= set(book.sheetnames)
    assert [cell.value for cell in book["Table 5"][3]] == [NAMES[0], "Start", 1277, pytest.approx(-0.01)]
    cells = [cell for sheet in book for row in sheet for cell in row]
    assert "=1+1" in {cell.value for cell in cells} and "f" not in {cell.data_type for cell in cells}


def test_word_has_real_tables_in_landscape_with_repeated_headers(run):
    word = docx.Document(run.folder / "report.docx")
    assert word.sections[0].page_width > word.sections[0].page_height
    assert len(word.inline_shapes) == len(run.figure_names)
    grids = [[[cell.text for cell in row.cells] for row in table.rows] for table in word.tables]
    (grid,) = [grid for grid in grids if ["Start", "1,277.0a", "0.0"] in grid]
    assert grid[:3] == [["", "TAC", "TAC"], ["Description of change", "+", "-"], [NAMES[0]] * 3]
    assert all(table.rows[0]._tr.xpath(".//w:tblHeader") for table in word.tables)
    with zipfile.ZipFile(run.folder / "report.docx") as parts:
        assert b"<script>" not in parts.read("word/document.xml")


def test_a_notebook_gets_tables_and_figures(run):
    assert "<table>" in run._repr_html_() and "<script>" not in run._repr_html_()
    assert run.tables["table-05"]["TAC +"][0] == 1277
    assert run.figure("heat-map")._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(sensitivity.InputError, match='Did you mean "heat-map"'):
        run.figure("heatmap")


def test_a_huge_effect_does_not_flatten_the_plot():
    assert scale_limit([1277, 20, -15, 8, 3]) <= 60 and scale_limit([20, -15, 8]) == 20


def test_no_negative_zero():
    assert (number(-0.04, 1).text, number(-0.06, 1).text) == ("0.0", "-0.1")


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    found = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    with api.sync_playwright() as playwright:
        try:
            yield playwright.chromium.launch(executable_path=found, channel=None if found else "msedge")
        except api.Error:
            if found:
                raise
            pytest.skip("needs Chromium, Chrome or Edge")


@pytest.mark.parametrize("width", [1366, 390])
def test_the_page_works_offline_in_a_browser(run, browser, width):
    page, asked, errors = browser.new_page(viewport={"width": width, "height": 800}), [], []
    page.on("request", lambda request: asked.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    page.goto((run.folder / "report.html").as_uri())
    assert page.title() == "Sensitivity analysis" and NAMES[0] in page.inner_text(".card")
    assert page.evaluate("document.documentElement.scrollWidth") == width
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")

    still, moved = (page.locator("#table-05 tr", has_text=words).first for words in ("Still", "Start"))
    assert still.is_visible()
    page.check("#hide-quiet")
    assert moved.is_visible() and not still.is_visible()
    page.uncheck("#hide-quiet")

    page.locator("#table-12 button", has_text="fc").first.click()
    assert page.is_visible("#reason") and "Hessian is not positive definite" in page.inner_text("#reason")
    page.keyboard.press("Escape")
    assert not page.is_visible("#reason")
    assert f"Not applicable (na) to {NAMES[1]}: Absent." in page.inner_text("#table-12")
    assert not errors and all(url.startswith("data:") for url in asked[1:])
