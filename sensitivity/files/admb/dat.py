"""Data files: fields between white space, which the program reads in order whatever the lines."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sensitivity.errors import InputError

# As in ADMB, # begins a comment only where a field could begin.
_FIELD = re.compile(r"#[^\n]*|\S+", re.ASCII)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?(?=#|,?$)", re.ASCII)
# How C++ libraries print values that are not finite.
_NOT_FINITE = re.compile(r"[+-]?(nan(\(\w*\))?|inf(inity)?|1\.#(inf|ind|[qs]nan|[IJQR])[\w+-]*)", re.I)


class Token(NamedTuple):
    text: str
    line: int
    offset: int  # in the file's text

    @property
    def is_comment(self) -> bool:
        return self.text.startswith("#")

    def number(self, name: object) -> float:
        """ADMB would read 1,250 as 1 without a word, so anything but a plain number is refused."""
        found = _NUMBER.match(self.text)
        if found and math.isfinite(value := float(found[0])):
            return value
        raise InputError(
            f'{name}, line {self.line}: "{self.text[:40]}" is not a number that ADMB reads. Use a decimal '
            "point and no thousands separator, put spaces between numbers, and begin comments with #."
        )

    def result(self, name: object) -> float:
        """A number that a program wrote, which is NaN if its arithmetic failed."""
        return math.nan if _NOT_FINITE.fullmatch(self.text) else self.number(name)

    @property
    def is_result(self) -> bool:
        return bool(_NUMBER.fullmatch(self.text) or _NOT_FINITE.fullmatch(self.text))


def read_tokens(text: str, comments: bool = False) -> list[Token]:
    """The fields in order, with the comments among them if asked for."""
    return list(each_token(text, comments))


def each_token(text: str, comments: bool = False) -> Iterator[Token]:
    line, position = 1, 0
    for found in _FIELD.finditer(text):
        line += text.count("\n", position, found.start())
        position = found.start()
        token = Token(found[0], line, position)
        if comments or not token.is_comment:
            yield token


def spell(value: float) -> str:
    """At full precision, and whole numbers without a point, since the program may want an integer."""
    return repr(float(value)).removesuffix(".0")


def replace_numbers(text: str, changes: Iterable[tuple[Token, float | None]]) -> str:
    """The file with these fields changed or, for None, removed, and its layout and comments as they were."""
    parts, position = [], 0
    for token, value in sorted(changes, key=lambda change: change[0].offset):
        parts += [text[position : token.offset], "" if value is None else spell(value)]
        position = token.offset + len(token.text.partition("#")[0])
    return "".join([*parts, text[position:]])


def write_dat(blocks: Mapping[str, ArrayLike]) -> str:
    """Each block under a comment that names it, a matrix with one row on a line."""
    lines = []
    for label, values in blocks.items():
        rows = np.atleast_2d(np.asarray(values, float))
        lines.append(f"# {' '.join(label.split())}")
        lines += [" ".join(map(spell, row)) for row in rows.reshape(-1, rows.shape[-1] or 1)]
    return "\n".join(lines) + "\n"
