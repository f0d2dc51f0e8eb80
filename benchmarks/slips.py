"""The share of planted slips that `check` catches, and its false alarms on clean simulated units.

python benchmarks/slips.py [UNITS]
"""

import sys
from collections import Counter
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from planted import clean_files, outcome, plant  # noqa: E402

SIZES, SERIES, FISH, RATES = "weights and lengths", "series", "fish at age", "maturity and mortality"
CODES, TENFOLD, THOUSANDFOLD = ["99", "999", "9999", "-999"], [10, 0.1], [1000, 0.001]
SLIPS = [
    *(("A code", CODES, shape, kind) for kind in (SIZES, SERIES, FISH, RATES) for shape in ("cell", "row or column")),
    *(("10 times", TENFOLD, "cell", kind) for kind in (SIZES, SERIES, FISH, RATES)),
    *(("1,000 times", THOUSANDFOLD, "cell", kind) for kind in (SIZES, SERIES, FISH, RATES)),
    *(("10 or 1,000 times", TENFOLD + THOUSANDFOLD, "row or column", kind) for kind in (SIZES, RATES)),
    ("10 or 1,000 times", TENFOLD + THOUSANDFOLD, "row", SERIES),
    ("A mistyped year", [1], "year", None),
]  # fmt: skip


def main(units: int, verbose: bool) -> None:
    clean = [clean_files(seed) for seed in range(units)]
    found = [outcome(files) for files in clean]
    alarms = Counter(result for result, _ in found)
    print(f"{units} clean units: {alarms['refused']} refused, {alarms['warned']} with a warning.\n")
    for seed, (_, sentences) in enumerate(found if verbose else ()):
        print("".join(f"  {seed}: {text}\n" for text in sentences), end="")
    print("| Slip | In a | Table | Refused | Warned | Missed |\n|---|---|---|---|---|---|")
    for number, (label, slips, shapes, kind) in enumerate(SLIPS):
        random, counts = np.random.default_rng(number), Counter[str]()
        for files in clean[number % 5 :: 5]:
            shape, slip = random.choice(shapes.split(" or ")), slips[random.integers(len(slips))]
            planted = plant(files, random, shape, slip, kind)
            result, sentences = outcome(planted.files)
            counts[result if planted.named_in(sentences) else "missed"] += 1
            if verbose and not planted.named_in(sentences):
                print(f"  missed: {slip} {shape} {planted[1:]} {sentences[:1]}")
        shares = (f"{counts[key] / counts.total():.0%}" for key in ("refused", "warned", "missed"))
        print(f"| {label} | {shapes} | {kind or 'any'} | {' | '.join(shares)} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 250, "--verbose" in sys.argv)
