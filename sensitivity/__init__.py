"""Sensitivity analysis of statistical catch-at-age assessments. docs/python.md describes the API."""

from importlib import import_module
from typing import Any

from sensitivity.analyses import LISTED

# Each name's module is imported on first use, so that the command line and the workers start quickly.
_HOMES = {
    "InputError": "errors",
    "Report": "commands.workspace",
    "Resources": "execution.executor",
    "SensitivityError": "errors",
    "Thresholds": "analyses.thresholds",
    "load_unit": "units",
    "own_unit": "own_models.api",
    **{name: f"analyses.{each.module.partition('.')[0]}.api" for each in LISTED for name in each.public},
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
