"""Runs the battery with the built-in model and with the TMB program, and checks that the tables agree.

python benchmarks/tmb/agree.py UNIT FOLDER [--library whitefish.so]

FOLDER gets the external unit and both runs. The exit status is 1 if the tables differ.
"""

import argparse
import sys
from pathlib import Path
from typing import Any

import make_unit
import pandas as pd

import sensitivity
from sensitivity.commands import terminal

PERCENT_TOLERANCE = 0.05  # half of the last digit in the tables
OBJECTIVE_TOLERANCE = 1e-3


def compare(ours: pd.DataFrame, theirs: pd.DataFrame) -> tuple[list[str], dict[str, tuple[float, str]]]:
    """From two `runs.csv`: each difference that matters, and the largest of each kind with its place."""
    ours, theirs = (runs.astype({"scenario": str}).set_index("scenario") for runs in (ours, theirs))
    faults = [f"{name}: only one side has it" for name in ours.index.symmetric_difference(theirs.index)]
    percents = [column for column in ours if column.startswith("percent_")]
    gaps: dict[str, list[tuple[float, str]]] = {"objective": [], "table cell": [], "baseline value": []}
    for name in ours.index.intersection(theirs.index):
        a, b = ours.loc[name], theirs.loc[name]
        labels = [" ".join(side[["status", "minimum"]].dropna()).strip() for side in (a, b)]
        if labels[0] != labels[1]:
            faults.append(f"{name}: {labels[0]} here, {labels[1]} in TMB")
        if a["status"] == b["status"] == "ok":
            gaps["objective"].append((abs(a["objective"] - b["objective"]), name))
            gaps["table cell"] += [(abs(a[key] - b[key]), f"{name}, {key}") for key in percents]
        if name == "0" and a["status"] == b["status"] == "ok":
            keys = (column.removeprefix("percent_") for column in percents)
            gaps["baseline value"] += [(100 * abs(a[key] / b[key] - 1), key) for key in keys]
    for kind, found in gaps.items():
        most = OBJECTIVE_TOLERANCE if kind == "objective" else PERCENT_TOLERANCE
        faults += [f"{place}: the {kind} differs by {gap:.3g}" for gap, place in found if not gap <= most]
        faults += [] if found else [f"there is no {kind} to compare"]
    return faults, {kind: max(found) for kind, found in gaps.items() if found}


def main(given: Any) -> bool:
    external = given.folder / "unit"
    if not (external / "unit.toml").is_file():
        make_unit.make_unit(given.unit, external, given.library)
    with terminal.working(given.jobs) as resources:
        ours, theirs = (
            sensitivity.run(unit, out=given.folder / name, only=given.only, starts=0, resources=resources)
            for name, unit in (("built-in", given.unit), ("tmb", external))
        )
    faults, largest = compare(ours.data["runs"], theirs.data["runs"])
    verdicts = [*ours.verdicts.values(), *theirs.verdicts.values()]
    faults += [] if verdicts[0] == verdicts[1] else ["the verdicts differ"]
    counts = ", ".join(f"{n} {status}" for status, n in theirs.data["runs"]["status"].value_counts().items())
    print(f"TMB's scenarios: {counts}. Verdicts: {verdicts[0]} here, {verdicts[1]} with TMB.")
    for kind, (gap, place) in largest.items():
        print(f"Largest difference, {kind}: {gap:.1e}{'' if kind == 'objective' else ' percent'} ({place})")
    print("\n".join(f"DIFFERENT  {fault}" for fault in faults) or "The tables agree.")
    return not faults


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("unit", type=Path, help="the folder of WFM-03, or of a unit with the same design")
    parser.add_argument("folder", type=Path, help="a new folder, or an earlier one to resume")
    parser.add_argument("--library", type=Path, help="the template, already compiled")
    parser.add_argument("--only", help="only these changes, such as 1-20,108")
    parser.add_argument("--jobs", type=int, help="worker processes (default: every core)")
    try:
        sys.exit(0 if main(parser.parse_args()) else 1)
    except sensitivity.SensitivityError as error:
        parser.exit(2, f"{error}\n")
