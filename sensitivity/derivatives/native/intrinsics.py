"""The three operations of `kernel` that Numba cannot write well, or at all."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sensitivity.derivatives.native import loops
from sensitivity.derivatives.native.arithmetic import DOUBLE, FUSED, LONG
from sensitivity.derivatives.native.kernel import LANES

_VECTOR = ir.VectorType(DOUBLE, LANES)
_LANE = ir.IntType(32)


def _lanes(builder: Any, array: Any, first: Any, offset: Any) -> Any:
    return builder.bitcast(builder.gep(array, [builder.add(first, offset)]), _VECTOR.as_pointer())


@intrinsic
def add_scaled(_: Any, count: Any, factor: Any, x: Any, i: Any, y: Any, j: Any) -> Any:
    def write(_: Any, b: Any, __: Any, arguments: Any) -> None:
        count, factor, x, i, y, j = arguments
        factors = _VECTOR(None)
        for lane in range(LANES):
            factors = b.insert_element(factors, factor, _LANE(lane))
        with cgutils.for_range_slice(b, LONG(0), count, LONG(LANES)) as (k, _):
            target, more = (
                _lanes(b, y, j, k),
                b.fmul(factors, b.load(_lanes(b, x, i, k), align=8), flags=FUSED),
            )
            b.store(b.fadd(b.load(target, align=8), more, flags=FUSED), target, align=8)

    return types.void(types.int64, types.float64, x, types.int64, y, types.int64), write


@intrinsic
def dot(_: Any, count: Any, x: Any, i: Any, y: Any, j: Any) -> Any:
    def write(_: Any, b: Any, __: Any, arguments: Any) -> Any:
        count, x, i, y, j = arguments
        sums = cgutils.alloca_once_value(b, _VECTOR(None))
        with cgutils.for_range_slice(b, LONG(0), count, LONG(LANES)) as (k, _):
            products = b.fmul(
                b.load(_lanes(b, x, i, k), align=8), b.load(_lanes(b, y, j, k), align=8), flags=FUSED
            )
            b.store(b.fadd(b.load(sums), products, flags=FUSED), sums)
        parts = [b.extract_element(b.load(sums), _LANE(lane)) for lane in range(LANES)]
        while len(parts) > 1:
            parts = [b.fadd(*pair) for pair in zip(parts[::2], parts[1::2], strict=True)]
        return parts[0]

    return types.float64(types.int64, x, types.int64, y, types.int64), write


@intrinsic
def run_formula(_: Any, address: Any, count: Any, arrays: Any, offsets: Any) -> Any:
    def write(_: Any, b: Any, __: Any, arguments: Any) -> None:
        address, count, arrays, offsets = arguments
        pairs = zip(cgutils.unpack_tuple(b, arrays), cgutils.unpack_tuple(b, offsets), strict=True)
        pointers = [b.gep(array, [offset]) for array, offset in pairs]
        b.call(b.inttoptr(address, loops.SIGNATURE.as_pointer()), [count, *pointers])

    return types.void(types.int64, types.int64, arrays, types.UniTuple(types.int64, len(offsets))), write
