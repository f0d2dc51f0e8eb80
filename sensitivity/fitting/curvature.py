"""An inverse Hessian that is exact when it is renewed, and learns by BFGS in between."""

import numpy as np

from sensitivity.arrays import Floats
from sensitivity.derivatives import dense
from sensitivity.derivatives.evaluator import aligned
from sensitivity.derivatives.native import library
from sensitivity.derivatives.native.kernel import LANES, padded
from sensitivity.fitting.space import View

RADIUS = 1.0  # the longest step, in large moves; longer ones jump between basins
_FLATTEST = 1e-6


class Curvature:
    """`matrix` is the inverse, among moves that keep the view's sums."""

    def __init__(self, view: View) -> None:
        self._view, size = view, view.size
        stride = padded(size) | LANES
        tables = ("matrix", "factor", "root", "inverse")
        vectors = ("lane", "y", "gradient", "next_y", "next_gradient", "lower", "upper", "step")
        store = aligned((len(tables) * size + len(vectors)) * stride).reshape(-1, stride)
        known = dict(zip(tables, store[len(vectors) :].reshape(len(tables), size, stride), strict=True))
        known |= dict(zip(vectors, store, strict=False))
        self._own = {name: array[..., :size] for name, array in known.items()}
        self._own["lower"][:], self._own["upper"][:] = view.lower, view.upper
        self.matrix = self._own["inverse"]
        self._factorise, self._invert, self._step, self._learn = (
            library.bind(kernel, {**known, "size": size, "stride": stride})
            for kernel in (dense.factorise, dense.invert, dense.newton_step, dense.learn)
        )

    def exceeds(self, hessian: Floats, least: float) -> bool:
        """Whether every curvature is above this. It costs a tenth of finding them."""
        self._own["matrix"][:] = self._view.within(hessian)
        return bool(self._factorise(least))

    def renew(self, hessian: Floats) -> bool:
        """Takes the plain inverse, unless the Hessian is not positive definite."""
        if not (self.exceeds(hessian, _FLATTEST) and self._factorise(0.0)):
            return False
        self._invert()
        if self._view.groups:
            self.matrix[:] = self._view.centred(self._view.centred(self.matrix).T)
        return True

    def root(self) -> Floats:
        """After `renew`: R, such that R R' is the inverse."""
        return self._view.centred(self._own["root"].T)

    def make_safe(self, hessian: Floats, gradient: Floats) -> None:
        """A positive inverse, whose step along each of the Hessian's directions stays within the radius."""
        if self.renew(hessian) and np.linalg.norm(self.matrix @ gradient) <= RADIUS:
            return
        curvature, directions = self._view.modes(hessian)
        floor = np.maximum(np.abs(gradient @ directions) / RADIUS, _FLATTEST)
        root = directions / np.sqrt(np.maximum(np.abs(curvature), floor))
        self.matrix[:] = root @ root.T

    def stand_at(self, y: Floats, gradient: Floats) -> None:
        self._own["y"][:], self._own["gradient"][:] = y, gradient

    def newton_step(self) -> tuple[Floats, float]:
        """From where it stands; and the step's largest element, or -1 if it crosses a bound."""
        largest = self._step()
        return self._own["step"].copy(), largest

    def move_to(self, y: Floats, gradient: Floats, least_bend: float) -> None:
        self._own["next_y"][:], self._own["next_gradient"][:] = y, gradient
        self._learn(least_bend)
