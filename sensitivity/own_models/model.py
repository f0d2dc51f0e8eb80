"""A model as its unit declares it, and the rules for the values that a change may set."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import PureWindowsPath
from typing import Any

import numpy as np

from sensitivity.errors import NotApplicable
from sensitivity.own_models.fields import Fields
from sensitivity.own_models.schema import OwnSettings, Value

REQUEST_FILE, RESULT_FILE = "request.json", "result.json"
ADMB_RESULTS = ("par", "std", "rep")


def admb_stem(settings: OwnSettings) -> str:
    """What ADMB calls its files: the executable's name, unless the unit gives another."""
    assert settings.program is not None
    name = PureWindowsPath(settings.program.command[0]).name
    return settings.program.stem or (name[:-4] if name.lower().endswith(".exe") else name)


@dataclass(frozen=True, eq=False)
class Model:
    """What no scenario changes."""

    settings: OwnSettings
    files: Mapping[str, bytes]
    digest: str  # of the files, and of the programs that the command names outside them
    fields: Mapping[str, Fields]  # by the path of the value that stands there
    labels: Mapping[str, tuple[str, ...] | None]  # of each parameter's elements
    pickled: bytes | None = None  # a Python object that is in no file; it only ever goes to a worker

    def checked(self, path: str, new: Any, old: Any) -> Any:
        """The new value in plain numbers and lists. Raises NotApplicable if the model cannot take it."""
        if (entry := self.settings.entries.get(path)) is not None:
            return checked_value(path, entry, new, old)
        parameter, _, part = path.rpartition(".")
        if part == "start":
            if isinstance(new, Mapping):
                labels = self.labels[parameter] or ()
                if not labels or set(new) - set(labels):
                    raise NotApplicable(f"{path} has no element {next(iter(set(new) - set(labels)), '')}")
                new = [new.get(label, value) for label, value in zip(labels, old, strict=True)]
            return _like(path, new, old)
        if part == "bounds":
            if old is None:
                raise NotApplicable(f"{parameter} has no bounds")
            new = _like(path, new, old)
            if new[0] >= new[1]:
                raise NotApplicable(f"the bounds of {parameter} cross")
        elif not isinstance(new, bool):
            raise NotApplicable(f"{path} must be true or false")
        if new != old and self.settings.is_admb and path not in self.fields:
            what, key = ("bounds", "bounds_at") if part == "bounds" else ("phase", "phase_at")
            raise NotApplicable(f"the program does not read the {what} of {parameter} from a file (no {key})")
        return new


def checked_value(path: str, entry: Value, new: Any, old: Any) -> Any:
    if isinstance(old, str | bool):
        allowed: list[Any] = [True, False] if isinstance(old, bool) else list(entry.choices or [old])
        if type(new) is not type(old) or new not in allowed:
            raise NotApplicable(f'the model does not offer "{new}" for {path}')
        return new
    new = _like(path, new, old)
    if entry.limits and not entry.limits[0] <= np.min(new) <= np.max(new) <= entry.limits[1]:
        raise NotApplicable(f"{path} must stay between {entry.limits[0]:g} and {entry.limits[1]:g}")
    return new


def _like(path: str, new: Any, old: Any) -> Any:
    try:
        numbers = np.broadcast_to(np.asarray(new, float), np.shape(old))
        if np.isfinite(numbers).all() and not isinstance(new, str | bool):
            return (numbers + 0.0).tolist()  # adding 0 keeps -0.0 out of the keys
    except (TypeError, ValueError):
        pass
    several = f", or {np.shape(old)[-1]} of them" if np.ndim(old) else ""
    raise NotApplicable(f"{path} takes one finite number{several}")
