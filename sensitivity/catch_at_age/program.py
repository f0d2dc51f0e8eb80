"""The parameter map under construction: parameters, values worked out from them, and penalties.

Walks, trends, blocks and priors are rows of this map. The graph takes the map as data, so a new
structure costs no compile.
"""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from sensitivity.arrays import Floats, Ints, Mask
from sensitivity.catch_at_age import values
from sensitivity.catch_at_age.blocks import ITERATED_SD, SMALLEST_SD, Block, Default, Phase, Trend
from sensitivity.catch_at_age.checks import FaultFound
from sensitivity.catch_at_age.graph import signature as sig
from sensitivity.catch_at_age.schema import Variance
from sensitivity.files.settings import Section
from sensitivity.protocol import Parameter

Ref = int  # 0 is the number zero, above it are parameters, below it the map's rows
ZERO: Ref = 0


class Component(NamedTuple):
    path: str  # of its emphasis
    label: str
    emphasis: float


class Term(NamedTuple):
    component: Component
    log_sd: Ref
    density: int = sig.NORMAL_DENSITY


class Program:
    def __init__(self, variance: Variance, uninformed: Collection[str] = ()) -> None:
        """`uninformed` names the elements to hold at their starts, as nothing in the data bears on them."""
        self._uninformed = uninformed
        self.blocks: list[Block] = []
        self.penalties: list[tuple[Ref, Term]] = []
        self.trends: list[Trend] = []
        self.notes: list[str] = []
        self.size = 0
        self._variance = variance
        self._rows: list[tuple[int, float, tuple[tuple[Ref, float], ...]]] = []
        self._known: dict[Any, Ref] = {}

    def _row(self, kind: int, terms: Iterable[tuple[Ref, float]], constant: float = 0.0) -> Ref:
        row = (kind, constant, tuple(t for t in terms if t[0] != ZERO or kind == sig.PRODUCT))
        if kind == sig.SUM and constant == 0 and len(row[2]) <= 1 and all(w == 1 for _, w in row[2]):
            return row[2][0][0] if row[2] else ZERO
        if row not in self._known:
            self._rows.append(row)
            self._known[row] = -len(self._rows)
        return self._known[row]

    def sum(self, *terms: tuple[Ref, float], plus: float = 0.0) -> Ref:
        return self._row(sig.SUM, terms, plus)

    def exp(self, *terms: tuple[Ref, float], plus: float = 0.0) -> Ref:
        return self._row(sig.EXP, terms, plus)

    def log(self, *terms: tuple[Ref, float], plus: float = 0.0) -> Ref:
        return self._row(sig.LOG, terms, plus)

    def product(self, a: Ref, b: Ref) -> Ref:
        return self._row(sig.PRODUCT, ((a, 1), (b, 1)))

    def mean(self, refs: Sequence[Ref]) -> Ref:
        return self.sum(*((ref, 1 / len(refs)) for ref in refs))

    def penalise(self, residuals: Iterable[Ref], term: Term) -> None:
        self.penalties += [(residual, term) for residual in residuals]

    def within(self, path: str, years: Sequence[int], spans: str | None) -> Mask:
        """The years that a setting names. Naming none is no error, as a retrospective cuts years off."""
        chosen = values.within(years, spans)
        if not chosen.any():
            self.notes.append(
                f'{path} = "{spans}" names none of the years it could apply to, so it has no effect.'
            )
        return chosen

    def ignore(self, section: str, given: Section, keys: Iterable[str], why: str) -> None:
        """Notes each of these settings that the user gave in vain."""
        for key in keys:
            if key in given.model_fields_set and getattr(given, key) != type(given).model_fields[key].default:
                self.notes.append(f"{section}.{key} has no effect {why}.")

    def scalar(self, path: str, label: str, given: values.Parameter, default: Default) -> Ref:
        return self.vector(path, label, given, default, None)[0]

    def vector(
        self,
        path: str,
        label: str,
        given: values.Parameter,
        default: Default,
        labels: Sequence[object] | None,
    ) -> list[Ref]:
        names = None if labels is None else tuple(map(str, labels))
        if names == ():
            return []
        start = _start(path, given, default, names)
        bounds, start, moved = self._bounded(path, given, default, start)
        parameter = Parameter(path, label, start, bounds, given.held, names)
        phase = given.phase if given.phase and given.phase > 0 else int(default.phase)
        refs = self._add(Block(parameter, self.size, phase, default, moved))
        for i, prior in enumerate(given.prior):
            chosen = refs
            if prior.years is not None:
                if not any(name.isdigit() for name in names or ()):
                    raise FaultFound(
                        f"{path}.prior",
                        "years apply only to a parameter with a value for each year. Remove them",
                    )
                yearly = {int(k): ref for k, ref in zip(names or (), refs, strict=True) if k.isdigit()}
                named = self.within(f"{path}.prior.years", list(yearly), prior.years)
                chosen = list(compress(yearly.values(), named))
            title = f"{label} prior" + (f" {i + 1}" if len(given.prior) > 1 else "")
            component = Component(f"{path}.prior.{i}.emphasis", title, prior.emphasis)
            residuals = [self.sum((ref, 1), plus=-prior.mean) for ref in chosen]
            self.penalise(residuals, Term(component, self.sum(plus=math.log(prior.sd))))
        return refs

    def _add(self, block: Block) -> list[Ref]:
        """Elements that are held while the rest of their vector is not become plain numbers."""
        parameter = block.parameter
        kept = np.array([name not in self._uninformed for name in parameter.element_names()])
        start = parameter.start
        if not kept.any():
            parameter, kept = replace(parameter, fixed=True), ~kept
        elif not kept.all():
            start = np.where(kept, start - start[kept].mean(), 0.0) if block.default.sums_to_zero else start
            labels = tuple(compress(parameter.labels or (), kept))
            parameter = replace(parameter, start=start[kept], labels=labels)
            default = block.default._replace(start=(np.zeros(kept.size) + block.default.start)[kept].tolist())
            block = replace(block, default=default)
        self.blocks.append(replace(block, parameter=parameter))
        places = self.size + np.cumsum(kept)
        self.size += int(kept.sum())
        return [
            int(at) if k else self.sum(plus=float(x)) for at, k, x in zip(places, kept, start, strict=True)
        ]

    def unreached(self, refs: Iterable[Ref]) -> list[str]:
        """The estimated elements on which none of these values depends."""
        reached, waiting = set(), list(set(refs))
        while waiting:
            if (ref := waiting.pop()) not in reached:
                reached.add(ref)
                waiting += [source for source, weight in self._rows[-ref - 1][2] if weight] if ref < 0 else []
        return [
            name
            for block in self.blocks
            if not block.parameter.fixed
            for ref, name in enumerate(block.parameter.element_names(), block.first + 1)
            if ref not in reached
        ]

    def _bounded(
        self, path: str, given: values.Parameter, default: Default, start: Floats
    ) -> tuple[tuple[float, float], Floats, bool]:
        if given.bounds is None:
            low, high = default.bounds
            low = low if start.min() > low else start.min() - default.step
            high = high if start.max() < high else start.max() + default.step
            return (float(low), float(high)), start, False
        low, high = given.bounds
        if given.held:
            return (low, high), start, False
        if default.sums_to_zero and not low < 0 < high:
            raise FaultFound(
                f"{path}.bounds", f"{given.bounds} must have 0 inside, because these deviations sum to zero"
            )
        margin = 0.01 * (high - low)
        inside = np.where(start < low, low + margin, np.where(start > high, high - margin, start))
        outside = np.flatnonzero(inside != start)
        if outside.size and given.start is not None:
            self.notes.append(
                f"The start of {path} ({start[outside[0]]:g}) is outside its bounds "
                f"[{low:g}, {high:g}], and was moved to {inside[outside[0]]:g}."
            )
        return (low, high), inside, bool(outside.size)

    def log_sd(self, path: str, sd: values.Sd | None, may_iterate: bool = False) -> Ref:
        if sd is None:
            raise FaultFound(path, "it is missing. Add a log-scale standard deviation, such as sd = 0.1")
        if sd.value is not None:
            return self.sum(plus=math.log(sd.value))
        if sd.iterate is not None:
            if not may_iterate:
                raise FaultFound(path, "only the recruitment sd can be iterated. Give a number or a ratio")
            # The fixed point of the iteration is where the objective is stationary in this sd.
            floor = min(SMALLEST_SD, sd.iterate / 10)
            bounds = (math.log(floor), math.log(max(20.0, 2 * sd.iterate)))
            default = Default(math.log(sd.iterate), bounds, 10_000, step=0.25)
            return self.scalar(ITERATED_SD, "Recruitment sd", values.Parameter(), default)
        name, label, given = "variance.log_sigma", "Common sigma", self._variance.log_sigma
        if sd.estimate is not None:
            name, label = f"variance.log_sds.{sd.estimate}", f"Sd {sd.estimate}"
            given = self._variance.log_sds.get(sd.estimate, values.Parameter())
        if name not in self._known:
            default = Default(math.log(0.15 / (sd.ratio or 1)), (-7, 2), Phase.VARIANCE, step=0.5)
            self._known[name] = self.scalar(name, label, given, default)
        return self.sum((self._known[name], 1), plus=math.log(sd.ratio or 1))

    def positions(self, refs: Any) -> Ints:
        """Where these will stand in the graph's `values`. Call it once all parameters exist."""
        array = np.asarray(refs, dtype=np.int64)
        return np.where(array < 0, self.size - array, array)

    def graph_inputs(self) -> dict[str, Any]:
        terms = [term for _, _, row in self._rows for term in row]
        return {
            "row_kind": np.array([kind for kind, _, _ in self._rows], np.int64),
            "row_end": np.cumsum([len(row) for _, _, row in self._rows], dtype=np.int64),
            "row_constant": np.array([constant for _, constant, _ in self._rows], float),
            "term_source": self.positions([ref for ref, _ in terms]),
            "term_weight": np.array([weight for _, weight in terms], float),
        }


def _start(path: str, given: values.Parameter, default: Default, labels: tuple[str, ...] | None) -> Floats:
    start = np.zeros(len(labels or "1")) + default.start
    if labels is None and isinstance(given.start, list | dict):
        raise FaultFound(f"{path}.start", "this parameter is one number. Give a single start")
    if isinstance(given.start, dict):
        start = np.array([given.start.get(k, v) for k, v in zip(labels or (), start, strict=True)], float)
    elif isinstance(given.start, list) and labels and len(given.start) != len(labels):
        raise FaultFound(
            f"{path}.start",
            f"the list has {len(given.start)} values, but {len(labels)} are needed ({labels[0]} to "
            f'{labels[-1]}). Correct it, or give them by label, as in {{ "{labels[0]}" = 0.1 }}',
        )
    elif given.start is not None:
        start[:] = given.start
    if default.sums_to_zero and abs(start.mean()) > 1e-12:
        start -= start.mean()
    return start
