"""The .std file, which ADMB writes only when the Hessian is positive definite."""

from itertools import groupby
from typing import NamedTuple

from sensitivity.errors import InputError
from sensitivity.files.admb.dat import read_tokens


class Estimate(NamedTuple):
    value: float  # ADMB prints five digits here
    standard_error: float


def read_std(text: str, name: object) -> dict[str, list[Estimate]]:
    """The active parameters and `sdreport_` variables, by the names as printed, such as `sel[2]`."""
    rows = [list(row) for _, row in groupby(read_tokens(text), key=lambda token: token.line)]
    if not rows or [token.text for token in rows[0][:2]] != ["index", "name"]:
        raise InputError(
            f'{name}, line 1: a .std file begins "index name value std.dev". Check that this is the file '
            "that ADMB wrote."
        )
    estimates: dict[str, list[Estimate]] = {}
    for index, row in enumerate(rows[1:], 1):
        if len(row) != 4 or row[0].text != str(index):
            raise InputError(
                f"{name}, line {row[0].line}: expected index {index}, a name, a value and a standard "
                "deviation. The file is cut short or was edited; run the model again."
            )
        estimates.setdefault(row[1].text, []).append(Estimate(row[2].result(name), row[3].result(name)))
    return estimates
