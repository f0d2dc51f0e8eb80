"""A formula as three loops over cells, which write its derivatives up to the first, second and third."""

from llvmlite import ir

from sensitivity.derivatives.formula import Formula
from sensitivity.derivatives.native import symbolic
from sensitivity.derivatives.native.arithmetic import DOUBLE, LONG, Arithmetic
from sensitivity.derivatives.native.kernel import LANES

_FLOATS = DOUBLE.as_pointer()
# The count; all values; each cell's sources among them; its data; then the outputs, by order.
SIGNATURE = ir.FunctionType(
    ir.VoidType(), [LONG, _FLOATS, ir.IntType(32).as_pointer(), _FLOATS, *[_FLOATS] * 4]
)


def _in_lanes(module: ir.Module, number: int) -> ir.MDValue:
    """Asks for a loop to run several cells at a time. LLVM wants such a node to begin with itself."""
    width = module.add_metadata(["llvm.loop.vectorize.width", ir.IntType(32)(LANES)])
    node = module.add_metadata([f"loop {number}", width])
    node.operands = (node, width)
    return node


def module(formula: Formula, name: str) -> str:
    """LLVM assembly that defines NAME_1, NAME_2 and NAME_3. The count must be 1 or more."""
    given, orders = symbolic.differentiate(formula)
    result, variables = ir.Module(name), len(formula.variables)
    for highest in (1, 2, 3):
        function = ir.Function(result, SIGNATURE, f"{name}_{highest}")
        count, values, sources, data, *outputs = function.args
        for pointer in function.args[1:]:
            if not (formula.recursive and pointer in (values, outputs[0])):
                pointer.add_attribute("noalias")
        entry, body, end = (function.append_basic_block() for _ in range(3))
        ir.IRBuilder(entry).branch(body)
        b = ir.IRBuilder(body)
        cell = b.phi(LONG)

        def at(array: ir.Value, width: int, k: int, b: ir.IRBuilder = b, cell: ir.Value = cell) -> ir.Value:
            return b.gep(
                array, [b.add(b.mul(cell, LONG(width), flags=["nsw"]), LONG(k), flags=["nsw"])], True
            )

        loaded = [b.load(b.gep(values, [b.load(at(sources, variables, k))], True)) for k in range(variables)]
        loaded += [b.load(at(data, len(formula.data), k)) for k in range(len(formula.data))]
        known, arithmetic = dict(zip(given, loaded, strict=True)), Arithmetic(b)
        found = [symbolic.translate(symbols, known, arithmetic) for symbols in orders[: highest + 1]]
        for output, derivatives in zip(outputs, found, strict=False):
            for k, derivative in enumerate(derivatives):
                b.store(arithmetic.typed(derivative), at(output, len(derivatives), k))
        following = b.add(cell, LONG(1), flags=["nsw"])
        cell.add_incoming(LONG(0), entry)
        cell.add_incoming(following, body)
        again = b.cbranch(b.icmp_signed("<", following, count), body, end)
        if not formula.recursive and highest < 3:
            again.set_metadata("llvm.loop", _in_lanes(result, highest))
        ir.IRBuilder(end).ret_void()
    return str(result)
