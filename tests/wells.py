"""A model whose minima are known exactly: a fit rolls into the well nearest its start."""

import os
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sensitivity.errors import NotApplicable
from sensitivity.protocol import Fit, Parameter, Quantity


@dataclass(frozen=True)
class Wells:
    """Both the unit and its problem. Each well is (position, objective, TAC)."""

    wells: tuple = ((10.0, 50.0, 100.0),)
    start: float = 10.0
    bounds: tuple = (1.0, 20.0)
    emphasis: float = 1.0
    fault: str = ""  # "raise", "exit", "exit-once", "hang", "singular" or "nan"
    marker: str = ""  # a file that remembers an "exit-once"
    pause: float = 0.0
    name: str = "Wells"
    description: str = ""

    notes = warnings = ()
    headline = "tac"
    last_year = None
    compiled = False
    quantities = {"tac": Quantity("TAC", "kg")}
    components = {"emphasis": "Data"}

    def get(self, path):
        if path not in ("x", "x.start", "x.bounds", "emphasis", "fault"):
            raise NotApplicable(f"the unit has no {path}")
        return getattr(self, path.removeprefix("x."), None)

    def members(self, path):
        raise NotApplicable(f"the unit has no {path}")

    def inputs(self):
        return {}

    def changed(self, edits):
        return replace(self, **{path.removeprefix("x."): value for path, value in edits.items()})

    def files(self, edits=None):
        return {"unit.toml": f"# {self.changed(edits or {})}".encode()}

    def peeled(self, years):
        raise NotApplicable("it has no years")

    def problem(self):
        return self

    @property
    def key(self):
        return repr(replace(self, bounds=tuple(self.bounds), name="", description=""))

    @property
    def objective_key(self):
        return repr((self.wells, self.emphasis, self.fault))

    @property
    def parameters(self):
        return [Parameter("x", "x", np.array([self.start]), tuple(self.bounds), False)]

    def random_starts(self, count, seed):
        return [{"x": x} for x in np.linspace(*self.bounds, count).tolist()]

    def solve(self, request):
        time.sleep(self.pause)
        self._misbehave()
        start = (request.start or {}).get("x", self.start)
        position, depth, tac = min(self.wells, key=lambda well: abs(well[0] - start))
        x = min(max(position, self.bounds[0]), self.bounds[1])
        singular = self.fault == "singular"
        return Fit(
            "fc" if singular else "ok",
            "the Hessian is not positive definite" if singular else "",
            self.emphasis * (depth + (x - position) ** 2),
            1e-9 * start,  # a real search leaves a trace of where it began
            not singular,
            on_bound={} if x == position else {"x": "lower" if x > position else "upper"},
            responsible=["x"] if singular else [],
            quantities={"tac": float("nan") if self.fault == "nan" else tac * x / position},
            estimates={"x": x},
        )

    def _misbehave(self):
        if self.fault == "raise":
            raise ZeroDivisionError("no fish")
        if self.fault == "hang":
            time.sleep(600)
        if self.fault == "exit":
            os._exit(9)
        if self.fault == "exit-once" and not Path(self.marker).exists():
            Path(self.marker).touch()
            os._exit(9)
