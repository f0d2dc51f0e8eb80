"""Kernels that pass along a tape: values, the gradient, and the Hessian's product with a direction.

Node v reads the nodes `source[first[v] : first[v + 1]]`, and `slope` holds its derivative by each.
A formula's second and third derivatives, by its sources a >= b >= c, start at `second_at[v]` and
`third_at[v]`; other nodes have -1 there. A node's `adjoint` is the objective's derivative by it.
"""

from sensitivity.arrays import Floats, Ints
from sensitivity.derivatives.native.kernel import Index, kernel, run_formula

PARAMETER, SUM, LARGEST, HELD_LARGEST = -1, -2, -3, -4  # kinds of strip; 0 and above are formulas


@kernel
def lay_out(
    strips: Ints, strip_count: int, source: Index, data: Floats, term_at: Index, terms: int, first: Index,
    second_at: Index, third_at: Index, slope: Floats, needed: Index, strip_needed: Index, flat: Index,
) -> float:  # fmt: skip
    """Fills in the arrays from `first` on. Returns -1, or a node that reads one not yet laid."""
    v = e = d = second = third = 0
    for s in range(strip_count):
        kind, k = strips[4 * s], strips[4 * s + 2]
        for _ in range(strips[4 * s + 1]):
            first[v], second_at[v], third_at[v], flat[v] = e, -1, -1, kind == HELD_LARGEST
            for a in range(k):
                if source[e + a] < 0 or source[e + a] >= v:
                    return v
                slope[e + a] = data[d + a] if kind == SUM else 0.0
            if kind >= 0:
                second_at[v], third_at[v] = second, third
                second += k * (k + 1) // 2
                third += k * (k + 1) * (k + 2) // 6
            v, e, d = v + 1, e + k, d + strips[4 * s + 3]
    first[v] = e
    for t in range(terms):
        needed[term_at[t]] = 1
    for s in range(strip_count - 1, -1, -1):
        for _ in range(strips[4 * s + 1]):
            v -= 1
            if needed[v]:
                strip_needed[s] = 1
                for e in range(first[v], first[v + 1]):
                    needed[source[e]] = 1
    return -1.0


@kernel
def evaluate(
    strips: Ints, strip_count: int, strip_needed: Index, address: Ints, source: Index, data: Floats,
    first: Index, second_at: Index, third_at: Index, term_at: Index, term_weight: Floats, terms: int,
    parameter_at: Index, size: int, x: Floats, values: Floats, slope: Floats, second: Floats, third: Floats,
    adjoint: Floats, gradient: Floats, order: int,
) -> float:  # fmt: skip
    """The objective, with derivatives up to `order`. Order 0 is order 1 with the nodes that it does not need."""
    for i in range(size):
        values[parameter_at[i]] = x[i]
    v = d = 0
    for s in range(strip_count):
        kind, count, k, e = strips[4 * s], strips[4 * s + 1], strips[4 * s + 2], first[v] + 0
        if order and not strip_needed[s]:
            pass
        elif kind >= 0:
            arrays = (values, source, data, values, slope, second, third)
            offsets = (0, e, d, v, e, second_at[v] + 0, third_at[v] + 0)
            run_formula(address[3 * kind + max(order, 1) - 1], count, arrays, offsets)
        elif kind == SUM:
            for i in range(count):
                total = data[d + i * (k + 1) + k]
                for a in range(e + i * k, e + i * k + k):
                    total += slope[a] * values[source[a]]
                values[v + i] = total
        elif kind != PARAMETER:
            for i in range(count):
                best = e + i * k
                for a in range(e + i * k, e + i * k + k):
                    slope[a] = 0.0
                    if values[source[a]] > values[source[best]]:
                        best = a
                values[v + i], slope[best] = values[source[best]], 1.0 if kind == LARGEST else 0.0
        v, d = v + count, d + count * strips[4 * s + 3]

    for i in range(v):
        adjoint[i] = 0.0
    total = lost = 0.0
    for t in range(terms):
        adjoint[term_at[t]] += term_weight[t]
        term = term_weight[t] * values[term_at[t]]
        before, total = total, total + term
        lost += term - (total - before)  # so that the sum's rounding does not hide a last small gain
    for s in range(strip_count - 1, -1, -1):
        count, k = strips[4 * s + 1], strips[4 * s + 2]
        v -= count
        if strip_needed[s] and k:
            e = first[v] + count * k
            for i in range(v + count - 1, v - 1, -1):
                pull, e = adjoint[i], e - k
                if pull != 0.0:
                    for a in range(e, e + k):
                        adjoint[source[a]] += pull * slope[a]
    for i in range(size):
        gradient[i] = adjoint[parameter_at[i]]
    return total + lost if abs(lost) < 1.0 else total


@kernel
def carry_forward(nodes: int, first: Index, source: Index, slope: Floats, tangent: Floats) -> float:
    """Adds to each node's `tangent` what its sources' bring."""
    for v in range(nodes):
        total = tangent[v]
        for e in range(first[v], first[v + 1]):
            if tangent[source[e]] != 0.0:
                total += slope[e] * tangent[source[e]]
        tangent[v] = total
    return 0.0


@kernel
def carry_back(
    nodes: int, first: Index, source: Index, slope: Floats, second_at: Index, second: Floats, adjoint: Floats,
    tangent: Floats, cotangent: Floats, bending: int,
) -> float:  # fmt: skip
    """Hands each node's `cotangent` to its sources; if `bending`, with the change of `adjoint` along `tangent`."""
    for v in range(nodes - 1, -1, -1):
        if cotangent[v] != 0.0:
            for e in range(first[v], first[v + 1]):
                cotangent[source[e]] += cotangent[v] * slope[e]
        h = second_at[v] + 0
        if bending and h >= 0 and adjoint[v] != 0.0:
            for a in range(first[v], first[v + 1]):
                for b in range(first[v], a + 1):
                    bend = adjoint[v] * second[h]
                    cotangent[source[a]] += bend * tangent[source[b]]
                    if b < a:
                        cotangent[source[b]] += bend * tangent[source[a]]
                    h += 1
    return 0.0
