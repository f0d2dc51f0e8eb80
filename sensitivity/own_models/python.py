"""Calling a Python model inside the worker, which saves starting a process for each fit."""

import copy
import io
import pickle
import sys
import threading
import time
import traceback
from collections.abc import Iterator, Mapping
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout
from importlib.machinery import SourceFileLoader
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path, PureWindowsPath
from typing import Any

from sensitivity.errors import InputError, nearest
from sensitivity.own_models.process import LOG_BYTES, Ended, too_long
from sensitivity.own_models.schema import Python

_ONE_AT_A_TIME = threading.Lock()  # the working folder and the imports belong to the whole process


@contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    """Forgets the model's own modules afterwards, since another unit's may have the same names."""
    before = set(sys.modules)
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        for name in set(sys.modules) - before:
            spec = getattr(sys.modules[name], "__dict__", {}).get("__spec__")
            if repr(str(folder))[1:-1] in repr(spec):  # its file, or a package's folder
                del sys.modules[name]
        sys.path[:] = [entry for entry in sys.path if entry != str(folder)]
        sys.path_importer_cache.pop(str(folder), None)


def _load(file: Path) -> dict[str, Any]:
    loader = SourceFileLoader("own_model", str(file))
    spec = spec_from_file_location(loader.name, file, loader=loader)
    assert spec is not None
    module = sys.modules[loader.name] = module_from_spec(spec)
    loader.exec_module(module)
    return vars(module)


def _named(folder: Path, code: Python) -> Any:
    assert code.file is not None
    names = _load(folder / PureWindowsPath(code.file).as_posix())
    if not callable(names.get(code.object)):
        known = [name for name, value in names.items() if callable(value)]
        hint = nearest(code.object, known) if known else "Define it."
        raise InputError(f'there is no function or callable object "{code.object}". {hint}')
    return names[code.object]


def call(
    folder: Path, code: Python, pickled: bytes | None, message: Mapping[str, Any], seconds: float
) -> Ended:
    """The model is loaded afresh for each fit, so that no fit can depend on an earlier one."""
    file, log = folder / PureWindowsPath(code.file or "none").as_posix(), io.StringIO()
    failure, result = "", None
    with (
        _ONE_AT_A_TIME,
        chdir(folder),
        _importing_from(file.parent),
        redirect_stdout(log),
        redirect_stderr(log),
    ):
        began = time.monotonic()
        try:
            model = pickle.loads(pickled) if pickled else _named(folder, code)
            result = model(copy.deepcopy(message))
        except (Exception, SystemExit) as error:
            traceback.print_exc()
            frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == str(file)]
            place = f"{code.file}, line {frames[-1].lineno}" if frames else code.file or code.object
            kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
            failure = f"{place}: {kind}{str(error)[:300].rstrip('.')}"
        # One that never returns is ended with its worker.
        failure = failure or (too_long(seconds) if time.monotonic() - began > seconds else "")
    return Ended(log.getvalue()[-LOG_BYTES:].replace(str(folder), "."), failure, result=result)
