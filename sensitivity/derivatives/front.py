"""Kernels for the Hessian, by edge pushing on a dense front.

Going back along the tape in order of time, the second derivatives among the nodes still in play, the
front, are a small matrix. Each node hands its row to its sources and leaves. A parameter that nothing
earlier reads either becomes a column of the full Hessian, or is eliminated on the spot. Elimination
factorises the Hessian in time linear in the years, though a plus group makes that matrix dense.

A node has one `slot` in the front. The matrix there is `work` plus its transpose, so only rows are added to.
"""

from sensitivity.arrays import Floats
from sensitivity.derivatives.native.kernel import Index, add_scaled, dot, kernel, padded

CONSTANT, UNREAD = -2, -1  # in place of a slot
_NEVER = 1 << 30


@kernel
def schedule(
    nodes: int, first: Index, source: Index, needed: Index, date: Index, stage: Index, ready: Index
) -> float:
    """Each node's time step: as early as it can be if it follows from a dated node, else just in time."""
    for v in range(nodes):
        step = -1
        for e in range(first[v], first[v + 1]):
            step = max(step, ready[source[e]])
        ready[v], stage[v] = max(step, date[v]), step if step >= 0 else _NEVER
    for v in range(nodes - 1, -1, -1):
        if needed[v]:
            for e in range(first[v], first[v + 1]):
                stage[source[e]] = min(stage[source[e]], stage[v])
    for v in range(nodes):
        if stage[v] == _NEVER:
            stage[v] = 0
            for e in range(first[v], first[v + 1]):
                stage[v] = max(stage[v], stage[source[e]])
    return 0.0


@kernel
def plan(
    nodes: int, first: Index, source: Index, needed: Index, flat: Index, in_time: Index, slot: Index,
    readers: Index, taken: Index, steps: Index, reach: Index,
) -> float:  # fmt: skip
    """Lists the `steps`, and how far the front reaches at each. Returns their number.

    On entry `slot` is UNREAD for the chosen parameters and CONSTANT for every other node.
    """
    for v in range(nodes):
        if needed[v] and not flat[v]:
            for e in range(first[v], first[v + 1]):
                if slot[source[e]] != CONSTANT:
                    slot[v] = UNREAD
                    readers[source[e]] += 1
    count = top = lowest = 0
    for v in range(nodes):
        if slot[v] == UNREAD and first[v] == first[v + 1] and not readers[v]:
            slot[v], steps[count], reach[count] = 0, v, padded(1)
            count += 1
    for i in range(nodes - 1, -1, -1):
        v = in_time[i]
        if slot[v] == CONSTANT or first[v] == first[v + 1]:
            continue
        begun, steps[count] = count, v
        count += 1
        for e in range(first[v], first[v + 1]):
            u = source[e]
            if slot[u] == UNREAD:
                while taken[lowest]:
                    lowest += 1
                slot[u], taken[lowest], top = lowest, 1, max(top, lowest + 1)
            readers[u] -= 1
            if slot[u] >= 0 and not readers[u] and first[u] == first[u + 1]:
                steps[count] = u
                count += 1
        for k in range(begun, count):
            reach[k] = padded(top)
            if slot[steps[k]] >= 0:
                taken[slot[steps[k]]], lowest = 0, min(lowest, slot[steps[k]])
        while top and not taken[top - 1]:
            top -= 1
    return count


@kernel
def assemble(
    first: Index, source: Index, slope: Floats, second_at: Index, second: Floats, adjoint: Floats, slot: Index,
    steps: Index, reach: Index, step_count: int, width: int, stride: int, work: Floats, rows: Floats,
    position: Index, finished: Index, hessian: Floats, chosen: int, damping: Floats, pivots: Floats,
    eliminating: int,
) -> float:  # fmt: skip
    """Fills `hessian`; or, if `eliminating`, `pivots` and each step's row of `rows`.

    Returns -1, or the position of the first parameter whose pivot is not above 0.
    """
    for i in range(width * stride):
        work[i] = 0.0
    done = r = 0
    for step in range(step_count):
        v, n = steps[step], reach[step] + 0
        s, own = slot[v] + 0, 0.0
        if s >= 0:
            for w in range(n):
                rows[r + w] = work[w * stride + s]
                work[w * stride + s] = 0.0
            own = 2.0 * rows[r + s]
            add_scaled(n, 1.0, work, s * stride, rows, r)
            rows[r + s] = 0.0
        if first[v] < first[v + 1]:
            h, pull = second_at[v] + 0, adjoint[v]
            curved = h >= 0 and pull != 0.0
            for a in range(first[v], first[v + 1]):
                row = slot[source[a]] * stride
                if row >= 0:
                    if s >= 0:
                        add_scaled(n, slope[a], rows, r, work, row)
                        add_scaled(done, slope[a], work, s * stride + width, work, row + width)
                    for b in range(first[v], a + 1):
                        if slot[source[b]] >= 0:
                            bend = own * slope[a] * slope[b]
                            if curved:
                                bend += pull * second[h + b - first[v]]
                            work[row + slot[source[b]]] += bend if b < a else 0.5 * bend
                h += a + 1 - first[v]
        elif eliminating:
            own += damping[position[v]]
            pivots[position[v]] = own
            if not own > 0.0:
                return position[v]
            for w in range(n):
                if rows[r + w] != 0.0:
                    add_scaled(n, -0.5 * rows[r + w] / own, rows, r, work, w * stride)
        else:
            p = position[v] + 0
            for k in range(done):
                hessian[p * chosen + finished[k]] = hessian[finished[k] * chosen + p] = work[
                    s * stride + width + k
                ]
            for w in range(n):
                work[w * stride + width + done] = rows[r + w]
            hessian[p * chosen + p], finished[done] = own, p
            done += 1
        if s >= 0:
            for w in range(s * stride, s * stride + n):
                work[w] = 0.0
            for w in range(s * stride + width, s * stride + width + padded(done)):
                work[w] = 0.0
            if eliminating:
                rows[r + s] = own if first[v] < first[v + 1] else 0.0
                r += n
    return -1.0


