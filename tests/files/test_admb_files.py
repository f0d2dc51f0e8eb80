import math

import pytest

from sensitivity.errors import InputError
from sensitivity.files.admb.dat import read_tokens, replace_numbers, write_dat
from sensitivity.files.admb.par import labelled_blocks, read_par, read_pin, write_pin
from sensitivity.files.admb.rep import read_rep
from sensitivity.files.admb.std import read_std
from sensitivity.files.text import decode


def sample(shared, name):
    return decode((shared / "formats" / name).read_bytes(), name)


def test_data_file_of_the_admb_examples(shared):
    tokens = read_tokens(sample(shared, "catage.dat"))
    assert len(tokens) == 2 + 12 * 7 + 12 + 1
    assert [(t.number("f"), t.line) for t in (tokens[0], tokens[2], tokens[-1])] == [
        (12, 2),
        (13, 5),
        (0.3, 31),
    ]


def test_real_par_and_std_agree(shared):
    par = read_par(sample(shared, "haddock.PAR"), "par")
    std = read_std(sample(shared, "haddock.STD"), "std")
    assert (par.estimated, par.objective, par.max_gradient) == (224, 14446.7, 0.000723415)
    assert par.objective_step == 0.1
    assert len(par.values["sel_params"]) == 27
    assert std["sel_params[2]"] == [(0.58882, 0.031702)]
    assert [e.value for e in std["log_recruit_devs"]] == pytest.approx(
        par.values["log_recruit_devs"], rel=1e-4
    )


def test_a_comment_begins_only_where_a_field_could():
    tokens = read_tokens("1 # 2\n\t# 3\n4#five 6\n")
    assert [(t.number("f"), t.line) for t in tokens] == [(1, 1), (4, 3), (6, 3)]


@pytest.mark.parametrize("field", ["1,250", "0,3", "1d3", "NA", "1_0", "1e999", "nan", "3;4", "1\xa0250"])
def test_what_admb_would_misread_is_refused(field):
    with pytest.raises(InputError, match="m.pin, line 2"):
        read_pin(f"1\n{field}\n", "m.pin")


def test_replacing_keeps_the_layout():
    text = "# M\n 0.2#prior\n3  4 # ages\n"
    first, _, last = read_tokens(text)
    assert replace_numbers(text, [(last, 5.0), (first, 0.25)]) == "# M\n 0.25#prior\n3  5 # ages\n"


def test_written_files_read_back_exactly():
    assert write_dat({"n": 2, "catch": [[1, 2.5], [3, 4]]}) == "# n\n2\n# catch\n1 2.5\n3 4\n"
    text = write_pin({"a": 1 / 3, "b": [1e-30, -2]})
    assert read_pin(text, "f") == [1 / 3, 1e-30, -2]
    assert {k: len(v) for k, v in labelled_blocks(text, "f").items()} == {"a": 1, "b": 2}


@pytest.mark.parametrize("failed", ["nan", "-nan(ind)", "1.#QNAN", "-1.#IND00000000", "inf", "1.#INFe+000"])
def test_a_failed_objective_is_not_a_number(failed):
    text = f"# Number of parameters = 1 Objective function value = {failed}  Maximum gradient component = 0\n"
    assert math.isnan(read_par(text, "f").objective)


def test_a_std_file_cut_short_is_refused():
    with pytest.raises(InputError, match="line 3"):
        read_std("index name value std.dev\n1 a 1.0 0.1\n2 b 2.0\n", "f")


def test_report_labels():
    report = read_rep(
        "A title\n# TAC\n 12.5\n$N\n1 2\n3 4\nF at age 4: 0.3\nSSB = 7 8\nx 1\nx 2\nc\n1,5\n", "f"
    )
    assert report.values("TAC") == [12.5]
    assert report.rows("N") == [[1, 2], [3, 4]]
    assert report.values("F at age 4") == [0.3]
    assert report.values("SSB") == [7, 8]
    for label, message in [("x", "used twice"), ("TAc ", 'Did you mean "TAC"'), ("c", "line 12")]:
        with pytest.raises(InputError, match=message):
            report.values(label)
