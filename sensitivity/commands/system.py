"""Where Windows' shells and code pages differ from the others'."""

import codecs
import glob
import os
import sys
import unicodedata
from collections.abc import Sequence
from typing import Any

from typer.core import TyperCommand

# A sign that turned into "?" would change what a number says.
_PLAIN = {
    "−": "-",
    "–": "-",
    "—": "-",
    "×": "x",
    "±": "+/-",
    "≥": ">=",
    "≤": "<=",
    "’": "'",
    "“": '"',
    "”": '"',
}


def _nearest_plain(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    letter = error.object[error.start]
    bare = unicodedata.normalize("NFD", letter).encode("ascii", "ignore").decode()
    return _PLAIN.get(letter) or bare or ("" if unicodedata.combining(letter) else "?"), error.start + 1


def tolerate_code_pages() -> None:
    """Output that goes to a file or pipe on Windows is in a code page, which lacks most letters."""
    codecs.register_error("sensitivity-plain", _nearest_plain)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="sensitivity-plain")


def expanded(words: Sequence[str], takes_value: set[str]) -> list[str]:
    """What a Unix shell would do, but a wildcard in an option's value is the product's own pattern."""
    found: list[str] = []
    for before, word in zip(["", *words], words, strict=False):
        if not os.path.exists(word):
            word = os.path.expandvars(os.path.expanduser(word))
        literal = before in takes_value or word.startswith("-") or os.path.exists(word)
        found += [word] if literal else sorted(glob.glob(word, recursive=True)) or [word]
    return found


class Command(TyperCommand):
    """Windows' shells expand no wildcards, and Typer would expand them all."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        if sys.platform == "win32":
            valued = (p for p in self.params if p.param_type_name == "option" and not vars(p)["is_flag"])
            args = expanded(args, {flag for option in valued for flag in option.opts})
        return super().parse_args(ctx, args)
