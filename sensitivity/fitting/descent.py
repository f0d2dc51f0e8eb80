"""Dense BFGS inside bounds, begun from the true curvature."""

import math
from typing import NamedTuple

import numpy as np

from sensitivity.arrays import Floats
from sensitivity.fitting.space import View

RADIUS = 1.0  # the longest step, in large moves; longer ones jump between basins


class Point(NamedTuple):
    y: Floats
    value: float
    gradient: Floats


def at(view: View, y: Floats) -> Point:
    """The value is infinite wherever it or the gradient is not a number."""
    value, gradient = view(y)
    return Point(y, value if math.isfinite(value + gradient @ gradient) else math.inf, gradient)


def safe_inverse(curvature: Floats, directions: Floats, gradient: Floats) -> Floats:
    """A positive inverse Hessian whose step along each direction stays within the radius."""
    floor = np.maximum(np.abs(gradient @ directions) / RADIUS, 1e-6)
    root = directions / np.sqrt(np.maximum(np.abs(curvature), floor))
    return np.asarray(root @ root.T)


def bounded_step(view: View, point: Point, inverse: Floats) -> Floats:
    """The minimum of the quadratic model inside the bounds, by an active-set method."""
    newton = -(inverse @ point.gradient)
    low, high = view.lower - point.y, view.upper - point.y
    if not ((newton < low) | (newton > high)).any():
        return np.asarray(newton)
    step: Floats = np.zeros(view.size)
    side = np.where(low >= 0, -1, np.where(high <= 0, 1, 0))
    for _ in range(20):
        held = side.nonzero()[0]
        goal = newton
        push: Floats = np.zeros(0)
        if held.size:
            columns = inverse[:, held]
            corner = columns[held]
            corner.flat[:: held.size + 1] += 1e-13 * corner.diagonal() + 1e-300
            push = np.asarray(np.linalg.solve(corner, step[held] - newton[held]), float)
            goal = newton + columns @ push
            goal[held] = step[held]
        crossing = ((goal < low) | (goal > high)).nonzero()[0]
        if crossing.size:
            move = (goal - step)[crossing]
            walls = np.where(move < 0, low[crossing], high[crossing])
            reach = (walls - step[crossing]) / move
            first = int(reach.argmin())
            step = np.clip(step + reach[first] * (goal - step), low, high)
            step[crossing[first]], side[crossing[first]] = walls[first], np.sign(move[first])
            continue
        step, pulling = goal, push * side[held]
        if pulling.max(initial=0.0) <= 0:
            break
        side[held[pulling.argmax()]] = 0
    return step


def reach(view: View, y: Floats, direction: Floats) -> float:
    """How many times `direction` fits between y and the bounds."""
    room = np.where(direction > 0, view.upper - y, view.lower - y)
    return float(np.divide(room, direction, out=np.full(y.size, np.inf), where=direction != 0).min())


def moved(view: View, y: Floats, step: Floats) -> Point:
    return at(view, np.minimum(np.maximum(y + step, view.lower), view.upper))


def _line_search(view: View, point: Point, step: Floats, slope: float) -> Point | None:
    longest = RADIUS / np.abs(step).max()
    length = min(1.0, longest)
    for attempt in range(25):  # noqa: B007
        trial = moved(view, point.y, length * step)
        rise = trial.value - point.value
        if rise <= 1e-4 * length * slope:
            break
        best = -slope * length**2 / (2 * (rise - slope * length))
        length = min(max(best, 0.1 * length), 0.5 * length)
    else:
        return None
    while attempt == 0 and trial.gradient @ step < 0.7 * slope:  # still steep: go further
        further = min(4 * length, longest, reach(view, point.y, step))
        if further < 1.2 * length or not (beyond := moved(view, point.y, further * step)).value < trial.value:
            break
        length, trial = further, beyond
    return trial


def descend(
    view: View, point: Point, inverse: Floats, tolerance: float, iterations: int
) -> tuple[Point, bool]:
    """Steps until the predicted gain is below `tolerance`; says whether that was reached."""
    left, right = np.empty((2, view.size)), np.empty((2, view.size))
    update = np.empty_like(inverse)
    for _ in range(iterations):
        step = bounded_step(view, point, inverse)
        slope = float(point.gradient @ step)
        if not -slope > tolerance:
            return point, True
        trial = _line_search(view, point, step, slope)
        if trial is None:
            return point, True
        s, change = trial.y - point.y, trial.gradient - point.gradient
        point, bend = trial, float(s @ change)
        if bend > 1e-10 * -slope:
            mapped = inverse @ change
            left[0] = right[1] = s
            left[1] = right[0] = (0.5 * (1 + (change @ mapped) / bend) * s - mapped) / bend
            inverse += np.matmul(left.T, right, out=update)
    view.check_time()
    return point, False
