import math
import re

import pandas as pd
import pytest
import sources
from numpy.testing import assert_allclose, assert_array_equal
from sources import DAT, LAYOUT, PIN, fleet, glam, qfc, workbook, write_rdata

from sensitivity import InputError, load_unit
from sensitivity.catch_at_age.importers.convert import convert
from sensitivity.files.admb.dat import write_dat
from sensitivity.protocol import Request


@pytest.fixture
def admb(tmp_path):
    def files(dat=DAT, layout=LAYOUT, pin=None):
        paths = [tmp_path / name for name in ("m.dat", "layout.toml", "m.pin")]
        for path, text in zip(paths, (dat, layout, pin or ""), strict=True):
            path.write_text(text)
        return paths if pin else paths[:2]

    return files


@pytest.mark.parametrize(
    ("words", "years", "ages", "ignored"),
    [
        (["glam_whitefish.Rdata"], range(1986, 2021), range(3, 21), "the first column of wa"),
        (["qfc_whitefish.xlsx"], range(1986, 2022), range(4, 21), 'sheet "information"'),
        (["catage.dat", "--layout", "catage"], range(1968, 1980), range(3, 10), ""),
    ],
)
def test_the_samples_import_and_converge(cli, shared, tmp_path, words, years, ages, ignored):
    ended = cli("import", shared / "formats" / words[0], *words[1:], "--out", tmp_path)
    assert ended.status == 0 and "Assumed" in ended.out and ignored in ended.out
    unit = load_unit(tmp_path)
    assert (unit.assessment.years, unit.assessment.ages) == (years, ages)
    fit = unit.problem().solve(Request())
    assert fit.ok and not fit.on_bound


@pytest.mark.parametrize("compression", ["gzip", "bzip2", "xz", None])
def test_a_glam_list(tmp_path, compression):
    draft, unit, _ = convert(write_rdata(tmp_path / "d.Rdata", glam(), compression=compression))
    assert_array_equal(unit.get("biology.weight"), sources.WEIGHT)
    for column in ("harvest", "mean_weight", "effort", "sample_size", "ages"):
        assert_array_equal(unit.get(f"fleets.gill.{column}"), fleet("GN", column))
    assert unit.get("natural_mortality.prior.median") == pytest.approx(math.exp(-1.6))
    assert unit.get("biology.proportion_female") == 0.45 and "biology.proportion_female" not in draft.assumed
    assert [line.partition(":")[0] for line in draft.ignored] == ["the first column of wa", "mystery"]


def test_labels_in_r_decide_the_order(tmp_path):
    frame = pd.DataFrame(fleet("TN", "ages"), map(str, sources.YEARS), [f"X{age}" for age in sources.AGES])
    frame.index, frame.columns = frame.index.astype(object), frame.columns.astype(object)
    unit = convert(write_rdata(tmp_path / "d.Rdata", glam(obs_pa_trap=frame.iloc[::-1, ::-1]))).unit
    assert_array_equal(unit.get("fleets.trap.ages"), fleet("TN", "ages"))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mat": None}, 'has no "mat"'),
        ({"fyear": None}, "no list with fyear"),
        ({"lyear": 2011}, r"wa has 10 by 9 values, but needs 11 years \(2001-2011\)"),
        ({"obs_eff_trap": -fleet("TN", "effort")}, r"obs_eff_trap is -[\d.]+ in 2001"),
        ({"la": "long"}, "la does not hold numbers"),
        ({"recruit_model": "BH"}, 'recruit_model is "BH". Make it one of'),
        ({"per_fem": 52}, "biology.proportion_female: 52 is above 1"),
        ({"lyear": 20100}, "limit of 500 years"),
    ],
)
def test_a_faulty_glam_list(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        convert(write_rdata(tmp_path / "d.Rdata", glam(**changes)))


def test_a_workbook_with_two_fleets(tmp_path):
    sheets = qfc(obs_pa=None, samp=None, obs_pa_trap=qfc()["obs_pa"], obs_pa_gill=qfc()["obs_pa"])
    for name in ("obs_ct", "obs_eff"):
        sheets[name] = [[None, "Trap", "Gill"], *([year, v, 2 * v] for year, v in sheets[name][:0:-1])]
    (tmp_path / "b.xlsx").write_bytes(workbook(sheets))
    draft, unit, _ = convert(tmp_path / "b.xlsx")
    assert_array_equal(unit.get("fleets.trap.harvest_numbers"), sources.numbers("TN"))
    assert_array_equal(unit.get("fleets.gill.effort"), 2 * fleet("TN", "effort"))
    assert_array_equal(unit.get("biology.maturity"), sources.MATURITY)
    assert "fleets.gill.sample_size" in draft.assumed


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"obs_pa": None}, 'no sheet "obs_pa'),
        ({"wa": qfc()["wa"][:-1]}, 'sheet "wa": there is no row for 2010'),
        ({"obs_eff": [[None, "gill"], *qfc()["obs_eff"][1:]]}, r"\(gill\) are not those of obs_ct"),
        ({"mat": [row[:-1] for row in qfc()["mat"]]}, "no column for age 10"),
    ],
)
def test_a_faulty_workbook(tmp_path, changes, message):
    (tmp_path / "b.xlsx").write_bytes(workbook(qfc(**changes)))
    with pytest.raises(InputError, match=message):
        convert(tmp_path / "b.xlsx")


