"""PyTensor's scalar operations as LLVM instructions.

exp and log are written out, not called, so that a loop over cells runs eight at a time, and needs
no maths library.
"""

import math
from functools import partial, reduce
from typing import Any

from llvmlite import ir

DOUBLE, LONG = ir.DoubleType(), ir.IntType(64)
Value = Any  # an LLVM value, or a float that is known already

FUSED = ("contract",)  # a product and a sum may be one instruction; nothing is reordered
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the lowest bits
_COMPARISONS = {"gt": ">", "lt": "<", "ge": ">=", "le": "<=", "eq": "=="}


class Arithmetic:
    """Each method is the operation of that name. Zeros and ones are folded, and nothing is worked twice."""

    def __init__(self, builder: ir.IRBuilder) -> None:
        self._builder = builder
        self._done: dict[tuple[Any, ...], Value] = {}

    def __call__(self, name: str, *operands: Value) -> Value:
        key = (name, *(v if isinstance(v, float) else id(v) for v in operands))
        if key not in self._done:
            compared = _COMPARISONS.get(name)
            result = self._compare(compared, *operands) if compared else getattr(self, name)(*operands)
            self._done[key] = result
        return self._done[key]

    @staticmethod
    def typed(value: Value) -> Value:
        return ir.Constant(DOUBLE, value) if isinstance(value, float) else value

    def _compare(self, sign: str, a: Value, b: Value) -> Value:
        return self._builder.fcmp_ordered(sign, self.typed(a), self.typed(b))

    def add(self, *terms: Value) -> Value:
        unknown = [term for term in terms if not isinstance(term, float)]
        known = float(sum(term for term in terms if isinstance(term, float)))
        rest = unknown + [self.typed(known)] * (known != 0)
        return reduce(partial(self._builder.fadd, flags=FUSED), rest) if unknown else known

    def mul(self, *factors: Value) -> Value:
        unknown = [factor for factor in factors if not isinstance(factor, float)]
        known = float(math.prod(factor for factor in factors if isinstance(factor, float)))
        rest = unknown + [self.typed(known)] * (known != 1)
        return reduce(partial(self._builder.fmul, flags=FUSED), rest) if unknown and known else known

    def neg(self, a: Value) -> Value:
        return self("mul", a, -1.0)

    def sub(self, a: Value, b: Value) -> Value:
        return self("add", a, self("neg", b))

    def reciprocal(self, a: Value) -> Value:
        if isinstance(a, float):
            return 1 / a
        if getattr(a, "opname", "") == "fmul" and a.operands[0] is a.operands[1]:
            return self("sqr", self("reciprocal", a.operands[0]))  # a derivative's square needs no division
        return self._builder.fdiv(self.typed(1.0), a)

    def truediv(self, a: Value, b: Value) -> Value:
        return self("mul", a, self("reciprocal", b))

    def sqr(self, a: Value) -> Value:
        return self("mul", a, a)

    def second(self, _: Value, b: Value) -> Value:
        return b

    def identity(self, a: Value) -> Value:
        return a

    cast = identity

    def switch(self, condition: Value, a: Value, b: Value) -> Value:
        if isinstance(condition, float):
            return a if condition else b
        if isinstance(a, float) and a == b:
            return a
        return self._builder.select(condition, self.typed(a), self.typed(b))

    def sqrt(self, a: Value) -> Value:
        return self._builder.call(
            self._builder.module.declare_intrinsic("llvm.sqrt", [DOUBLE]), [self.typed(a)]
        )

    def _polynomial(self, x: Value, coefficients: list[float]) -> Value:
        """By Estrin's scheme, whose products do not wait for each other."""
        terms: list[Value] = list(coefficients)
        while len(terms) > 1:
            pairs = zip(terms[::2], [*terms[1::2], 0.0], strict=False)
            terms, x = [self("add", low, self("mul", high, x)) for low, high in pairs], self("sqr", x)
        return terms[0]

    def exp(self, x: Value) -> Value:
        if isinstance(x, float):
            return math.exp(x)
        b = self._builder
        within = self.switch(self("gt", x, 710.0), 710.0, self.switch(self("lt", x, -708.0), 0.0, x))
        rounded = self.add(self.mul(within, 1 / math.log(2)), _ROUNDER)
        k = self.add(rounded, -_ROUNDER)
        r = self.add(within, self.mul(k, -_LN2_HIGH), self.mul(k, -_LN2_LOW))
        tail = self.mul(self("sqr", r), self._polynomial(r, [1 / math.factorial(n) for n in range(2, 14)]))
        half_power = b.shl(b.add(b.bitcast(rounded, LONG), LONG(1022)), LONG(52))  # 2^(k - 1)
        result = self.mul(self.mul(self.add(self.add(tail, r), 1.0), 2.0), b.bitcast(half_power, DOUBLE))
        return self.switch(self("lt", x, -708.0), 0.0, result)

    def log(self, x: Value) -> Value:
        if isinstance(x, float):
            return math.log(x)
        b, root_half = self._builder, 0x3FE6A09E667F3BCD
        bits = b.add(b.bitcast(x, LONG), LONG((1023 << 52) - root_half))
        exponent = b.bitcast(b.or_(b.lshr(bits, LONG(52)), LONG(1075 << 52)), DOUBLE)
        k = self.add(exponent, -(2.0**52 + 1023))
        f = self.add(b.bitcast(b.add(b.and_(bits, LONG((1 << 52) - 1)), LONG(root_half)), DOUBLE), -1.0)
        s = b.fdiv(f, self.add(f, 2.0))
        square = self("sqr", s)
        series = self.mul(square, self._polynomial(square, [2 / n for n in range(3, 23, 2)]))
        small = self.add(self.mul(s, self.sub(series, f)), self.mul(k, _LN2_LOW), f)
        result = self.switch(self("lt", x, math.inf), self.add(small, self.mul(k, _LN2_HIGH)), x)
        return self.switch(
            self("lt", x, 2.3e-308), self.switch(self("lt", x, 0.0), math.nan, -math.inf), result
        )

    def _near_zero(self, x: Value, coefficients: list[float], otherwise: Value) -> Value:
        return self.switch(self("lt", self("sqr", x), 0.01), self._polynomial(x, coefficients), otherwise)

    def expm1(self, x: Value) -> Value:
        series = [0.0] + [1 / math.factorial(n) for n in range(1, 12)]
        return self._near_zero(x, series, self.add(self("exp", x), -1.0))

    def log1p(self, x: Value) -> Value:
        series = [0.0] + [(-1.0) ** (n + 1) / n for n in range(1, 18)]
        return self._near_zero(x, series, self("log", self("add", x, 1.0)))

    def _tail(self, x: Value) -> Value:
        return self("exp", self("switch", self("gt", x, 0.0), self("neg", x), x))

    def softplus(self, x: Value) -> Value:
        return self.add(self.switch(self("gt", x, 0.0), x, 0.0), self("log", self("add", self._tail(x), 1.0)))

    def sigmoid(self, x: Value) -> Value:
        tail = self._tail(x)
        return self.truediv(self.switch(self("gt", x, 0.0), 1.0, tail), self("add", tail, 1.0))
