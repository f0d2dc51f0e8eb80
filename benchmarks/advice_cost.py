"""What the advice adds to a default run: `python benchmarks/advice_cost.py UNIT`."""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time


def seconds(unit: str, *flags: str) -> float:
    with tempfile.TemporaryDirectory() as out:
        began = time.perf_counter()
        command = [sys.executable, "-m", "sensitivity", "run", unit, "--out", out, *flags]
        subprocess.run(command, check=True, capture_output=True)
        return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("unit")
    parser.add_argument("--pairs", type=int, default=5)
    given = parser.parse_args()
    seconds(given.unit, "--only", "1", "--starts", "0")  # compiles, if that is still to do
    pairs = [(seconds(given.unit, "--no-advice"), seconds(given.unit)) for _ in range(given.pairs)]
    added = [advised / plain - 1 for plain, advised in pairs]
    plain, advised = (statistics.median(times) for times in zip(*pairs, strict=True))
    print(f"Without the advice {plain:.1f} s, with it {advised:.1f} s.")
    print(
        f"It adds {statistics.median(added):.0%} (from {min(added):.0%} to {max(added):.0%} over {given.pairs} pairs)."
    )


if __name__ == "__main__":
    main()
