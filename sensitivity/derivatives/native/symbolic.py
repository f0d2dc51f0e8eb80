"""A formula's derivatives, by PyTensor. Only the compiler's process imports this."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import pytensor
import pytensor.tensor as pt

from sensitivity.derivatives.formula import Formula

Symbol = Any
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)


def _number(value: float) -> Symbol:
    return pt.constant(value, dtype="float64")


def _log_gamma(x: Symbol) -> Symbol:
    """Stirling's series at x + 8, brought back by the recurrence. It is good to 1e-14, and has no branch."""
    far, pair = x + _number(8), x * (x + _number(7))
    inverse = _number(1) / far
    square = inverse * inverse
    series = reduce(lambda total, c: total * square + c, map(_number, reversed(_STIRLING))) * inverse
    rising = pair * (pair + _number(6)) * (pair + _number(10)) * (pair + _number(12))
    stirling = (far - _number(0.5)) * pt.log(far) - far + _number(math.log(2 * math.pi) / 2) + series
    return stirling - pt.log(rising)


_FUNCTIONS = {
    **{name: getattr(pt, name) for name in ("exp", "expm1", "log", "log1p", "sqrt", "softplus")},
    "logistic": pt.sigmoid,
    "log_gamma": _log_gamma,
    "where": pt.switch,
    "number": _number,
}


def differentiate(formula: Formula) -> tuple[list[Symbol], list[list[Symbol]]]:
    """The arguments, and for each order from 0 to 3 the derivatives by variables a >= b >= c, in that order."""
    # Tensors of no dimensions: `pytensor.scalar` itself gets the slope of y * y wrong.
    given = [pt.dscalar(name) for name in formula.variables + formula.data]
    orders = [[(len(formula.variables) - 1, eval(formula.text, {**_FUNCTIONS, "given": given}))]]
    for _ in range(3):
        orders.append([pair for last, of in orders[-1] for pair in enumerate(_slopes(of, given[: last + 1]))])
    return given, [[symbol for _, symbol in order] for order in orders]


def _slopes(of: Symbol, variables: list[Symbol]) -> list[Symbol]:
    found: Any = pytensor.grad(
        None,
        variables,
        known_grads={of: _number(1)},
        disconnected_inputs="ignore",
        return_disconnected="none",
    )
    return [_number(0) if slope is None else slope for slope in found]


def translate(outputs: Sequence[Symbol], known: dict[Symbol, Any], operate: Callable[..., Any]) -> list[Any]:
    """Replays the graph through `operate(name, *operands)`, from the values in `known`."""

    def value(symbol: Symbol) -> Any:
        if symbol not in known:
            node = symbol.owner
            known[symbol] = (
                operate(type(node.op.scalar_op).__name__.lower(), *map(value, node.inputs))
                if node
                else float(symbol.data)
            )
        return known[symbol]

    return [value(output) for output in outputs]
