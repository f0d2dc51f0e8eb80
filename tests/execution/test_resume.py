"""Real processes, stopped in the middle of a run."""

import signal
import subprocess
import sys
import time

import psutil
import pytest
from cli import COMMAND, rows, sensitivity
from simulated import write_unit

from sensitivity import Resources, run
from sensitivity.execution.progress import Progress

ONLY, STARTS = "10-15,89-94", 150


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def ended(process):
    try:  # is_running sees through a process id that was reused, as Windows does within seconds
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("stop", ["kill", "interrupt"])
def test_a_stopped_run_resumes_to_the_same_results(tmp_path, stop):
    if stop == "interrupt" and sys.platform == "win32":
        pytest.skip("Windows cannot send Ctrl-C to one process")
    unit, out = write_unit(tmp_path / "unit", years=10), tmp_path / "out"
    whole = run(
        unit, only=ONLY, starts=STARTS, resources=Resources(jobs=1)
    ).data  # so no wait includes compiling
    arguments = ["run", str(unit), "--only", ONLY, "--starts", str(STARTS), "--jobs", "2", "--out", str(out)]
    restore = (lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)) if stop == "interrupt" else None
    with subprocess.Popen([*COMMAND, *arguments], stderr=subprocess.PIPE, preexec_fn=restore) as process:
        wait_until(lambda: len(list(out.glob("fits/*.json"))) >= 5)
        children = psutil.Process(process.pid).children(recursive=True)
        process.kill() if stop == "kill" else process.send_signal(signal.SIGINT)
        said = process.communicate(timeout=120)[1].decode()
    if stop == "interrupt":
        assert process.returncode == 130 and "repeat the command" in said and "Traceback" not in said
    assert children and not (out / "manifest.json").exists()
    wait_until(lambda: all(map(ended, children)))

    assert "reused from earlier" in sensitivity(*arguments)
    for name in ("runs", "minima"):
        resumed = [float(row["tac"]) for row in rows(out / f"{name}.csv") if row["tac"]]
        assert resumed == whole[name].tac.dropna().tolist()


def test_only_fits_of_an_earlier_command_are_called_reused(tmp_path):
    write_unit(tmp_path / "unit", years=10)
    # The advice and --retro both ask for the same peels.
    options = ["--catalogue", "quick", "--starts", "0", "--retro", "2", "--jobs", "1"]
    arguments = ["run", tmp_path / "unit", *options, "--out", tmp_path / "out"]
    assert "reused" not in sensitivity(*arguments)
    stored = len(list(tmp_path.glob("out/fits/*.json")))
    assert f"0 fitted now, and {stored} reused from earlier" in sensitivity(*arguments)


def test_after_one_unit_is_edited_only_it_is_refitted(tmp_path):
    class Planned(Progress):
        fits = 0

        def expect(self, fits, stored):
            self.fits += fits

    def fits():
        progress = Planned()
        run(
            tmp_path / "units",
            only="11",
            starts=0,
            out=tmp_path / "out",
            resources=Resources(1, progress=progress),
        )
        return progress.fits

    write_unit(tmp_path / "units/a", years=8)
    write_unit(tmp_path / "units/b", years=8, seed=2)
    assert fits() == 6
    write_unit(tmp_path / "units/b", {"natural_mortality.prior.median": 0.25}, years=8, seed=2)
    assert fits() == 3
