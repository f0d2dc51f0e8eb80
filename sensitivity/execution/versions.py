"""The releases that made a result."""

import contextlib
import json
import platform
from functools import cache
from typing import Any

MANIFEST = "manifest.json"
# These decide a fit or a sampler's draws. SciPy and SALib also decide which points a seed gives.
_FITTING = ("numpy", "scipy", "pytensor", "numba", "llvmlite", "nutpie")
_PACKAGES = ("scaa-sensitivity", *_FITTING, "SALib", "joblib", "pandas", "tabulate")


@cache
def versions() -> dict[str, str]:
    from importlib.metadata import PackageNotFoundError, version

    found = {"python": platform.python_version()}
    for package in _PACKAGES:
        with contextlib.suppress(PackageNotFoundError):  # an extra, or a clone that was never installed
            found[package] = version(package)
    return found


def fitting_versions() -> list[str | None]:
    return [versions().get(package) for package in _FITTING]


def manifest(command: str, **more: Any) -> bytes:
    return json.dumps({"format": 1, "command": command, "versions": versions(), **more}, indent=2).encode()
