"""Kernels: loops over bare arrays, written in Python and compiled by Numba.

A kernel allocates nothing, raises nothing and checks no index. Its arrays are flat, and the
annotations give their types. Importing one does not import Numba.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Index = NDArray[np.int32]
LANES = 8  # `add_scaled` and `dot` work on this many numbers at a time, so rows are padded to it
F = TypeVar("F", bound=Callable[..., Any])

# Modules that hold kernels, and so decide the machine code. Each imports nothing else that it runs.
MODULES = ("sensitivity.derivatives.sweeps", "sensitivity.derivatives.front", "sensitivity.derivatives.dense")


def kernel(function: F) -> F:
    """Marks a function that Python calls, through `library.bind`. It returns a float."""
    function.is_kernel = True  # type: ignore[attr-defined]
    return function


def padded(count: int) -> int:
    return (count + LANES - 1) // LANES * LANES


# The compiler replaces these three. Their bodies say what they do.


def add_scaled(count: int, factor: float, x: Any, i: int, y: Any, j: int) -> None:
    y[j : j + padded(count)] += factor * x[i : i + padded(count)]


def dot(count: int, x: Any, i: int, y: Any, j: int) -> float:
    return float(x[i : i + padded(count)] @ y[j : j + padded(count)])


def run_formula(address: int, count: int, arrays: Any, offsets: Any) -> None:
    """Calls one of `loops.module`'s functions."""
    raise NotImplementedError("A formula exists only as machine code.")
