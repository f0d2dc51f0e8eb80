"""Imports every ADMB template under a folder, and counts how many repeat the original's objective.

python benchmarks/admb_templates.py FOLDER OUT.csv [--seconds 60]

It needs `admb` on the PATH. Templates that OUT.csv already has are not tried again.
"""

import argparse
import csv
import re
from collections import Counter
from pathlib import Path

from sensitivity.errors import InputError
from sensitivity.files.text import decode
from sensitivity.own_models.admb import importer
from sensitivity.own_models.admb.template import read_template


def outcome(path: Path) -> tuple[str, str]:
    try:
        read_template(decode(path.read_bytes(), path), str(path))
    except InputError as error:
        return "not read", str(error)
    steps: list[str] = []
    try:
        done = importer.import_template(path, "unit", steps.append)
        if not done.unit.model.is_private:
            return "same objective, with no private copy", done.remarks[0]
        return "same objective", f"{done.objective:.10g}"
    except InputError as error:
        ran = any("private copy" in step for step in steps)
        return "import failed" if ran else "original does not run", str(error)
    except Exception as error:  # a fault of the importer is a finding too
        return "crashed", repr(error)


def main(folder: Path, out: Path) -> None:
    rows = list(csv.reader(out.read_text(encoding="utf-8").splitlines())) if out.is_file() else []
    for path in sorted(folder.rglob("*.tpl")):
        if (name := path.relative_to(folder).as_posix()) not in (row[0] for row in rows):
            rows.append([name, *(" ".join(text.split()) for text in outcome(path))])
            with out.open("a", encoding="utf-8", newline="") as file:
                csv.writer(file).writerow(rows[-1])
    for kind, count in Counter(row[1] for row in rows).most_common():
        lines = sum(row[1] == kind and bool(re.search(r"line \d", row[2])) for row in rows)
        print(f"{count:4d} {kind}" + ("" if kind.startswith("same") else f"; {lines} messages name a line"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--seconds", type=float, default=60, help="the time limit of each fit")
    given = parser.parse_args()
    importer.DEFAULT_SECONDS = given.seconds
    main(given.folder, given.out)
