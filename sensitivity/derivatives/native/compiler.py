"""Compiles to machine code. `library` starts `main`, with its orders on stdin.

It runs in a process of its own, so that no other process imports PyTensor or Numba, and so that
these settings never touch the user's own work with them.
"""

import inspect
import json
import os
import sys
import tempfile
from importlib import import_module
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm

from sensitivity.arrays import Floats, Ints
from sensitivity.derivatives.formula import Formula
from sensitivity.derivatives.native import kernel, library

# Undocumented options of Numba, for kernels and for their helpers. They only spare it needless work.
SHORTCUTS = {"_nrt": False}, {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def _object_code(module: Any) -> bytes:
    machine = library.target_machine()
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_unrolling = tuning.loop_interleaving = False  # the loops are short
    passes = llvm.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    # The loader has no runtime to offer, and LLVM would end the user's process for the lack of one.
    needed = [f.name for f in module.functions if f.is_declaration and not f.name.startswith("llvm.")]
    if needed:
        raise RuntimeError(f"The compiled code would call {', '.join(needed)}.")
    return bytes(machine.emit_object(module))


def compile_formula(formula: Formula) -> bytes:
    from sensitivity.derivatives.native import loops

    return _object_code(llvm.parse_assembly(loops.module(formula, library.name_of(formula))))


def compile_kernels() -> bytes:
    scopes = [vars(import_module(name)) for name in kernel.MODULES]
    plain = [dict(scope) for scope in scopes]
    try:
        return _compile_kernels(scopes, *SHORTCUTS)
    except Exception:  # a later Numba may drop or change them, with any error
        for scope, functions in zip(scopes, plain, strict=True):
            scope.update(functions)
        return _compile_kernels(scopes, {}, {})


def _compile_kernels(scopes: list[dict[str, Any]], for_kernels: Any, for_helpers: Any) -> bytes:
    import numba

    from sensitivity.derivatives.native import intrinsics

    pointer = numba.types.CPointer
    types: dict[Any, Any] = {Floats: pointer(numba.float64), Ints: pointer(numba.int64)}
    types |= {kernel.Index: pointer(numba.int32), int: numba.int64, float: numba.float64}
    kernels = {}
    for scope in scopes:
        for name, function in list(scope.items()):
            if hasattr(function, "is_kernel"):
                kernels[name] = function
            elif inspect.isfunction(function):
                helper = numba.njit(error_model="numpy", **for_helpers)(function)
                scope[name] = getattr(intrinsics, name, helper)
    whole = llvm.parse_assembly("")
    for name, function in kernels.items():
        arguments = [types[a.annotation] for a in inspect.signature(function).parameters.values()]
        compiled: Any = numba.cfunc(numba.float64(*arguments), error_model="numpy", **for_kernels)(function)
        module = llvm.parse_assembly(compiled.inspect_llvm())
        for part in (*module.functions, *module.global_variables):
            if part.name == compiled.native_name:
                part.name = library.KERNEL_PREFIX + name
            elif not part.is_declaration:
                part.linkage = "internal"
        whole.link_in(module)
    return _object_code(whole)


def main() -> None:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        os.environ["PYTENSORRC"] = os.devnull
        os.environ["PYTENSOR_FLAGS"] = f"cxx=,base_compiledir={Path(scratch).as_posix()!r}"
        os.environ["NUMBA_OPT"] = "1"  # the rest is done once, on the kernels together
        os.environ["NUMBA_LOOP_VECTORIZE"] = os.environ["NUMBA_DISABLE_JIT"] = "0"
        sys.setrecursionlimit(20_000)
        for path, fields in json.load(sys.stdin).items():
            if fields is None:
                library.save(compile_kernels(), Path(path))
            else:
                variables, data, *rest = fields
                library.save(compile_formula(Formula(tuple(variables), tuple(data), *rest)), Path(path))
