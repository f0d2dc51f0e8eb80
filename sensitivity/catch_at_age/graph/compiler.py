"""Compiles the graph to machine code: `python -m sensitivity.catch_at_age.graph.compiler FILE`.

It runs in a process of its own, so that no other process needs to import PyTensor, and so that
these settings never touch the user's own PyTensor work.
"""

import os
import sys
import tempfile
from pathlib import Path
from typing import Any

from sensitivity.catch_at_age.graph import library, signature


def _entry_source() -> str:
    """A C function over tables of addresses and shapes, which hands them to the graph."""
    arrays = []
    for i, (dtype, ndim) in enumerate(signature.INPUTS.values()):
        shape = "".join(f"shapes[{3 * i + k}], " for k in range(ndim))
        arrays.append(f"carray(inputs[{i}], ({shape}), np.{dtype})")
    lines = [
        "def entry(inputs, shapes, outputs, detailed):",
        f"    results = graph({', '.join(arrays)})",
        "    write(results[1], outputs[0])",
        "    if detailed:",
        *(f"        write(results[{k + 2}], outputs[{k + 1}])" for k in range(len(signature.DETAILS))),
        "    return results[0].item()",
    ]
    return "\n".join(lines)


def compile_graph() -> library.MachineCode:
    import numba
    import numpy as np
    import pytensor

    from sensitivity.catch_at_age.graph import objective
    from sensitivity.catch_at_age.graph.kernels import kernel

    @kernel
    def write(array: Any, address: Any) -> None:
        target = numba.carray(address, (array.size,), np.float64)
        for i, value in enumerate(array.flat):
            target[i] = value

    function = pytensor.function(*objective.build(), mode="NUMBA")
    scope = {"graph": kernel(function.vm.jit_fn.py_func), "write": write}
    scope |= {"carray": numba.carray, "np": np, "__name__": __name__}
    exec(_entry_source(), scope)
    table = numba.types.CPointer(numba.types.voidptr)
    shapes = numba.types.CPointer(numba.int64)
    entry: Any = numba.cfunc(numba.float64(table, shapes, table, numba.int64))(scope["entry"])
    name, _, (code, _) = entry._library.serialize_using_object_code()
    return library.MachineCode(name, entry.native_name, code)


def main(target: Path) -> None:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        os.environ["PYTENSORRC"] = os.devnull
        # Fast maths could reorder sums, and the same seed must give the same digits.
        os.environ["PYTENSOR_FLAGS"] = (
            f"cxx=,numba__cache=False,numba__fastmath=False,base_compiledir={Path(scratch).as_posix()!r}"
        )
        library.save(compile_graph(), target)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
