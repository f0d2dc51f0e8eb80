"""The analyst's model ready to fit. It carries its files, since a worker may share no disk."""

import hashlib
import json
import math
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from sensitivity.errors import InputError, NotApplicable, SetupError
from sensitivity.files.disk import source_hash
from sensitivity.fitting.sampling import latin_hypercube
from sensitivity.own_models import fields, process, python, results
from sensitivity.own_models.admb import program as admb
from sensitivity.own_models.model import REQUEST_FILE, RESULT_FILE, Model
from sensitivity.protocol import Estimates, Fit, Parameter, Request, flatten

DEFAULT_SECONDS = 3600.0
_OFF_BOUND = 1e-4  # of the range


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()


@dataclass(frozen=True, eq=False)
class OwnProblem:
    model: Model
    values: Mapping[str, Any]
    compiled = False

    @cached_property
    def parameters(self) -> list[Parameter]:
        found = []
        for path, given in self.model.settings.parameters.items():
            start, fixed = np.atleast_1d(self.values[f"{path}.start"]), self.values[f"{path}.fixed"]
            low, high = self.values[f"{path}.bounds"] or (-math.inf, math.inf)
            if not fixed and math.isfinite(low):
                margin = 0.01 * (high - low)
                start = np.where(start < low, low + margin, np.where(start > high, high - margin, start))
            found.append(
                Parameter(path, given.label or path, start, (low, high), fixed, self.model.labels[path])
            )
        return found

    @property
    def notes(self) -> list[str]:
        return [
            f"The start of {p.path} ({declared[i]:g}) is outside its bounds "
            f"[{p.bounds[0]:g}, {p.bounds[1]:g}], and was moved to {p.start[i]:g}."
            for p in self.parameters
            for declared in [np.atleast_1d(self.values[f"{p.path}.start"])]
            for i in np.flatnonzero(declared != p.start)[:1]
        ]

    @property
    def components(self) -> dict[str, str]:
        declared = self.model.settings.components
        return {path: entry.label or path.removesuffix(".emphasis") for path, entry in declared.items()}

    @property
    def time_limit(self) -> float:
        return self.model.settings.code.time_limit or DEFAULT_SECONDS

    @cached_property
    def objective_key(self) -> str:
        settings = self.model.settings
        code = settings.code.model_dump(exclude={"time_limit"})
        outputs = {key: q.model_dump(exclude={"label", "unit"}) for key, q in settings.quantities.items()}
        entries = {path: self.values[path] for path in settings.entries}
        held = [(p.path, p.labels, p.fixed and p.start.tolist()) for p in self.parameters]
        places = {path: [where.file, where.tokens, where.codes] for path, where in self.model.fields.items()}
        return _digest(self.model.digest, code, outputs, entries, held, places)

    @cached_property
    def key(self) -> str:
        declared = self.model.settings.parameters.values()
        searches = [(p.start.tolist(), p.bounds) for p in self.parameters if not p.fixed]
        order = [(given.name, given.phase) for given in declared]
        return _digest(source_hash("files/admb", "own_models"), self.objective_key, searches, order)

    def random_starts(self, count: int, seed: int) -> list[Estimates]:
        """Draws the parameters that have a `search` range; if none has, every bounded scalar."""
        declared, free = self.model.settings.parameters, [p for p in self.parameters if not p.fixed]
        ranges = {p.path: tuple(declared[p.path].search or ()) for p in free if declared[p.path].search}
        ranges = ranges or {p.path: p.bounds for p in free if p.labels is None and math.isfinite(p.bounds[0])}
        drawn = [p for p in free if p.path in ranges]
        if not drawn:
            return []
        shares = iter(latin_hypercube(count, sum(p.start.size for p in drawn), seed).T)
        starts: list[Estimates] = [{} for _ in range(count)]
        for p in drawn:
            low, high = np.clip(ranges[p.path], *p.bounds)
            columns = [low + (high - low) * (0.02 + 0.96 * next(shares)) for _ in p.start]
            for start, row in zip(starts, np.transpose(columns).tolist(), strict=True):
                start[p.path] = row[0] if p.labels is None else dict(zip(p.labels, row, strict=True))
        return starts

    def message(self, request: Request) -> dict[str, Any]:
        """What the model is asked to do: the content of request.json."""
        settings, given, parameters = self.model.settings, flatten(request.start or {}), {}
        for p in self.parameters:
            names = p.element_names()
            fixed = [p.fixed or name in request.hold for name in names]
            low, high = p.bounds
            # ADMB's bounds flatten the objective at their edge, so a start right on one cannot leave it.
            inset = _OFF_BOUND * (high - low) if settings.is_admb and math.isfinite(low) else 0.0
            moved = {
                n: np.clip(given[n], low + inset, high - inset) for n in names if n in given and not p.fixed
            }
            start = [
                float(request.hold.get(name, moved.get(name, value)))
                for name, value in zip(names, p.start, strict=True)
            ]
            lower, upper = self.values[f"{p.path}.bounds"] or (None, None)
            parameters[p.path] = {
                "start": start if p.labels else start[0],
                "fixed": fixed if p.labels else fixed[0],
                "lower": lower,
                "upper": upper,
                "phase": max(1, settings.parameters[p.path].phase or 1),
                "labels": p.labels and list(p.labels),
            }
        return {
            "format": 1,
            "parameters": parameters,
            "inputs": {path: self.values[path] for path in settings.inputs},
            "emphases": {path: self.values[path] for path in settings.components},
            "settings": {path: self.values[path] for path in settings.settings},
            "phased": request.phased,
            "details": request.details,
        }

    def solve(self, request: Request) -> Fit:
        message = self.message(request)
        try:
            files = self._files(message)
        except NotApplicable as reason:
            return Fit("na", str(reason))
        with tempfile.TemporaryDirectory(prefix="sensitivity-", ignore_cleanup_errors=True) as scratch:
            folder = Path(scratch)
            try:
                for name, content in files.items():
                    (folder / name).parent.mkdir(parents=True, exist_ok=True)
                    (folder / name).write_bytes(content)
                    (folder / name).chmod(0o700)  # any of them may be a program that another starts
            except OSError as error:
                raise SetupError(
                    f"{folder}: the model's files cannot be copied there ({error.strerror}). Free some "
                    "space, or set TMPDIR to another folder."
                ) from None
            ended = self._run(folder, message, request)
            fit = self._judged(folder, message, ended)
        return replace(fit, details=fit.details | {"log": ended.log}) if ended.log else fit

    def _files(self, message: Mapping[str, Any]) -> dict[str, bytes]:
        model, values = self.model, dict(self.values)
        for path, asked in message["parameters"].items():
            if model.settings.is_admb or f"{path}.fixed" in model.fields:
                if np.any(asked["fixed"]) != np.all(asked["fixed"]):
                    raise NotApplicable(f"the program cannot hold one element of {path} and fit the rest")
                held = f"{path}.fixed"
                values[held] = model.checked(held, bool(np.all(asked["fixed"])), values[held])
        files = fields.written(model.files, model.fields, values)
        if model.settings.is_admb:
            return admb.with_starts(files, model.settings, message)
        return files | ({REQUEST_FILE: json.dumps(message).encode()} if model.settings.program else {})

    def _run(self, folder: Path, message: Mapping[str, Any], request: Request) -> process.Ended:
        settings = self.model.settings
        if settings.python:
            return python.call(folder, settings.python, self.model.pickled, message, request.seconds)
        assert settings.program is not None
        return process.run(folder, settings.program.command, request.seconds)

    def _judged(self, folder: Path, message: Mapping[str, Any], ended: process.Ended) -> Fit:
        settings = self.model.settings
        if ended.failure and not (settings.is_admb and admb.stopped_at_hessian(ended)):
            return Fit("fc", ended.failure, interrupted=True)
        try:
            if settings.is_admb:
                result = admb.read_result(folder, settings, message, ended.log)
            else:
                result = ended.result if settings.python else results.read_json(folder / RESULT_FILE)
            return results.judge(result, settings, message, self.parameters)
        except InputError as error:
            # Not stored for good: the program may have failed for a passing reason, such as a full disk.
            return Fit("fc", str(error).rstrip("."), interrupted=True)
