"""A unit partway through a change. Only the last edit need leave it valid, as when a file is edited by hand."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sensitivity.errors import NotApplicable
from sensitivity.files.settings import value_at
from sensitivity.protocol import Problem, Unit


class Draft:
    """The last valid unit, seen through the edits that it could not take yet."""

    def __init__(self, unit: Unit) -> None:
        self._unit = unit
        self._waiting: dict[str, Any] = {}
        self._refusal: NotApplicable | None = None

    def edit(self, edits: Mapping[str, Any]) -> None:
        for path, value in edits.items():
            self._waiting = {k: v for k, v in self._waiting.items() if not f"{k}.".startswith(f"{path}.")}
            self._waiting[path] = value
        try:
            self._unit, self._waiting, self._refusal = self._unit.changed(self._waiting), {}, None
        except NotApplicable as refusal:
            self._refusal = refusal

    def finished(self) -> Unit:
        if self._refusal:
            raise self._refusal
        return self._unit

    def problem(self) -> Problem:
        return self._unit.problem()

    def get(self, path: str) -> Any:
        for edited, value in reversed(self._waiting.items()):
            if f"{path}.".startswith(f"{edited}."):
                if value is None:
                    raise NotApplicable(f"an earlier edit removed {edited}")
                return self._shaped(path, value) if path == edited else self._inside(edited, value, path)
        try:
            return self._unit.get(path)
        except NotApplicable:
            if any(edited.startswith(f"{path}.") for edited in self._waiting):
                return {}
            raise

    def _inside(self, edited: str, value: Any, path: str) -> Any:
        try:
            return value_at(value, path.removeprefix(f"{edited}."))
        except NotApplicable:
            raise NotApplicable(f"the earlier edit of {edited} does not give {path}") from None

    def _shaped(self, path: str, value: Any) -> Any:
        """One number set on a table stands in every cell."""
        try:
            old = self._unit.get(path)
            return np.broadcast_to(value, old.shape) if isinstance(old, np.ndarray) else value
        except (NotApplicable, ValueError):
            return value

    def members(self, path: str) -> list[str]:
        if path in self._waiting:
            keys = list(self._waiting[path]) if isinstance(self._waiting[path], dict) else []
        else:
            keys = self._unit.members(path)
        return [key for key in keys if self._waiting.get(f"{path}.{key}", True) is not None]
