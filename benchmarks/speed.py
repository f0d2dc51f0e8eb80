"""Times the built-in model against TMB on the same scenarios, after checking that their answers agree.

python benchmarks/speed.py UNIT

Needs R with TMB and jsonlite. The exit status is 1 if the answers differ.
"""

import argparse
import compileall
import csv
import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import Any

from tabulate import tabulate
from threadpoolctl import threadpool_limits
from tmb import make_unit

from sensitivity.catch_at_age.compiled import ensure_compiled
from sensitivity.derivatives.native.library import CACHE_VARIABLE
from sensitivity.errors import SensitivityError, SetupError
from sensitivity.execution.workers import ONE_THREAD
from sensitivity.files.disk import PACKAGE
from sensitivity.protocol import Request, Unit
from sensitivity.scenarios.catalogue import load_catalogue
from sensitivity.scenarios.generate import changes_for, choose, plan
from sensitivity.units import load_unit

BATTERY = Path(__file__).resolve().parent / "tmb" / "battery.R"
OBJECTIVE_TOLERANCE = 1e-3
QUANTITY_TOLERANCE = 5e-4  # half of the last digit in the tables
SINGLE_FITS = 11


def timed(command: list[Any], folder: Path, **variables: str) -> float:
    environment = os.environ | ONE_THREAD | variables
    began = time.perf_counter()
    done = subprocess.run(
        list(map(str, command)), cwd=folder, env=environment, capture_output=True, text=True
    )
    if done.returncode:
        raise SetupError(f"{' '.join(map(str, command))} failed:\n{done.stderr[-2000:]}")
    return time.perf_counter() - began


def differences(before: dict[str, Any], after: dict[str, Any]) -> dict[str, Any]:
    return {
        key: differences(before[key], value) if isinstance(value, dict) else value
        for key, value in after.items()
        if value != before[key]
    }


def tmb_plan(external: Any, only: str | None) -> dict[str, Any]:
    """The baseline's request, and what each scenario changes in it. Making this is not counted against TMB."""
    catalogue, baseline = load_catalogue(), external.problem().message(Request())
    (changes,) = choose([changes_for(external, catalogue)], only)
    scenarios = {
        planned.scenario.id: {
            "same_objective": planned.same_objective,
            "changes": differences(baseline, planned.problem.message(Request())),
        }
        for planned in (plan(external, change, catalogue) for change in changes)
        if planned.problem
    }
    return {"baseline": baseline, "scenarios": scenarios}


def compare(
    ours: dict[str, dict[str, Any]], theirs: dict[str, dict[str, Any]], quantities: list[str]
) -> bool:
    """Prints how closely the answers agree, and each scenario in which they do not."""
    faults, gaps = [], []
    for name in dict.fromkeys([*ours, *theirs]):
        a, b = (side.get(name, {"status": "na"}) for side in (ours, theirs))
        if a["status"] != b["status"]:
            faults.append(f"{name}: {a['status']} here, {b['status']} in TMB")
        elif a["status"] == "ok":
            objective = float(a["objective"]) - b["objective"]
            quantity = max(abs(float(a[key]) - b[key]) / (abs(b[key]) or 1) for key in quantities)
            if abs(objective) <= OBJECTIVE_TOLERANCE and quantity <= QUANTITY_TOLERANCE:
                gaps.append((abs(objective), quantity))
            else:
                faults.append(
                    f"{name}: the objective here is {objective:+.4f} from TMB's, and a quantity differs by {quantity:.2%}"
                )
    if gaps:
        objective, quantity = map(max, zip(*gaps, strict=True))
        print(
            f"{len(gaps)} converged scenarios agree: objectives within {objective:.1e}, quantities within {quantity:.1e} of their size."
        )
    for fault in faults:
        print(f"DIFFERENT  {fault}")
    return not faults


def single_fit(unit: Unit) -> float:
    """Setting up the model, the fit, its checks and the projection, as on TMB's side."""
    seconds = []
    with threadpool_limits(1):
        for _ in range(1 + SINGLE_FITS):
            began = time.perf_counter()
            fit = unit.changed({}).problem().solve(Request())
            seconds.append(time.perf_counter() - began)
            if not fit.ok:
                raise SetupError(f"The baseline did not converge: {fit.reason}.")
    return median(seconds[1:])  # the first also loads the compiled model


