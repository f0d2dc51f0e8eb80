"""The cache of the compiled graph: where it lives, how it is checked, and how it is loaded."""

import atexit
import contextlib
import ctypes
import hashlib
import json
import os
import platform
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from sensitivity.errors import SetupError
from sensitivity.files.disk import source_hash, write_atomically

CACHE_VARIABLE = "SENSITIVITY_CACHE"
COMPILING = "Compiling the model. This happens once after installing and takes about half a minute"

Announce = Callable[[str], AbstractContextManager[Any]]


class MachineCode(NamedTuple):
    name: str
    symbol: str
    code: bytes


def save(compiled: MachineCode, path: Path) -> None:
    body = json.dumps([compiled.name, compiled.symbol]).encode() + b"\n" + compiled.code
    write_atomically(path, hashlib.sha256(body).hexdigest().encode() + b"\n" + body)


def _read(path: Path) -> MachineCode | None:
    """The cached code, or None if it is absent or damaged."""
    try:
        checksum, _, body = path.read_bytes().partition(b"\n")
    except OSError:
        return None
    if hashlib.sha256(body).hexdigest().encode() != checksum:
        return None
    names, _, code = body.partition(b"\n")
    name, symbol = json.loads(names)
    return MachineCode(name, symbol, code)


@cache
def _file_name() -> str:
    """Differs for anything that could change the code, or stop it from running here."""
    import llvmlite.binding as llvm

    parts = [source_hash("catch_at_age/graph"), sys.version, platform.machine(), llvm.get_host_cpu_name()]
    with contextlib.suppress(RuntimeError):  # LLVM cannot list the features of every processor
        parts.append(llvm.get_host_cpu_features().flatten())
    parts += [version(package) for package in ("pytensor", "numba", "llvmlite", "numpy")]
    return f"objective-{hashlib.sha256(repr(parts).encode()).hexdigest()[:20]}.bin"


def cache_folder() -> Path:
    from platformdirs import user_cache_path

    chosen = os.environ.get(CACHE_VARIABLE)
    return Path(chosen) if chosen else user_cache_path("scaa-sensitivity", appauthor=False)


def ensure_compiled(announce: Announce = contextlib.nullcontext) -> MachineCode:
    """Compiles the graph unless a sound copy is cached."""
    path = cache_folder() / _file_name()
    if compiled := _read(path):
        return compiled
    try:
        return _compile_into(path, announce, COMPILING)
    except OSError:
        # The environment carries the choice to worker processes.
        private = tempfile.mkdtemp(prefix="scaa-sensitivity-")
        atexit.register(shutil.rmtree, private, ignore_errors=True)
        os.environ[CACHE_VARIABLE] = private
        message = (
            f"Compiling the model for this run only, because {path.parent} cannot be written. "
            f"Set {CACHE_VARIABLE} to a folder of your own to compile just once"
        )
        return _compile_into(Path(private) / path.name, announce, message)


def _compile_into(path: Path, announce: Announce, message: str) -> MachineCode:
    from filelock import FileLock

    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_suffix(".lock")):
        if compiled := _read(path):  # another process got there first
            return compiled
        write_atomically(path, bytes(1 << 20))  # finds a full or read-only disk before the wait
        with announce(message):
            done = subprocess.run(
                [sys.executable, "-m", "sensitivity.catch_at_age.graph.compiler", str(path.resolve())],
                cwd=Path(__file__).parents[3],
                capture_output=True,
                text=True,
                errors="replace",
            )
    if compiled := _read(path):
        return compiled
    raise SetupError(
        "The model could not be compiled. Reinstall the package in a new virtual environment. "
        "The compiler's last words were:\n" + "\n".join(done.stderr.splitlines()[-12:])
    )


@cache
def entry_point() -> Any:
    """The compiled function, loaded the way Numba loads its own cache, without PyTensor."""
    compiled = ensure_compiled()
    from numba.core.registry import cpu_target
    from numba.core.runtime import rtsys

    context = cpu_target.target_context
    rtsys.initialize(context)
    no_bitcode = context.create_module("empty")
    import llvmlite.binding as llvm

    bitcode = llvm.parse_assembly(str(no_bitcode)).as_bitcode()
    state = (compiled.name, "object", (compiled.code, bitcode))
    loaded = context.codegen().unserialize_library(state)
    pointer = ctypes.c_void_p
    prototype = ctypes.CFUNCTYPE(ctypes.c_double, pointer, pointer, pointer, ctypes.c_int64)
    function = prototype(loaded.codegen._engine.get_function_address(compiled.symbol))
    function.library = loaded  # type: ignore[attr-defined]  # keeps the code alive
    return function
