"""The built-in model's machine code, made ready in one go."""

import contextlib
from importlib import import_module

from sensitivity.derivatives.native import library


def ensure_compiled(announce: library.Announce = contextlib.nullcontext) -> None:
    import_module("sensitivity.catch_at_age.build")  # each process states its formulas as it is imported
    library.ensure_compiled(announce)