def benchmark(
    path: Path, work: Path, jobs: int, repeats: int, only: str | None, library: Path | None, plain: bool
) -> bool:
    compileall.compile_dir(PACKAGE, quiet=1)  # as pip does when it installs
    ensure_compiled()
    unit, external, cold, rows = load_unit(path), work / "external", library is None, []
    if library is None:
        print("Compiling the TMB template ...", flush=True)
        began = time.perf_counter()
        library = make_unit.compile_template(work / "compiled")
        compiling = time.perf_counter() - began
    make_unit.make_unit(path, external, library)
    (work / "plan.json").write_text(json.dumps(tmb_plan(load_unit(external), only)))

    def tmb(mode: str, count: int) -> float:
        files = [work / "plan.json", work / f"{mode}.json"]
        return timed(["Rscript", BATTERY, mode, *files, count, *["plain"] * plain], external)

    def ours(out: str, **variables: str) -> float:
        command = [sys.executable, "-c", "from sensitivity.cli import main; main()", "run", path.resolve()]
        command += ["--starts", 0, "--jobs", jobs, "--out", work / out, *(["--only", only] if only else [])]
        return timed(command, work, **variables)

    print("Timing single fits ...", flush=True)
    singles = []
    for _ in range(3 * repeats):
        tmb("single", SINGLE_FITS)
        singles.append((single_fit(unit), median(json.loads((work / "single.json").read_text()))))
    rows.append(["One converged and checked fit", *map(median, zip(*singles, strict=True))])
    print("Timing the batteries ...", flush=True)
    # Each run has a new folder, so no stored fit is reused. Taking turns shares out any drift.
    turns = [(ours(f"warm-{i}"), tmb("battery", jobs)) for i in range(repeats)]
    warm, battery = map(median, zip(*turns, strict=True))
    rows.append(["run --starts 0, warm cache", warm, battery])
    if cold:
        print("Timing the first run ...", flush=True)
        (work / "cache").mkdir()
        rows.append(
            [
                "First run, with compiling",
                ours("cold", **{CACHE_VARIABLE: str(work / "cache")}),
                compiling + battery,
            ]
        )

    with (work / "warm-0" / "runs.csv").open(encoding="utf-8-sig", newline="") as file:
        answers = {row["scenario"]: row for row in csv.DictReader(file)}
    print(f"\n{unit.name}, Python {platform.python_version()}, {jobs} of {os.cpu_count()} cores")
    agree = compare(answers, json.loads((work / "battery.json").read_text()), list(unit.quantities))
    headings = ["", "sensitivity (s)", "TMB (s)", "Times faster"]
    print(tabulate([[*row, row[2] / row[1]] for row in rows], headings, floatfmt=("", ".3f", ".3f", ".1f")))
    print("TMB's side only fits. This side's runs also write the verdict, tables, figures and reports.")
    return agree


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("unit", type=Path, help="the folder of WFM-03, or of a unit with the same design")
    parser.add_argument("--jobs", type=int, default=2, help="cores for each side (default 2)")
    parser.add_argument("--repeats", type=int, default=3, help="batteries to take the median of (default 3)")
    parser.add_argument("--only", help="only these changes, such as 1-20,108")
    parser.add_argument("--library", type=Path, help="the compiled template; the first run is then not timed")
    parser.add_argument("--plain", action="store_true", help="leave nlminb's scale at its default of 1")
    given = parser.parse_args()
    if min(given.jobs, given.repeats) < 1:
        parser.error("--jobs and --repeats must be 1 or more")
    with tempfile.TemporaryDirectory() as scratch:
        try:
            agreed = benchmark(
                given.unit, Path(scratch), given.jobs, given.repeats, given.only, given.library, given.plain
            )
        except SensitivityError as error:
            parser.exit(2, f"{error}\n")
    sys.exit(0 if agreed else 1)