def test_an_admb_file(admb):
    draft, unit, _ = convert(*admb())
    assert_allclose(unit.get("biology.weight"), sources.WEIGHT)
    assert_array_equal(unit.get("biology.maturity"), sources.MATURITY)
    assert_array_equal(unit.get("fleets.TN.harvest_numbers"), sources.numbers("TN"))
    assert_array_equal(unit.get("fleets.TN.ages")[2:], fleet("TN", "ages")[2:])
    assert unit.assessment.sampled("fleets.TN").tolist() == [False] * 2 + [True] * 8
    assert unit.settings.natural_mortality.log_m.held and unit.get(
        "natural_mortality.log_m.start"
    ) == math.log(0.2)
    assert len(draft.ignored) == 1 and draft.ignored[0].startswith("temperature (line 17)")
    assert unit.problem().solve(Request()).ok


def test_every_setting_is_traced_to_the_source_or_called_assumed(admb):
    files = convert(*admb()).files
    top, _, settings = files["unit.toml"].decode().partition("\nformat = 1\n")
    for line in re.findall(r"(?m)^(?!ages |series )\w+ = .*", settings):
        assert re.search("# (assumed|from )", line)
        assert "# assumed" not in line or line.split()[0] in top


@pytest.mark.parametrize("pin", [PIN, re.sub("#.*", "", PIN), re.sub("#.*", "# a remark", PIN)])
def test_starts_by_name_or_in_order(admb, pin):
    draft, unit, _ = convert(*admb(pin=pin))
    assert unit.get("fleets.TN.catchability.log_q.start") == math.log(0.03)
    assert unit.get("fleets.TN.catchability.deviations.start") == {
        str(2001 + n): n / 100 for n in range(1, 10)
    }
    assert draft.ignored[-1].startswith("other in m.pin")


def test_starts_from_a_par_of_catage(shared, tmp_path):
    """Its selectivity has a value at every age; ours is relative, with the level in q."""
    header = "# Number of parameters = 38  Objective function value = 1  Maximum gradient component = 0\n"
    blocks = {"log_q:": -3, "log_popscale:": 8, "log_sel_coff:": [-5, -2, -0.5, 0.5, 0.25, 0]}
    (tmp_path / "c.par").write_text(
        header + write_dat(blocks | {"log_relpop:": [0] * 18, "effort_devs:": [0] * 12})
    )
    source = (shared / "formats/catage.dat", type(tmp_path)("catage"))
    unit = convert(*source, tmp_path / "c.par").unit
    assert unit.get("fleets.fishery.catchability.log_q.start") == -2.5
    fits = [u.problem().solve(Request()) for u in (unit, convert(*source).unit)]
    assert fits[0].ok and fits[0].quantities == pytest.approx(fits[1].quantities, rel=1e-4)
    with pytest.raises(InputError, match="none of its parameters matches"):
        convert(*source, shared / "formats/haddock.PAR")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('temperature = { shape = "years" }\n', "", r"line \d+: eof is [\d.]+, not 999"),
        ("eof = { check = 999 }", "", r"line 32: the values from here on \(1\) follow the last field"),
        ("eof = { check = 999 }", "a = { shape = 5 }", "ends too soon. a has only 1 of its 5"),
        ('"fleets.TN.effort"', '{ to = "fleets.TN.efort", shape = "years" }', 'Did you mean "effort"'),
        ('"fleets.TN.effort"', '"fleets.TN.efort"', 'Did you mean "effort"'),
        ('"biology.maturity"', '"biology.maturty"', 'Did you mean "maturity"'),
        ('shape = "years"', 'shape = "nyrs"', '"nyrs", which is not known'),
        ("times = 0.001", "time = 0.001", 'Did you mean "times"'),
        ("catchability.log_q", "catchability.logq", 'no parameter "fleets.TN.catchability.logq"'),
        (
            '"fleets.TN.catchability.deviations"',
            '"population.deviations"',
            "steps has 9 values, but population.deviations needs 15",
        ),
    ],
)
def test_a_layout_that_does_not_fit(admb, old, new, message):
    with pytest.raises(InputError, match=message):
        convert(*admb(layout=LAYOUT.replace(old, new), pin=PIN))


def test_a_table_named_by_the_layout_is_copied(cli, admb, tmp_path):
    pd.DataFrame(sources.LENGTH, sources.YEARS, sources.AGES).to_csv(tmp_path / "my lengths.csv")
    dat, layout = admb(layout=LAYOUT + '[unit]\nbiology.length = "my lengths.csv"\n')
    assert cli("import", dat, "--layout", layout, "--out", tmp_path / "unit").status == 0
    (tmp_path / "my lengths.csv").unlink()
    assert_array_equal(load_unit(tmp_path / "unit").get("biology.length"), sources.LENGTH)


def test_a_refusal_writes_nothing(cli, admb, tmp_path):
    dat, layout = admb()
    ended = cli("import", dat, "--out", tmp_path / "unit")
    assert ended.status == 2 and "add --layout" in ended.err and not (tmp_path / "unit").exists()
    (tmp_path / "TN.csv").write_text("mine")
    ended = cli("import", dat, "--layout", layout, "--out", tmp_path)
    assert ended.status == 2 and (tmp_path / "TN.csv").read_text() == "mine"
    assert not (tmp_path / "unit.toml").exists()
