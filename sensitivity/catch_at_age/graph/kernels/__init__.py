"""Numba loops for each process of the model, each beside its adjoint.

Arguments are matched by name: to the graph's inputs (see `signature`), to the outputs of earlier
processes, and as `on_<output>` to the objective's derivative by that output.
"""

from typing import Any

import numba

Array = Any  # Numba ignores annotations

_OPTIONS: Any = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
kernel: Any = numba.njit(**_OPTIONS)
