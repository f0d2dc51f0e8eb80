"""A PyTensor Op around a Numba kernel, so that automatic differentiation runs through it.

Numba spends about half a second compiling each node of a graph. Written in tensor arithmetic the
model has over 200 nodes; with an Op for each process it has about 40.
"""

import inspect
from collections.abc import Mapping
from typing import Any

import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify

Tensor = Any


class Process(Op):
    """Calls a kernel, taking its arguments by name from the tensors made so far.

    `outputs` gives each output's name and dimensions. The first is the result, and the others are
    kept for the adjoint, which gives the cotangents of the kernel's first few arguments.
    """

    __props__ = ("kernel",)

    def __init__(
        self,
        kernel: Any,
        outputs: Mapping[str, int],
        differentiable: int = 0,
        adjoint: Any = None,
    ) -> None:
        self.kernel = kernel
        self.arguments = list(inspect.signature(kernel.py_func).parameters)
        self.outputs = outputs
        self.differentiable = differentiable
        self.adjoint = adjoint

    def apply(self, known: Mapping[str, Tensor]) -> dict[str, Tensor]:
        node = self.make_node(*(known[name] for name in self.arguments))
        return dict(zip(self.outputs, node.outputs, strict=True))

    def make_node(self, *inputs: Tensor) -> Any:
        outputs = [pt.tensor(dtype="float64", shape=(None,) * n) for n in self.outputs.values()]
        return Apply(self, list(inputs), outputs)

    def perform(self, node: Any, inputs: Any, output_storage: Any) -> None:
        raise NotImplementedError("A process runs on PyTensor's Numba backend only.")

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [
            [i < self.differentiable and k == 0 for k in range(len(node.outputs))]
            for i in range(len(node.inputs))
        ]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        known = dict(zip([*self.arguments, *self.outputs], [*inputs, *outputs], strict=True))
        known[f"on_{next(iter(self.outputs))}"] = cotangents[0]
        if hasattr(self.adjoint, "py_func"):
            wanted = {name: known[name].ndim for name in self.arguments[: self.differentiable]}
            pulled = list(Process(self.adjoint, wanted).apply(known).values())
        else:
            pulled = self.adjoint(known)
        return [*pulled, *(DisconnectedType()() for _ in inputs[self.differentiable :])]


@numba_funcify.register(Process)
def _as_numba(op: Process, **_: Any) -> Any:
    return op.kernel
