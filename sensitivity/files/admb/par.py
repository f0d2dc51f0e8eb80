"""Parameter files: the starts in a .pin, and the estimates in a .par, which has the same form."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from numpy.typing import ArrayLike

from sensitivity.errors import InputError
from sensitivity.files.admb.dat import Token, read_tokens, write_dat

_LABEL = re.compile(r"#\s*([A-Za-z_][\w.\[\](),]*)\s*:?\s*")
_HEADER = re.compile(
    r"#\s*Number of parameters\s*=\s*(\d+)\s+Objective function value\s*=\s*(\S+)\s+"
    r"Maximum gradient component\s*=\s*(\S+)"
)


@dataclass(frozen=True)
class Par:
    estimated: int  # how many parameters were active
    objective: float
    max_gradient: float
    values: dict[str, list[float]]  # a matrix by rows
    objective_step: float  # the place value of the objective's last printed digit


def read_pin(text: str, name: object) -> list[float]:
    """The starts as ADMB takes them: in the order of the PARAMETER_SECTION, whatever the comments say."""
    return [token.number(name) for token in read_tokens(text)]


def labelled_blocks(text: str, name: object) -> dict[str, list[Token]]:
    """The fields under each `# name:` line. The parts p[1], p[2], ... of a vector are joined as p."""
    blocks: dict[str, list[Token]] = {}
    label, last_line, seen = None, 0, set()
    for token in read_tokens(text, comments=True):
        if not token.is_comment:
            if label is None:
                raise InputError(
                    f'{name}, line {token.line}: "{token.text[:40]}" has no name above it. Put a line such '
                    'as "# log_q:" before each parameter, as in a .par file.'
                )
            blocks.setdefault(label.partition("[")[0], []).append(token)
            last_line = token.line
        elif token.line > last_line and (found := _LABEL.fullmatch(token.text)):
            label = found[1]
            if label in seen:
                raise InputError(f"{name}, line {token.line}: {label} appears twice. Give each its own name.")
            seen.add(label)
    return blocks


def read_par(text: str, name: object) -> Par:
    header = _HEADER.match(text.lstrip())
    if not header:
        raise InputError(
            f'{name}, line 1: a .par file begins "# Number of parameters = ... Objective function value = '
            '... Maximum gradient component = ...". Check that this is the file that ADMB wrote.'
        )
    objective, gradient = (Token(field, 1, 0).result(name) for field in header.group(2, 3))
    values = {
        label: [token.result(name) for token in tokens]
        for label, tokens in labelled_blocks(text, name).items()
    }
    digits = re.fullmatch(r"[+-]?\d*\.?(\d*)(?:[eE]([+-]?\d+))?", header[2])
    step = float(f"1e{int(digits[2] or 0) - len(digits[1])}") if digits else 0.0
    return Par(int(header[1]), objective, abs(gradient), values, step)


def is_fitted(text: str) -> bool:
    """Whether this is the .par of a fit. A run with -maxfn 0 writes a gradient of 0."""
    header = _HEADER.match(text.lstrip())
    return bool(header and re.search("[1-9]", header[3].lower().partition("e")[0]))


def write_pin(starts: Mapping[str, ArrayLike]) -> str:
    """Every `init_` parameter, estimated or not, in the order of the PARAMETER_SECTION."""
    return write_dat({f"{label}:": values for label, values in starts.items()})
