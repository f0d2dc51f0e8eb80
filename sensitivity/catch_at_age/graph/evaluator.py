"""Calls the compiled graph on one set of inputs."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sensitivity.arrays import Floats
from sensitivity.catch_at_age.graph import library, signature


def _addresses(arrays: list[Any]) -> Any:
    return np.array([array.ctypes.data for array in arrays], dtype=np.uintp)


class Evaluator:
    """The objective as a function of all the parameters, fixed ones included."""

    def __init__(self, inputs: Mapping[str, Any], parameters: int) -> None:
        self._function = library.entry_point()
        self._x = np.zeros(parameters + 1)
        given = {**inputs, "x": self._x}
        self._inputs = [
            np.ascontiguousarray(given[name], dtype) for name, (dtype, _) in signature.INPUTS.items()
        ]
        self._shapes = np.zeros((len(self._inputs), 3), np.int64)
        for row, array, (_, ndim) in zip(self._shapes, self._inputs, signature.INPUTS.values(), strict=True):
            row[:ndim] = array.shape
        cells, terms = inputs["measure"].shape, len(inputs["log_sd_at"])
        shapes = {
            "values": self._x.size + len(inputs["row_kind"]),
            "selectivity": cells,
            "z": cells[1:],
            "abundance": inputs["entrants_at"].shape,
            "predicted": cells,
            "residuals": terms,
            "terms": terms,
            "age_terms": cells[:2],
            "wild_terms": len(inputs["wild_cell"]),
        }
        self._outputs = [np.zeros(self._x.size), *(np.zeros(shapes[k]) for k in signature.DETAILS)]
        self._tables = (_addresses(self._inputs), self._shapes, _addresses(self._outputs))
        self._arguments = tuple(table.ctypes.data for table in self._tables)
        self._free, self._gradient = self._x[1:], self._outputs[0][1:]

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        self._free[:] = x
        return self._function(*self._arguments, 0), self._gradient.copy()

    def details(self, x: Floats) -> dict[str, Floats]:
        self._free[:] = x
        self._function(*self._arguments, 1)
        return {k: out.copy() for k, out in zip(signature.DETAILS, self._outputs[1:], strict=True)}
