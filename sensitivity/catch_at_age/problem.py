"""A catch-at-age unit ready to fit, and the fit itself."""

import hashlib
import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sensitivity.arrays import Floats
from sensitivity.catch_at_age import holding, starts
from sensitivity.catch_at_age.blocks import ITERATED_SD, Block, Trend
from sensitivity.catch_at_age.evaluator import Evaluator
from sensitivity.catch_at_age.outputs import Outputs, State
from sensitivity.catch_at_age.uncertainty import standard_errors
from sensitivity.derivatives.tape import Recording
from sensitivity.files.disk import model_hash
from sensitivity.fitting import checks, search
from sensitivity.fitting.space import OutOfTime, Space
from sensitivity.protocol import (
    GRADIENT_LIMIT,
    SD_RATIO_LIMITS,
    Estimates,
    Fit,
    Parameter,
    Request,
    flatten,
    name_elements,
)


def _digest(*parts: Any) -> str:
    digest = hashlib.sha256()

    def add(part: Any) -> None:
        if isinstance(part, np.ndarray):
            digest.update(repr(part.shape).encode() + (part + 0).tobytes())
        elif isinstance(part, Mapping):
            for item in part.items():
                add(item[0])
                add(item[1])
        elif is_dataclass(part):
            for field in fields(part):
                add(getattr(part, field.name))
        else:
            digest.update(repr(part).encode())

    for part in parts:
        add(part)
    return digest.hexdigest()


