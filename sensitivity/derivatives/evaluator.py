"""A recorded tape's objective and derivatives, as functions of its parameters."""

from functools import cached_property
from typing import Any

import numpy as np

from sensitivity.arrays import Floats, Mask
from sensitivity.derivatives import front, sweeps
from sensitivity.derivatives.native import library
from sensitivity.derivatives.native.kernel import LANES, padded
from sensitivity.derivatives.tape import Recording

# Once a block this large is freed, glibc keeps each fit's arrays for the next, which saves a tenth of its time.
np.empty(2_000_000)


def aligned(size: int) -> Floats:
    """Zeros that begin at a cache line."""
    spare = np.zeros(size + LANES)
    skip = -spare.ctypes.data // 8 % LANES
    return spare[skip : skip + size]


def _indices(size: int, *names: str) -> dict[str, Any]:
    return {name: np.zeros(size, np.int32) for name in names}


class Evaluator:
    """It holds the last point that it was given, so one thread uses it at a time."""

    def __init__(self, tape: Recording) -> None:
        kinds, counts, k, _ = tape.strips.T
        self.size, self.nodes = tape.parameter_at.size, tape.date.size
        self.parameter_at = tape.parameter_at
        seconds = counts * (kinds >= 0) * k * (k + 1) // 2
        self.arrays: dict[str, Any] = {
            **vars(tape),
            **{"size": self.size, "nodes": self.nodes, "strip_count": kinds.size, "terms": tape.term_at.size},
            **_indices(self.nodes + 1, "first", "second_at", "third_at", "needed", "flat"),
            **_indices(kinds.size, "strip_needed"),
            **{name: np.zeros(self.nodes) for name in ("values", "adjoint", "tangent", "cotangent")},
            **{name: np.zeros(self.size) for name in ("x", "gradient")},
            "address": np.array([library.addresses(formula) for formula in tape.formulas], np.int64),
            "slope": np.empty(tape.source.size),
            "second": np.empty(seconds.sum()),
            "third": np.empty((seconds * (k + 2) // 3).sum()),
        }
        if (node := library.bind(sweeps.lay_out, self.arrays)()) >= 0:
            raise ValueError(f"Node {node:g} of the tape reads a node that does not come before it.")
        self._x, self._gradient = self.arrays["x"], self.arrays["gradient"]
        self._evaluate = library.bind(sweeps.evaluate, self.arrays)
        self._fronts: dict[bytes, Front] = {}

    def __call__(self, x: Floats, order: int = 1) -> tuple[float, Floats]:
        """The objective and its gradient. Each formula's derivatives are kept, up to `order`."""
        self._x[:] = x
        return self._evaluate(order), self._gradient.copy()

    def values(self, x: Floats) -> Floats:
        """Of every node, with those that the objective does not need."""
        self(x, 0)
        return np.array(self.arrays["values"])

    def hessian(self, x: Floats, chosen: Mask) -> Floats:
        """Among the chosen parameters."""
        self(x, 2)
        if (key := chosen.tobytes()) not in self._fronts:
            self._fronts[key] = Front(self, chosen, eliminating=False)
        return self._fronts[key].hessian()

    @cached_property
    def _carriers(self) -> tuple[Any, Any]:
        return library.bind(sweeps.carry_forward, self.arrays), library.bind(sweeps.carry_back, self.arrays)

    def tangents(self, direction: Floats) -> Floats:
        """Each node's slope along a direction, at the last point. The next call overwrites it."""
        tangent = self.arrays["tangent"]
        tangent[:] = 0.0
        tangent[self.parameter_at] = direction
        self._carriers[0]()
        return np.asarray(tangent)

    def pulled_back(self, weights: Floats) -> Floats:
        """The gradient of a weighted sum of the nodes, at the last point."""
        self.arrays["cotangent"][:] = weights
        self._carriers[1](0)
        return np.asarray(self.arrays["cotangent"][self.parameter_at])

    def bent(self, direction: Floats) -> Floats:
        """The Hessian times a direction, at the last point, which must have been of order 2 or 3."""
        self.tangents(direction)
        self.arrays["cotangent"][:] = 0.0
        self._carriers[1](1)
        return np.asarray(self.arrays["cotangent"][self.parameter_at])

    def carried(self) -> Floats:
        """The gradient that `front.covary` has begun."""
        self._carriers[0]()
        self._carriers[1](1)
        return np.asarray(self.arrays["cotangent"][self.parameter_at])

    @cached_property
    def in_time(self) -> Any:
        """The nodes, in order of their time steps."""
        scratch = _indices(self.nodes, "stage", "ready")
        library.bind(front.schedule, self.arrays | scratch)()
        return np.argsort(scratch["stage"].astype(np.int16), kind="stable").astype(np.int32)


class Front:
    """The Hessian among some parameters, at the evaluator's last point: whole, or else in factors."""

    def __init__(self, evaluator: Evaluator, chosen: Mask, eliminating: bool = True) -> None:
        at, nodes = evaluator.parameter_at[chosen], evaluator.nodes
        own = _indices(nodes + 1, "slot", "readers", "taken", "steps", "reach", "position")
        own["slot"][:], own["slot"][at], own["position"][at] = front.CONSTANT, front.UNREAD, range(at.size)
        self._arrays = arrays = evaluator.arrays | own | {"in_time": evaluator.in_time}
        count = int(library.bind(front.plan, arrays)())
        reach = own["reach"][:count]
        self.width = width = int(reach.max(initial=LANES))
        stored = int(reach[own["slot"][own["steps"][:count]] >= 0].sum()) if eliminating else width
        stride = (
            width + (0 if eliminating else padded(at.size))
        ) | LANES  # odd, or columns would share cache sets
        self.pivots, self._damping, self._vector = np.ones(at.size), np.zeros(at.size), np.zeros(at.size)
        arrays |= {"step_count": count, "width": width, "stride": stride, "stored": stored, "chosen": at.size}
        arrays |= {"work": aligned(width * stride), "rows": aligned(stored), "eliminating": int(eliminating)}
        arrays |= {"pivots": self.pivots, "damping": self._damping, "vector": self._vector}
        arrays |= {
            "hessian": np.zeros((0 if eliminating else at.size, at.size)),
            **_indices(at.size, "finished"),
        }
        if eliminating:  # the factors outlive the evaluator's point
            arrays["slope"] = np.empty_like(arrays["slope"])
        self._assemble = library.bind(front.assemble, arrays)
        if eliminating:
            # The evaluator keeps the other kind, and a cycle would leave their large arrays to pile up.
            self._evaluator = evaluator
            arrays |= {
                "lane": aligned(width + int(arrays["strips"][:, 2].max())),
                "variance": np.zeros(nodes),
            }
            self._solve, self._covary = library.bind(front.solve, arrays), library.bind(front.covary, arrays)

    def hessian(self) -> Floats:
        self._assemble()
        return np.array(self._arrays["hessian"])

    def factorise(self, damping: Floats | float = 0.0) -> bool:
        """With `damping` added to the diagonal. Says whether that matrix is positive definite."""
        self._damping[:], self._arrays["slope"][:] = damping, self._evaluator.arrays["slope"]
        return self._assemble() < 0

    def solve(self, vector: Floats, root: bool = False) -> Floats:
        """The inverse times a vector; or R times it, where R R' is the inverse."""
        self._vector[:] = vector
        self._solve(root)
        return self._vector.copy()

    def log_determinant_gradient(self) -> Floats:
        """By every parameter. The point must have been of order 3."""
        self._arrays["tangent"][:] = self._arrays["cotangent"][:] = 0.0
        self._covary()
        return self._evaluator.carried()

    @property
    def variances(self) -> Floats:
        """Of each node that the objective reads, as of the last `log_determinant_gradient`."""
        return np.asarray(self._arrays["variance"])
