"""A whole unit: the slips of an annual update are named by file, line and year."""

import re

import pytest
from simulated import write_unit

from sensitivity import InputError, load_unit

SLIPS = {
    "a year twice": ("TN.csv", r"^2015", "2014", r"TN.csv, line 16: year 2014 is also on line 15"),
    "a gap": ("maturity.csv", r"^200[45].*\n", "", r"maturity.csv: there is no row for 2004-2005"),
    "a gap in a series": ("GN.csv", r"^2007.*\n", "", r"GN.csv: there is no row for 2007. Add the rows \(harvest and effort 0"),
    "a table a year short": ("weight_start.csv", r"^2015.*\n", "", r"weight_start.csv: the table ends in 2014, so there is no row for 2015"),
    "a series a year short": ("GN.csv", r"^2015.*\n", "", r"GN.csv: the table ends in 2014"),
    "ages a year short": ("TN_ages.csv", r"^2015.*\n", "", r"TN_ages.csv: the table ends in 2014.*TN.csv gives a sample_size"),
    "a negative harvest": ("TN.csv", r"^2003,\d+", "2003,-5", r'TN.csv, line 4, column "harvest" \(2003\): -5 is out of range'),
    "-999 for missing": ("GN_ages.csv", r"^2003,[^,]+", "2003,-999", r'GN_ages.csv, line 4, column "3" \(2003\): -999'),
    "a percent for a share": ("maturity.csv", r"^2015,0.1", "2015,10", r'line 16, column "3" \(2015\): 10 is out of range'),
    "years across the page": ("maturity.csv", r"^year.*", "age,2001,2002", r"maturity.csv: .*needs a row for each year"),
}  # fmt: skip


@pytest.mark.parametrize("slip", SLIPS)
def test_a_slip_is_named(tmp_path, slip):
    name, old, new, message = SLIPS[slip]
    file = write_unit(tmp_path / "unit") / name
    file.write_text(re.sub(old, new, file.read_text(), flags=re.MULTILINE))
    with pytest.raises(InputError, match=message):
        load_unit(file.parent)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_unit_saved_by_a_european_excel_is_the_same_problem(tmp_path, encoding):
    folder = write_unit(tmp_path / "unit")
    clean = load_unit(folder).problem().key
    for file in folder.glob("*.csv"):
        header, *rows = file.read_text().replace(",", ";").replace(".", ",").splitlines()
        lines = ["Données simulées", "", header.upper(), *reversed(rows), ""]
        file.write_bytes(";;\r\n".join(lines).encode(encoding))
    settings = folder / "unit.toml"
    settings.write_bytes(f"# Corégone\n{settings.read_text()}".replace("\n", "\r\n").encode(encoding))
    assert load_unit(folder).problem().key == clean


def test_headings_in_scientific_format(tmp_path):
    file = write_unit(tmp_path / "unit") / "TN_ages.csv"
    clean = load_unit(file.parent).problem().key
    header = ",".join(["year", *(f"{age:.2E}" for age in range(3, 11))])
    file.write_text(re.sub(r"^year.*", header, file.read_text()))
    assert load_unit(file.parent).problem().key == clean
