"""One simulated stock, saved as each of the tools that `import` reads would save it."""

import io

import numpy as np
import openpyxl
import rdata
from simulated import small_unit

from sensitivity.files.admb.dat import write_dat

TABLES = small_unit(years=10).assessment.tables
YEARS, AGES = range(2001, 2011), range(3, 11)
WEIGHT, MATURITY, LENGTH = (TABLES[f"biology.{key}"] for key in ("weight_start", "maturity", "length"))


def fleet(key, column):
    return TABLES[f"fleets.{key}.{column}"]


def numbers(key):
    return np.round(fleet(key, "harvest") / fleet(key, "mean_weight"))


def glam(**changes):
    """None removes a member."""
    members = {"fyear": 2001, "lyear": 2010, "fage": 3, "lage": 10, "log_M_init": -1.6, "sd_M": 0.05}
    members |= {"sp_time": 0.8, "per_fem": 0.45, "gill_fleet": True, "recruit_model": "WN", "mystery": 7}
    members |= {"wa": np.column_stack([WEIGHT[:, 0] / 2, WEIGHT]), "la": LENGTH, "mat": MATURITY}
    for name, key in (("trap", "TN"), ("gill", "GN")):
        columns = {
            "biomass": "harvest",
            "mn_wt": "mean_weight",
            "obs_eff": "effort",
            "ess": "sample_size",
            "obs_pa": "ages",
        }
        members |= {f"{prefix}_{name}": fleet(key, column) for prefix, column in columns.items()}
    return {name: value for name, value in (members | changes).items() if value is not None}


def write_rdata(path, members, **options):
    rdata.write_rda(path, {"data": members}, **options)
    return path


def qfc(**changes):
    def sheet(headings, values):
        rows = np.reshape(values, (len(YEARS), -1)).tolist()
        return [[None, *headings], *([year, *row] for year, row in zip(YEARS, rows, strict=True))]

    sheets = {"information": [["Simulated data"]], "wa": sheet(AGES, WEIGHT), "mat": sheet(AGES, MATURITY)}
    sheets |= {"obs_ct": sheet(["trap"], numbers("TN")), "obs_eff": sheet(["trap"], fleet("TN", "effort"))}
    sheets |= {
        "samp": sheet(["trap"], fleet("TN", "sample_size")),
        "obs_pa": sheet(AGES, fleet("TN", "ages")),
    }
    return {name: rows for name, rows in (sheets | changes).items() if rows is not None}


def workbook(sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


DAT = write_dat(
    {
        "years and ages": [2001, 2010, 3, 10],
        "M": 0.2,
        "weight at age, in grams": 1000 * WEIGHT[0],
        "maturity, ages by years": MATURITY.T,
        "water temperature": np.arange(10),
        "catch": numbers("TN"),
        "effort": fleet("TN", "effort"),
        "ages, from 2003": fleet("TN", "ages")[2:],
        "end of file": 999,
    }
)
LAYOUT = """\
[fields]
fyear = "first_year"
lyear = "last_year"
fage = "first_age"
lage = "last_age"
M = "m"
wt = { to = "biology.weight", shape = "ages", times = 0.001 }
mat = { to = "biology.maturity", shape = "ages x years" }
temperature = { shape = "years" }
catch = "fleets.TN.harvest_numbers"
effort = "fleets.TN.effort"
pa = { to = "fleets.TN.ages", first_year = 2003 }
eof = { check = 999 }

[starts]
q = { to = "fleets.TN.catchability.log_q", take_log = true }
steps = "fleets.TN.catchability.deviations"
other = { shape = 2 }
"""
PIN = write_dat({"q:": 0.03, "steps:": np.arange(1, 10) / 100, "other:": [5, 6]})
