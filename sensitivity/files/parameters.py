"""How a settings file declares a parameter, for any model."""

from typing import Annotated, Any

from pydantic import AfterValidator, PlainValidator, model_validator

from sensitivity.files.settings import Section


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300


def _bounds(pair: list[float]) -> list[float]:
    if len(pair) != 2:
        raise ValueError("must be [lower, upper]")
    if pair[0] >= pair[1]:
        raise ValueError("the bounds cross; the lower must be below the upper")
    return pair


Bounds = Annotated[list[float], AfterValidator(_bounds)]


def _start(value: Any) -> Any:
    parts = value.values() if isinstance(value, dict) else value if isinstance(value, list) else [value]
    if not all(map(is_number, parts)):
        raise ValueError("must be a number; for a vector, also a list or { label = number }")
    return value


class Bounded(Section):
    start: Annotated[Any, PlainValidator(_start)] = None
    bounds: Bounds | None = None
    phase: int | None = None
    fixed: bool = False

    @model_validator(mode="before")
    @classmethod
    def _not_a_bare_number(cls, value: Any) -> Any:
        if is_number(value):
            raise ValueError(
                f"write {{ start = {value} }} to estimate it, or {{ start = {value}, fixed = true }} to hold it"
            )
        return value

    @property
    def held(self) -> bool:
        return self.fixed or (self.phase or 0) < 0
