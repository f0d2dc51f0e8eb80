"""The battery gives the same findings whichever way the model is reached."""

import math
import runpy
import threading

import numpy as np
import pytest

import sensitivity
from sensitivity.execution.progress import Progress

ONE = sensitivity.Resources(jobs=1)
LOW, _, HIGH = np.sort(np.roots([4, 0, -4, 0.3]))  # where the objective is level in x
CHANGES = "x-*,observed*,survey-emphasis-doubled"


class Counting(Progress):
    fitted = 0

    def advance(self):
        self.fitted += 1


def fits_needed(unit, out):
    progress = Counting()
    report = sensitivity.fit(unit, out=out, resources=sensitivity.Resources(jobs=1, progress=progress))
    return progress.fitted, report.data["fit"].iloc[0]


@pytest.mark.parametrize("kind", ["json", "admb", "python"])
def test_a_trapped_model_is_found_out_and_fixed(own, solve, tmp_path, kind):
    out = tmp_path / "out"
    run = sensitivity.run(own(kind), out=out, only=CHANGES, starts=4, resources=ONE)
    runs = run.data["runs"].set_index("scenario")
    assert run.verdicts == {"Valley": "unstable"}
    assert set(runs.status) == {"ok"}
    assert runs.tac["0"] == pytest.approx(200 * math.exp(HIGH), rel=1e-5)
    # y = (emphasis x observed + 1) / (emphasis + 1)
    assert runs.percent_tac["survey-emphasis-doubled"] == pytest.approx(100 / 6, abs=1e-3)
    assert runs.minimum["x-start-down"] == runs.minimum["x-bounds-narrowed"] == "baseline"
    assert list(run.data["minima"].tac) == pytest.approx(200 * np.exp([LOW, HIGH]), rel=1e-5)
    assert solve(out / "better" / "Valley").estimates["x"] == pytest.approx(LOW, abs=1e-5)
    assert solve(out / "units" / "Valley").objective == runs.objective["0"]
    assert "Fitting this unit runs" in (out / "report.md").read_text(encoding="utf-8")
    if kind != "admb":
        assert (out / runs.log["x-start-up"]).read_text().startswith("searched from 1.08")


def test_stored_fits_are_reused_until_the_program_is_edited(own, tmp_path):
    folder, out = own("json"), tmp_path / "out"
    first, before = fits_needed(folder, out)
    again, _ = fits_needed(folder, out)
    script = folder / "valley.py"
    script.write_text(script.read_text().replace("100 *", "300 *"))
    edited, after = fits_needed(folder, out)
    assert (first, again, edited) == (1, 0, 1)
    assert after.tac == pytest.approx(3 * before.tac)


@pytest.mark.parametrize(
    ("kind", "file"),
    [("json", "by_json.py"), ("admb", "fish.dat"), ("admb", "by_admb.py"), ("python", "helper.py")],
)
def test_any_file_that_the_model_reads_is_part_of_the_key(own, kind, file):
    wrapper = {"wrapper.py": "import helper\nfrom valley import model\n", "helper.py": ""}
    folder = own(kind, {'file = "valley.py"': 'file = "wrapper.py"'} if kind == "python" else {}, wrapper)
    before = sensitivity.load_unit(folder).problem().key
    (folder / "unrelated.txt").write_text("notes")
    assert sensitivity.load_unit(folder).problem().key == before
    (folder / file).write_text((folder / file).read_text() + "\n# edited\n")
    assert sensitivity.load_unit(folder).problem().key != before


def test_a_program_outside_the_unit_is_part_of_the_key(own, tmp_path):
    program = tmp_path / "installed.py"
    folder, keys = own("json", {"by_json.py": program.as_posix()}), set()
    for text in ("1", "2"):
        program.write_text(text)
        keys.add(sensitivity.load_unit(folder).problem().key)
    assert len(keys) == 2


def test_reading_a_unit_or_a_run_never_starts_the_program(own, tmp_path):
    calls, out = tmp_path / "calls", tmp_path / "out"
    folder = own("json")
    script = folder / "by_json.py"
    script.write_text(script.read_text() + f"open({str(calls)!r}, 'a').write('x')\n")
    sensitivity.run(folder, out=out, only="0", starts=0, resources=ONE)
    sensitivity.load_unit(out / "units" / "Valley")
    assert sensitivity.open_run(out, out=tmp_path / "again", resources=ONE).verdicts == {"Valley": "stable"}
    (folder / "valley.py").write_text((folder / "valley.py").read_text().replace("100 *", "150 *"))
    sensitivity.run(folder, out=tmp_path / "new", only="0", starts=0, resources=ONE)
    assert "+50.0%" in repr(sensitivity.compare(out, tmp_path / "new", resources=ONE))
    assert calls.read_text() == "xx"


def test_a_model_that_ignores_its_starts_is_not_called_stable(own):
    folder = own("python")
    script = folder / "valley.py"
    script.write_text(script.read_text().replace("at = list(starts)", "at = [0.9, 1]"))
    run = sensitivity.run(folder, only="x-start-*", starts=4, resources=ONE)
    assert run.verdicts == {"Valley": "caution"} and "seems to ignore its start values" in repr(run)
    assert "All 6 fits from other start values equal the baseline" in run.data["units"].reasons[0]


def declared(model, **options):
    return sensitivity.own_unit(
        model,
        parameters={"x": {"start": 0.9, "bounds": (-2, 2)}, "y": {"start": 1, "bounds": np.array([0, 5])}},
        inputs={"observed": np.float64(3)},
        components={"survey": 1},
        quantities=["tac"],
        **options,
    )


def scaled_model(folder, scale):
    inner = runpy.run_path(str(folder / "valley.py"))["model"]

    class Scaled:
        def __call__(self, request):
            result = inner(request)
            return result | {"quantities": {"tac": scale * result["quantities"]["tac"]}}

    return Scaled()


def test_a_python_object_is_a_model(own, tmp_path):
    unit = declared(scaled_model(own("python"), 2))
    run = sensitivity.run(unit, out=tmp_path / "out", only=CHANGES, starts=4, resources=ONE)
    assert run.verdicts == {"Scaled": "unstable"}
    assert list(run.data["minima"].tac) == pytest.approx(400 * np.exp([LOW, HIGH]), rel=1e-5)
    with pytest.raises(sensitivity.InputError, match="python.file: it is missing"):
        sensitivity.load_unit(tmp_path / "out" / "units" / "Scaled")


def test_only_a_version_lets_an_object_reuse_fits():
    keys = [declared(print, version=version).problem().key for version in (None, None, "1", "1", "2")]
    assert keys[2] == keys[3]
    assert len(set(keys)) == 4


def test_mistakes_with_an_object_are_explained():
    lock = threading.Lock()
    with pytest.raises(sensitivity.InputError, match="cannot be sent to a worker"):
        declared(lambda request: lock)
    with pytest.raises(sensitivity.InputError, match=r'^own_unit\(\): parameters.x.bonds .* "bounds"'):
        sensitivity.own_unit(print, quantities="tac", parameters={"x": {"start": 1, "bonds": [0, 2]}})
    for command in (sensitivity.run, sensitivity.fit):
        with pytest.raises(sensitivity.InputError, match="own_unit"):
            command(lambda request: {})
