"""`python -m sensitivity.simulation models` writes a unit beside each truth.toml in or under a folder."""

import argparse
from pathlib import Path

from sensitivity.errors import InputError
from sensitivity.simulation import read_truth, simulate

TRUTH_FILE = "truth.toml"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m sensitivity.simulation", description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    try:
        files = [*folder.glob(TRUTH_FILE), *sorted(folder.glob(f"*/{TRUTH_FILE}"))]
        if not files:
            raise InputError(
                f"{folder}: there is no {TRUTH_FILE} here or in the folders inside. Check the path."
            )
        made = {file.parent: simulate(read_truth(file)) for file in files}
        for simulated in made.values():
            simulated.unit()  # every unit is checked before any is written
        for place, simulated in made.items():
            print(f"Wrote {simulated.write(place)}")
    except InputError as error:
        parser.exit(2, f"{error}\n")


if __name__ == "__main__":
    main()
