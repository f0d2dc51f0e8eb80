"""Reads and writes files as an ADMB executable named fish does."""

from pathlib import Path

from valley import search


def numbers(name):
    return [float(word) for line in Path(name).read_text().split("\n") for word in line.split("#")[0].split()]


observed, emphasis, low, high, phase = numbers("fish.dat")
fixed = [False, phase < 0]
(x, y), objective, slope, tac = search(numbers("fish.pin"), [(low, high), (0, 5)], fixed, observed, emphasis)
Path("fish.par").write_text(
    f"# Number of parameters = {2 - sum(fixed)}  Objective function value = {objective:#.6g}  "
    f"Maximum gradient component = {slope:#.6g}\n# x:\n{x:#.12g}\n# y:\n{y:#.12g}\n"
)
Path("fish.rep").write_text(f"TAC\n{tac:g}\nbiomass\n 1 2 {10 * y:g}\n")
rows = [("x", x), *([] if fixed[1] else [("y", y)]), ("depletion", y / 4)]
lines = [f"{i:6d}   {name}  {value:.4e} {0.1 * i:.4e}\n" for i, (name, value) in enumerate(rows, 1)]
Path("fish.std").write_text(" index   name   value      std.dev\n" + "".join(lines))