@dataclass(frozen=True, eq=False)
class CatchAtAge:
    tape: Recording
    inputs: Mapping[str, Any]  # data for the outputs; an array named `*_at` holds nodes of the tape
    blocks: tuple[Block, ...]
    trends: tuple[Trend, ...]
    outputs: Outputs
    components: Mapping[str, str]
    notes: Sequence[str]
    compiled = True

    @property
    def parameters(self) -> list[Parameter]:
        return [block.parameter for block in self.blocks if block.parameter.path != ITERATED_SD]

    @cached_property
    def objective_key(self) -> str:
        held = [b.parameter.start if b.parameter.fixed else b.parameter.path for b in self.blocks]
        return _digest(self.tape, *self.inputs.values(), self.outputs, *held)

    @cached_property
    def key(self) -> str:
        free = [b for b in self.blocks if not b.parameter.fixed]
        searches = [part for b in free for part in (b.parameter, b.phase, b.default.step)]
        return _digest(model_hash(), self.objective_key, *searches)

    @property
    def names(self) -> list[str]:
        return [name for block in self.blocks for name in block.parameter.element_names()]

    def evaluator(self) -> Evaluator:
        return Evaluator(self.tape, self.inputs)

    def estimates(self, x: Floats) -> Estimates:
        found: Estimates = {}
        for block in self.blocks:
            labels, values = block.parameter.labels, x[block.span].tolist()
            found[block.parameter.path] = (
                values[0] if labels is None else dict(zip(labels, values, strict=True))
            )
        return found

    def space(self, request: Request | None = None) -> Space:
        request = request or Request()
        sizes = [block.parameter.start.size for block in self.blocks]

        def each(values: Sequence[Any]) -> Any:
            return np.repeat(values, sizes)

        start = np.concatenate([block.parameter.start for block in self.blocks])
        free = each([not block.parameter.fixed for block in self.blocks])
        if request.start or request.hold:
            given = flatten(request.start or {})
            for i, name in enumerate(self.names):
                if name in request.hold:
                    start[i], free[i] = request.hold[name], False
                elif free[i]:
                    start[i] = given.get(name, start[i])
        spans = {block.parameter.path: block.span for block in self.blocks}
        return Space(
            start,
            each([float(block.parameter.bounds[0]) for block in self.blocks]),
            each([float(block.parameter.bounds[1]) for block in self.blocks]),
            each([block.default.step for block in self.blocks]),
            each([block.phase for block in self.blocks]),
            free,
            each([i if block.default.sums_to_zero else -1 for i, block in enumerate(self.blocks)]),
            each([block.default.may_vanish for block in self.blocks]),
            each([block.parameter.path == ITERATED_SD for block in self.blocks]),
            tuple(range(start.size)[spans.get("population.deviations", slice(0))]),
            spans["population.log_scale"].start,
        )

    def random_starts(self, count: int, seed: int) -> list[Estimates]:
        return [self.estimates(x) for x in starts.draw(self.blocks, self.trends, count, seed)]

    def solve(self, request: Request) -> Fit:
        evaluate, space = self.evaluator(), self.space(request)
        with np.errstate(all="ignore"):
            try:
                end, notes = self._search(evaluate, space, request)
                objective = evaluate
                if request.target and end.hessian is not None:
                    end, objective = self._held(evaluate, space, end, request)
            except holding.Unheld as why:
                return Fit("fc", str(why))
            except OutOfTime:
                return Fit(
                    "fc", f"the fit ran past its time limit of {request.seconds:g} s", interrupted=True
                )
            state = evaluate.details(end.x)
            components = self.outputs.components(self.inputs, state)
            if end.hessian is None:
                broken = [label for label, value in components.items() if not math.isfinite(value)]
                where = f" ({', '.join(broken)})" if broken else ""
                return Fit("fc", f"the objective or its gradient is not finite at the start values{where}")
            examined = checks.examine(objective, space, end)
            fit = self._judged(end, examined, space, state)
            if fit.ok and fit.quantities["tac"] == 0:
                notes.append(self._why_no_harvest(fit))
            fit = replace(fit, components=components, estimates=self.estimates(end.x), notes=notes)
            if request.details:
                fit = replace(fit, details=self.outputs.details(self.inputs, state))
            if request.details and fit.ok and not request.target:
                # Parameters on a bound, and an iterated sd, are taken as known.
                axes = checks.covariance_root(evaluate, space, end)
                errors, series = standard_errors(evaluate, self.outputs, self.names, end.x, axes)
                fit = replace(fit, details=fit.details | {"series_errors": series}, standard_errors=errors)
        return fit

    def _search(self, evaluate: Evaluator, space: Space, request: Request) -> tuple[search.End, list[str]]:
        """A start so wild that a catch underflows gives no slope to follow, so it is first reined in."""
        deadline = time.monotonic() + request.seconds
        end = search.minimise(evaluate, space, request.phased, deadline)
        if end.hessian is not None:
            return end, []
        start = np.where(space.free, starts.nearest_plausible(self.blocks, space.start), space.start)
        moved = [name for name, a, b in zip(self.names, start, space.start, strict=True) if a != b]
        note = f"The objective is not finite at the start values, so the search began from plausible ones for {name_elements(moved)}."
        return search.minimise(evaluate, replace(space, start=start), request.phased, deadline), [note]

    def _held(
        self, evaluate: Evaluator, space: Space, end: search.End, request: Request
    ) -> tuple[search.End, Evaluator]:
        """The end with the request's target met, and the penalised objective that it is a minimum of."""
        assert request.target is not None
        hold, deadline = (
            holding.Hold(self.tape, self.outputs, *request.target),
            time.monotonic() + request.seconds,
        )
        values = evaluate.values(end.x)
        for _ in range(holding.ROUNDS):
            penalised, before = Evaluator(hold.penalised(values), self.inputs), end.x
            end = search.minimise(penalised, replace(space, start=end.x), False, deadline)
            values = penalised.values(end.x)
            if (
                end.hessian is not None
                and abs(hold.gap(values)) < 1e-5
                and np.abs((end.x - before) / space.step).max() < 0.02
            ):
                return end._replace(value=evaluate(end.x)[0]), penalised
        raise holding.Unheld(f"{request.target[0]} could not be held at {request.target[1]:g}")

    def _why_no_harvest(self, fit: Fit) -> str:
        if not any(fit.quantities[f"f_{key}"] for key in self.outputs.fleets):
            return "The TAC is 0, and no fleet fished in the years that the projection averages."
        return "The TAC is 0: natural mortality alone, with any lamprey, leaves no room under the limits in [projection]."

    def _sd_ratio(self, state: State) -> float:
        """The recruitment sd that went in, over the one that the residuals show."""
        own = self.outputs.component_of_term == list(self.components).index("recruitment.emphasis")
        terms = own[: len(state["residuals"])]
        standardised = state["residuals"][terms] / np.exp(state["values"][self.inputs["log_sd_at"][terms]])
        return 1 / max(1e-12, math.sqrt(float(np.mean(standardised**2))))

    def _judged(self, end: search.End, examined: checks.Examination, space: Space, state: State) -> Fit:
        names, failures, responsible = self.names, [], []
        if not examined.max_gradient < GRADIENT_LIMIT:
            steep = [names[i] for i in examined.steep]
            failures.append(
                f"the largest gradient is {examined.max_gradient:.3g}, not below {GRADIENT_LIMIT} ({name_elements(steep)})"
            )
            responsible += steep
        if not examined.positive_definite:
            weak = [names[i] for i in examined.weak]
            cause = "the objective curves downwards along" if examined.saddle else "the data cannot identify"
            failures.append(f"the Hessian is not positive definite: {cause} {name_elements(weak)}")
            responsible += weak
        ratio = self._sd_ratio(state) if (space.iterated & space.free).any() else None
        if ratio is not None:
            collapsed = bool((end.x <= space.lower)[space.iterated].any())
            if collapsed or not SD_RATIO_LIMITS[0] <= ratio <= SD_RATIO_LIMITS[1]:
                what = "collapsed towards zero" if collapsed else "did not settle"
                failures.insert(
                    0,
                    f"the recruitment sd {what} (the ratio of input to fitted sd is {ratio:.3g}, outside 0.98-1.02)",
                )
                responsible.insert(0, "recruitment.sd")
        quantities = self.outputs.quantities(self.inputs, state)
        if not failures and (undefined := [k for k, v in quantities.items() if not math.isfinite(v)]):
            failures.append(f"the projection gives no value for {', '.join(undefined)}")
        on_bound = {names[i]: side for i, side in examined.on_bound.items()}
        mean_biomass, harvest_share = self.outputs.size(state)
        if failures and on_bound:
            failures.append(f"on a bound: {name_elements(list(on_bound))}")
        return Fit(
            "fc" if failures else "ok",
            "; ".join(failures),
            end.value,
            examined.max_gradient,
            examined.positive_definite,
            ratio,
            on_bound,
            list(dict.fromkeys(responsible)),
            {k: v for k, v in quantities.items() if math.isfinite(v)},
            mean_biomass=mean_biomass if math.isfinite(mean_biomass) else None,
            largest_harvest_share=harvest_share if math.isfinite(harvest_share) else None,
            scale_on_bound=on_bound.get("population.log_scale") == "upper",
        )
