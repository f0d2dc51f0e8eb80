"""Imports every ADMB template or R script under a folder, and counts how many repeat the original's objective.

python benchmarks/official_models.py FOLDER OUT.csv [--pattern "*.R"] [--seconds 60]

It needs `admb` or `Rscript` on the PATH. Models that OUT.csv already has are not tried again.
"""

import argparse
import csv
import re
from collections import Counter
from pathlib import Path

from sensitivity.errors import InputError
from sensitivity.files.text import decode
from sensitivity.own_models.admb import importer as admb
from sensitivity.own_models.admb.template import read_template
from sensitivity.own_models.tmb import importer as tmb


def of_template(path: Path) -> tuple[str, str]:
    try:
        read_template(decode(path.read_bytes(), path), str(path))
    except InputError as error:
        return "not read", str(error)
    steps: list[str] = []
    try:
        done = admb.import_template(path, "unit", steps.append)
    except InputError as error:
        ran = any("private copy" in step for step in steps)
        return "import failed" if ran else "original does not run", str(error)
    if not done.unit.model.is_private:
        return "same objective, with no private copy", done.remarks[0]
    return "same objective", f"{done.objective:.10g}"


def of_script(path: Path) -> tuple[str, str]:
    steps: list[str] = []
    try:
        done = tmb.import_script(path, "unit", steps.append)
    except InputError as error:
        return "import failed" if steps[1:] else "original does not run", str(error)
    compared = "does not fit its model" not in done.proof
    return "same objective" if compared else "imported, with no fit to compare", done.proof


def outcome(path: Path) -> tuple[str, str]:
    try:
        return of_template(path) if path.suffix.lower() == ".tpl" else of_script(path)
    except Exception as error:  # a fault of the importer is a finding too
        return "crashed", repr(error)


def main(folder: Path, pattern: str, out: Path) -> None:
    rows = list(csv.reader(out.read_text(encoding="utf-8").splitlines())) if out.is_file() else []
    for path in sorted(folder.rglob(pattern)):
        if (name := path.relative_to(folder).as_posix()) not in (row[0] for row in rows):
            rows.append([name, *(" ".join(text.split()) for text in outcome(path))])
            with out.open("a", encoding="utf-8", newline="") as file:
                csv.writer(file).writerow(rows[-1])
    for kind, count in Counter(row[1] for row in rows).most_common():
        lines = sum(row[1] == kind and bool(re.search(r"line \d", row[2])) for row in rows)
        worked = kind.startswith(("same", "imported"))
        print(f"{count:4d} {kind}" + ("" if worked else f"; {lines} messages name a line"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--pattern", default="*.tpl")
    parser.add_argument("--seconds", type=float, default=60, help="the time limit of each fit")
    given = parser.parse_args()
    admb.DEFAULT_SECONDS = tmb.DEFAULT_SECONDS = given.seconds
    main(given.folder, given.pattern, given.out)
