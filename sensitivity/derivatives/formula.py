"""A formula is stated once, as a plain function, and PyTensor works out its derivatives.

    @formula
    def gamma(p1: Number, p2: Number, *, x: Number) -> Number:
        return p1 * log(x) - p2 * x

The arguments before the `*` depend on the parameters, and those after it are data. The body may use
arithmetic, powers and the functions of this module. It is run once, on symbols, so it cannot use `if`.
"""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple


def _text(value: "Number | float") -> str:
    return value.text if isinstance(value, Number) else f"number({float(value)!r})"


def _operator(sign: str, swapped: bool = False) -> "Callable[[Number, Number | float], Number]":
    def apply(a: "Number", b: "Number | float") -> "Number":
        left, right = (_text(b), a.text) if swapped else (a.text, _text(b))
        return Number(f"({left} {sign} {right})")

    return apply


class Number:
    """A value within a formula. It only records what is done to it."""

    def __init__(self, text: str) -> None:
        self.text = text

    __add__, __radd__ = _operator("+"), _operator("+", swapped=True)
    __sub__, __rsub__ = _operator("-"), _operator("-", swapped=True)
    __mul__, __rmul__ = _operator("*"), _operator("*", swapped=True)
    __truediv__, __rtruediv__ = _operator("/"), _operator("/", swapped=True)
    __gt__, __lt__ = _operator(">"), _operator("<")

    def __neg__(self) -> "Number":
        return Number(f"(-{self.text})")

    def __pow__(self, power: "Number | float") -> "Number":
        if isinstance(power, Number) or power != int(power) or not 1 <= power <= 8:
            return exp(power * log(self))
        return self if power == 1 else self * self ** (power - 1)

    def __bool__(self) -> bool:
        raise TypeError("A formula cannot use if, min or max. Use where(a > b, a, b).")


def _function(name: str) -> Callable[..., Number]:
    return lambda *arguments: Number(f"{name}({', '.join(map(_text, arguments))})")


exp, expm1, log, log1p, sqrt = map(_function, ("exp", "expm1", "log", "log1p", "sqrt"))
logistic = _function("logistic")  # 1 / (1 + exp(-x))
softplus = _function("softplus")  # ln(1 + exp(x)), which cannot overflow
log_gamma = _function("log_gamma")  # of a number above 0
where = _function("where")  # where(a > b, this, otherwise)


class Formula(NamedTuple):
    """All that the compiler needs, so its machine code is cached under these fields."""

    variables: tuple[str, ...]
    data: tuple[str, ...]
    text: str
    recursive: bool = False  # whether a cell may read an earlier cell of the same call


STATED: list[Formula] = []  # compiled together, so that no later unit has to wait for one


def formula(function: Callable[..., Any], recursive: bool = False) -> Formula:
    arguments = inspect.signature(function).parameters.values()
    data = tuple(a.name for a in arguments if a.kind == a.KEYWORD_ONLY)
    variables = tuple(a.name for a in arguments if a.name not in data)
    result = function(**{name: Number(f"given[{i}]") for i, name in enumerate(variables + data)})
    STATED.append(Formula(variables, data, _text(result), recursive))
    return STATED[-1]


def recursion(function: Callable[..., Any]) -> Formula:
    """A formula whose arguments may be its own earlier results. See `Tape.upcoming`."""
    return formula(function, recursive=True)
