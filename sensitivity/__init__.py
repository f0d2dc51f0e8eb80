"""Sensitivity analysis of statistical catch-at-age assessments. docs/python.md describes the API."""

from importlib import import_module
from typing import Any

# Each name's module is imported on first use, so that the command line and the workers start quickly.
_HOMES = {
    "InputError": "errors",
    "Report": "api.output",
    "Resources": "execution.executor",
    "Run": "api.run",
    "SensitivityError": "errors",
    "Thresholds": "analyses.results",
    "ageing": "api.ageing",
    "compare": "api.compare",
    "explore": "api.explore",
    "fit": "api.fit",
    "load_unit": "units.loading",
    "open_run": "api.run",
    "own_unit": "api.own",
    "profile": "api.profile",
    "retro": "api.retro",
    "run": "api.run",
    "select": "api.select",
    "simulate": "api.simulate",
    "weights": "api.weights",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
