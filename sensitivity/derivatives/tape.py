"""A model as data: a list of nodes, each a parameter, a sum of earlier nodes or a formula of them.

Nodes are named by their positions, and laid a whole array at a time, with NumPy's broadcasting.
The compiled code takes the tape as its input, so no structure needs a compile of its own.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sensitivity.arrays import Floats, Ints, Mask
from sensitivity.derivatives.formula import Formula
from sensitivity.derivatives.native.kernel import Index
from sensitivity.derivatives.sweeps import HELD_LARGEST, LARGEST, PARAMETER, SUM

Nodes = Any  # a position on the tape, or an array of them
ZERO = 0  # the node that holds the number 0


@dataclass(frozen=True, eq=False)
class Recording:
    """A finished tape. Its objective is the weighted sum of its terms."""

    formulas: tuple[Formula, ...]
    strips: Ints  # for each call that laid nodes: kind or formula, nodes, sources of each, data of each
    source: Index
    data: Floats
    parameter_at: Index
    term_at: Index
    term_weight: Floats
    date: Index  # by node: the time step that it begins, or -1

    def reached(self, cut: Nodes = ()) -> Mask:
        """The nodes that the objective depends on by its structure, leaving out the paths through `cut`."""
        marked, passable = np.zeros(self.date.size, bool), np.ones(self.date.size, bool)
        marked[self.term_at[self.term_weight != 0]], passable[np.array(cut, int)] = True, False
        v, e, d = self.date.size, self.source.size, self.data.size
        for kind, count, k, width in self.strips[::-1].tolist():
            v, e, d = v - count, e - count * k, d - count * width
            own, seen = marked[v : v + count], 0
            while k and seen < (seen := int(np.count_nonzero(own))):  # again, if the strip reads itself
                edges = (own & passable[v : v + count])[:, None]
                if kind == SUM:
                    edges = edges & (self.data[d : d + count * width].reshape(count, width)[:, :k] != 0)
                sources = self.source[e : e + count * k].reshape(count, k)
                marked[sources[edges if kind == SUM else edges[:, 0]]] = True
        return marked


def _columns(shape: tuple[int, ...], parts: Any, dtype: Any) -> Any:
    table = np.empty((*shape, len(parts)), dtype)
    for k, part in enumerate(parts):
        table[..., k] = part
    return table


class Tape:
    def __init__(self, begun: Recording | None = None) -> None:
        """An empty tape, or one that goes on from a recording."""
        self.nodes = 0
        self._formulas: dict[Formula, int] = {}
        self._strips: list[tuple[int, ...]] = []
        self._sources: list[Index] = []
        self._data: list[Floats] = []
        self._parameters: list[Any] = []
        self._dates: list[tuple[Nodes, Any]] = []
        if begun is None:
            self.sum()
            return
        self.nodes, self._strips = begun.date.size, [tuple(strip) for strip in begun.strips.tolist()]
        self._formulas = {formula: i for i, formula in enumerate(begun.formulas)}
        self._sources, self._data, self._parameters = [begun.source], [begun.data], [begun.parameter_at]
        self._dates = [(slice(self.nodes), begun.date)]

    def upcoming(self, *shape: int) -> Nodes:
        """The nodes that the next call will lay. In a sum or a `recursion`, each may read those before it."""
        return np.arange(self.nodes, self.nodes + math.prod(shape)).reshape(shape)

    def _lay(self, kind: int, sources: Index, data: Floats) -> Nodes:
        laid = self.upcoming(*sources.shape[:-1])
        if laid.size:
            self._strips.append((kind, laid.size, sources.shape[-1], data.shape[-1]))
            self._sources.append(sources.ravel())
            self._data.append(data.ravel())
            self.nodes += laid.size
        return laid if laid.ndim else int(laid)

    def parameters(self, count: int) -> Nodes:
        """The next elements of the vector that the objective is a function of."""
        self._parameters.append(self._lay(PARAMETER, np.empty((count, 0), np.int32), np.empty((count, 0))))
        return self._parameters[-1]

    def apply(self, formula: Formula, *variables: Nodes, **data: Any) -> Nodes:
        if len(variables) != len(formula.variables) or data.keys() != set(formula.data):
            raise TypeError(f"This formula takes the nodes {formula.variables} and the data {formula.data}.")
        given = [data[name] for name in formula.data]
        shape = np.broadcast(*variables, *given).shape
        kind = self._formulas.setdefault(formula, len(self._formulas))
        return self._lay(kind, _columns(shape, variables, np.int32), _columns(shape, given, float))

    def sum(self, *terms: tuple[Nodes, Any], plus: Any = 0.0) -> Nodes:
        """Each term is nodes and their weights. With no terms, these are constants."""
        terms = tuple(term for term in terms if not (isinstance(term[0], int) and term[0] == ZERO))
        nodes, weights = [term[0] for term in terms], [*(term[1] for term in terms), plus]
        if len(terms) == 1 and all(isinstance(w, int | float) for w in weights) and weights == [1, 0]:
            return nodes[0]
        shape = np.broadcast(*nodes, *weights).shape
        return self._lay(SUM, _columns(shape, nodes, np.int32), _columns(shape, weights, float))

    def total(self, nodes: Nodes, weights: Any = 1.0) -> Nodes:
        """The weighted sum along the last axis."""
        shape = np.broadcast(nodes, weights).shape
        sources, data = np.empty(shape, np.int32), np.zeros((*shape[:-1], shape[-1] + 1))
        sources[...], data[..., :-1] = nodes, weights
        return self._lay(SUM, sources, data)

    def running_total(self, nodes: Nodes, weights: Any = 1.0) -> Nodes:
        """Along the first axis. Use it to sum over years too: a `total` of them all is slow to differentiate."""
        before = np.zeros(np.shape(nodes), np.int64)
        before[1:] = self.upcoming(*before.shape)[:-1]
        return self.sum((before, 1), (nodes, weights))

    def largest(self, nodes: Nodes, held: bool = False) -> Nodes:
        """Along the last axis. If `held`, it counts as a constant, which is right only where it cancels out."""
        return self._lay(HELD_LARGEST if held else LARGEST, np.array(nodes, np.int32), np.empty(0))

    def date(self, nodes: Nodes, steps: Any) -> None:
        """Names the state that begins each time step. Hessians are worked a step at a time: this only speeds them."""
        self._dates.append((nodes, steps))

    def record(self, terms: Nodes, weights: Floats) -> Recording:
        date = np.full(self.nodes, -1, np.int32)
        for nodes, steps in self._dates:
            date[nodes] = steps
        date[ZERO] = -1
        return Recording(
            tuple(self._formulas),
            np.array(self._strips, np.int64),
            np.concatenate(self._sources),
            np.concatenate(self._data),
            np.concatenate(self._parameters).astype(np.int32),
            np.asarray(terms, np.int32),
            np.asarray(weights, float),
            date,
        )
