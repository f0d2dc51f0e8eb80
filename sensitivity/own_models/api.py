"""`own_unit`"""

import pickle
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
import tomlkit

from sensitivity.errors import InputError
from sensitivity.files.rewrite import inline_value
from sensitivity.files.settings import TomlFile
from sensitivity.own_models.unit import OwnUnit
from sensitivity.protocol import Unit

Declared = Mapping[str, Any] | None
_LINE = re.compile(r"own_unit\(\), line \d+")  # of a text that the user never saw


def own_unit(
    model: Callable[[dict[str, Any]], Mapping[str, Any]],
    *,
    quantities: Sequence[str] | Mapping[str, Any],
    parameters: Declared = None,
    inputs: Declared = None,
    components: Declared = None,
    settings: Declared = None,
    name: str | None = None,
    time_limit: float | None = None,
    unchecked: Sequence[str] = (),
    version: str | None = None,
) -> Unit:
    """A unit whose model is this function or callable object. The options are those of `unit.toml`.

    A change to an object's code or data cannot be seen, so fits stored for an earlier object are
    reused only if both were given the same `version`.
    """
    from joblib import wrap_non_picklable_objects

    if not callable(model) or isinstance(model, type):
        raise InputError("own_unit(): the model must be a function, or an object with a __call__ method.")
    try:
        pickled = pickle.dumps(wrap_non_picklable_objects(model, keep_wrapper=False))
    except Exception as error:
        raise InputError(
            f"own_unit(): the model cannot be sent to a worker ({error}). Have it open its files and "
            "connections when it is called."
        ) from None
    title = getattr(model, "__name__", type(model).__name__).strip("<>")
    named = [quantities] if isinstance(quantities, str) else quantities
    tables = {
        "python": {"object": title, "time_limit": time_limit, "unchecked": unchecked},
        "parameters": parameters,
        "inputs": inputs,
        "components": components,
        "settings": settings,
        "quantities": named if isinstance(named, Mapping) else {key: {} for key in named},
    }
    try:
        written = {k: {path: inline_value(v) for path, v in t.items()} for k, t in _plain(tables).items()}
        text = tomlkit.dumps({"format": 1, "name": name or title, **written})
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(
            f"own_unit(): give dictionaries of numbers, text and lists, with text for their keys ({error})."
        ) from None
    try:
        unit = OwnUnit.read(TomlFile.parse(Path("own_unit()"), text), pickled)
    except InputError as error:
        raise InputError(_LINE.sub("own_unit()", str(error))) from None
    return replace(unit, model=replace(unit.model, digest=f"{unit.name} {version or uuid4()}"))


def _plain(value: Any) -> Any:
    """Without NumPy's and pandas's types, and without what is None."""
    if isinstance(value, Mapping):
        return {str(key): _plain(inner) for key, inner in value.items() if inner is not None}
    if isinstance(value, list | tuple):
        return [_plain(inner) for inner in value]
    return np.asarray(value).tolist() if hasattr(value, "__array__") else value
