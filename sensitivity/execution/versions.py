"""The releases that made a result."""

import contextlib
import platform
from functools import cache
from importlib.metadata import PackageNotFoundError, version

_PACKAGES = ("scaa-sensitivity", "numpy", "scipy", "pytensor", "numba", "joblib", "pandas", "tabulate")


@cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in _PACKAGES:
        with contextlib.suppress(PackageNotFoundError):  # a clone that was never installed
            found[package] = version(package)
    return found
