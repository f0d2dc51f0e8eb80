"""Kernels for the optimiser's symmetric matrices. Their rows, and all vectors, are padded with zeros."""

from sensitivity.arrays import Floats
from sensitivity.derivatives.native.kernel import add_scaled, dot, kernel


@kernel
def factorise(size: int, stride: int, matrix: Floats, factor: Floats, lane: Floats, shift: float) -> float:
    """The Cholesky factor of `matrix` less `shift` on its diagonal. Returns 0 if there is none."""
    for i in range(size):
        row = i * stride
        for j in range(stride):
            factor[row + j] = 0.0
        for j in range(i):
            factor[row + j] = (matrix[row + j] - dot(j, factor, row, factor, j * stride)) * lane[j]
        pivot = matrix[row + i] - shift - dot(i, factor, row, factor, row)
        if not pivot > 0.0:
            return 0.0
        lane[i] = 1.0 / pivot**0.5  # the diagonal is kept apart, so that `dot` may run past it
    return 1.0


@kernel
def invert(size: int, stride: int, factor: Floats, lane: Floats, root: Floats, inverse: Floats) -> float:
    """After `factorise`: the factor's inverse as `root`, and the matrix's as `inverse`."""
    for i in range(size):
        row = i * stride
        for j in range(stride):
            root[row + j] = inverse[row + j] = 0.0
        for j in range(i):
            add_scaled(j + 1, -lane[i] * factor[row + j], root, j * stride, root, row)
        root[row + i] = lane[i]
    for i in range(size):
        for k in range(i, size):
            add_scaled(i + 1, root[k * stride + i], root, k * stride, inverse, i * stride)
    for i in range(size):
        for j in range(i):
            inverse[j * stride + i] = inverse[i * stride + j]
    return 0.0


@kernel
def newton_step(
    size: int, stride: int, inverse: Floats, y: Floats, gradient: Floats, lower: Floats, upper: Floats, step: Floats
) -> float:  # fmt: skip
    """Returns its largest element, or -1 if it would cross a bound."""
    largest, crosses = 0.0, False
    for i in range(size):
        step[i] = -dot(size, inverse, i * stride, gradient, 0)
        largest = max(largest, abs(step[i]))
        crosses |= step[i] < lower[i] - y[i] or step[i] > upper[i] - y[i]
    return -1.0 if crosses else largest


@kernel
def learn(
    size: int, stride: int, inverse: Floats, y: Floats, gradient: Floats, next_y: Floats, next_gradient: Floats,
    lane: Floats, least: float,
) -> float:  # fmt: skip
    """Moves to the next point, with the BFGS update if the objective bent by more than `least` on the way."""
    for i in range(size):
        y[i], gradient[i] = next_y[i] - y[i], next_gradient[i] - gradient[i]
    bend = dot(size, y, 0, gradient, 0)
    if bend > least:
        for i in range(size):
            lane[i] = dot(size, inverse, i * stride, gradient, 0)
        along = 0.5 * (1.0 + dot(size, lane, 0, gradient, 0) / bend)
        for i in range(size):
            lane[i] = (along * y[i] - lane[i]) / bend
        for i in range(size):
            add_scaled(size, y[i], lane, 0, inverse, i * stride)
            add_scaled(size, lane[i], y, 0, inverse, i * stride)
    for i in range(size):
        y[i], gradient[i] = next_y[i], next_gradient[i]
    return 0.0