@kernel
def solve(
    first: Index, source: Index, slope: Floats, slot: Index, steps: Index, reach: Index, step_count: int,
    width: int, rows: Floats, position: Index, pivots: Floats, lane: Floats, vector: Floats, root: int,
) -> float:  # fmt: skip
    """Multiplies `vector` by the inverse Hessian; or, if `root`, by a square root of that inverse."""
    for w in range(width):
        lane[w] = 0.0
    r = 0
    for step in range(step_count):
        v, n, s = steps[step], reach[step] + 0, slot[steps[step]]
        if s < 0:
            continue
        pull = lane[s]
        lane[s] = 0.0
        if first[v] == first[v + 1]:
            p = position[v]
            vector[p] = vector[p] / pivots[p] ** 0.5 if root else (vector[p] + pull) / pivots[p]
            add_scaled(n, -vector[p], rows, r, lane, 0)
        for e in range(first[v], first[v + 1]):
            if slot[source[e]] >= 0:
                lane[slot[source[e]]] += pull * slope[e]
        r += n
    for w in range(width):
        lane[w] = 0.0
    for step in range(step_count - 1, -1, -1):
        v, n, s = steps[step], reach[step] + 0, slot[steps[step]]
        if s < 0:
            continue
        r, total = r - n, 0.0
        if first[v] == first[v + 1]:
            total = vector[position[v]] - dot(n, rows, r, lane, 0) / pivots[position[v]]
            vector[position[v]] = total
        for e in range(first[v], first[v + 1]):
            if slot[source[e]] >= 0:
                total += slope[e] * lane[slot[source[e]]]
        lane[s] = total
    return 0.0


@kernel
def covary(
    first: Index, source: Index, slope: Floats, second_at: Index, second: Floats, third_at: Index, third: Floats,
    adjoint: Floats, slot: Index, steps: Index, reach: Index, step_count: int, width: int, stride: int,
    work: Floats, rows: Floats, stored: int, position: Index, pivots: Floats, lane: Floats, variance: Floats,
    tangent: Floats, cotangent: Floats,
) -> float:  # fmt: skip
    """Runs the elimination backwards, with the front's covariance under the inverse Hessian in `work`.

    That gives each node's `variance`, and what its own derivatives add to ln det of the Hessian: `tangent`
    by way of its adjoint, and `cotangent` by way of its sources' values. The sweeps carry both onwards.
    """
    for i in range(width * stride):
        work[i] = 0.0
    r = stored
    for step in range(step_count - 1, -1, -1):
        v, n, s = steps[step], reach[step] + 0, slot[steps[step]] + 0
        e, k = first[v] + 0, first[v + 1] - first[v]
        if s >= 0:
            r, own = r - n, 0.0
            for w in range(n):
                lane[w] = 0.0
            if k == 0:
                inverse = 1.0 / pivots[position[v]]
                for w in range(n):
                    if rows[r + w] != 0.0:
                        add_scaled(n, -rows[r + w] * inverse, work, w * stride, lane, 0)
                own = inverse * (1.0 - dot(n, rows, r, lane, 0))
            for a in range(e, e + k):
                if slot[source[a]] >= 0:
                    add_scaled(n, slope[a], work, slot[source[a]] * stride, lane, 0)
            for a in range(e, e + k):
                if slot[source[a]] >= 0:
                    own += slope[a] * lane[slot[source[a]]]
            lane[s] = variance[v] = own
            for w in range(n):
                work[s * stride + w] = lane[w]
            for w in range(n):
                work[w * stride + s] = lane[w]
        elif adjoint[v] == 0.0:  # it is only reported
            variance[v] = 0.0
            for a in range(e, e + k):
                for b in range(e, e + k):
                    if slot[source[a]] >= 0 and slot[source[b]] >= 0:
                        variance[v] += slope[a] * slope[b] * work[slot[source[a]] * stride + slot[source[b]]]
        if second_at[v] < 0:
            continue
        for a in range(k):
            sa = slot[source[e + a]]
            lane[width + a] = 2.0 * dot(n, rows, r, work, sa * stride) if s >= 0 and sa >= 0 else 0.0
        h, t, pull = second_at[v] + 0, third_at[v] + 0, adjoint[v]
        for a in range(k):
            sa = slot[source[e + a]]
            for b in range(a + 1):
                sb = slot[source[e + b]]
                ab = work[sa * stride + sb] if sa >= 0 and sb >= 0 else 0.0
                twice = 2.0 if b < a else 1.0
                if ab != 0.0:
                    tangent[v] += twice * ab * second[h]
                if sb >= 0:
                    cotangent[source[e + a]] += second[h] * lane[width + b]
                if sa >= 0 and b < a:
                    cotangent[source[e + b]] += second[h] * lane[width + a]
                for c in range(b + 1):
                    sc, bend = slot[source[e + c]], pull * third[t + c]
                    if pull == 0.0 or bend == 0.0:
                        continue
                    if ab != 0.0:
                        cotangent[source[e + c]] += twice * bend * ab
                    if c < b and sa >= 0 and sc >= 0:
                        cotangent[source[e + b]] += 2.0 * bend * work[sa * stride + sc]
                    if b < a and sb >= 0 and sc >= 0:
                        cotangent[source[e + a]] += (2.0 if c < b else 1.0) * bend * work[sb * stride + sc]
                h, t = h + 1, t + b + 1
    return 0.0
