"""The exchange with an ADMB executable: starts go into a .pin, and results come from its own files."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from sensitivity.errors import InputError, nearest
from sensitivity.files.admb.par import Par, read_par, write_pin
from sensitivity.files.admb.rep import read_rep
from sensitivity.files.admb.std import Estimate, read_std
from sensitivity.files.text import decode, read_bytes
from sensitivity.own_models.model import admb_stem
from sensitivity.own_models.process import Ended
from sensitivity.own_models.schema import OwnSettings, Source

_COARSE = 0.002  # minima are told apart by 0.01 in the objective
_BAD_HESSIAN = "Hessian does not appear to be positive definite"
_OTHER_STARTS = "makes ADMB ignore the .pin that is written for each fit, so every start would be the same"
_OPTIONS = {
    "-ainp": f"{_OTHER_STARTS}. Remove it, and name that file in program.pin",
    "-binp": f"{_OTHER_STARTS}. Remove it",
    "-wd": "sends ADMB out of the fit's own folder. Remove it",
    "-noest": "stops ADMB from fitting. Remove it",
}


def faults(settings: OwnSettings, files: Iterable[str]) -> Iterator[tuple[str, str]]:
    """The key and a sentence for whatever would make ADMB's results mean something else."""
    assert settings.program is not None
    for word in settings.program.command[1:]:
        if word in _OPTIONS:
            yield "program.command", f"{word} {_OPTIONS[word]}"
        if word in ("-nohess", "-est") and "hessian" not in settings.code.unchecked:
            yield "program.command", f'{word} skips the Hessian. Remove it, or set unchecked = ["hessian"]'
    stem = admb_stem(settings)
    if f"{stem}.bin".lower() in map(str.lower, files):
        yield "program.files", f"{stem}.bin {_OTHER_STARTS}. Leave it out"
    names = [name for name, _ in groupby(p.name or path for path, p in settings.parameters.items())]
    if not names or len(names) != len(set(names)):
        yield "parameters", "list every init_ parameter, in the order of the PARAMETER_SECTION"
    if not re.fullmatch(r"\w[\w .-]*", stem):
        yield "program.stem", 'give the name of the .par file without its ending, as in "wfm03"'


def _starts(settings: OwnSettings, message: Mapping[str, Any]) -> dict[str, list[float]]:
    starts: dict[str, list[float]] = {}
    for path, asked in message["parameters"].items():
        starts.setdefault(settings.parameters[path].name or path, []).extend(np.ravel(asked["start"]))
    return starts


def with_starts(
    files: Mapping[str, bytes], settings: OwnSettings, message: Mapping[str, Any]
) -> dict[str, bytes]:
    pin = f"{admb_stem(settings)}.pin"
    others = {name: content for name, content in files.items() if name.lower() != pin.lower()}
    # Older releases of ADMB look for the name in lower case.
    return others | dict.fromkeys((pin, pin.lower()), write_pin(_starts(settings, message)).encode())


def stopped_at_hessian(ended: Ended) -> bool:
    """ADMB may end with an error at a bad Hessian, after writing its estimates and report."""
    return ended.status == 1 and "positive definite" in ended.log[-2000:]


class _Outputs:
    def __init__(self, folder: Path, stem: str) -> None:
        self.stem = stem
        self._files = {path.name.lower(): path for path in folder.iterdir()}
        self.par = read_par(self._text("par"), f"{stem}.par")
        has_std = (path := self._files.get(f"{stem}.std".lower())) and path.stat().st_size > 0
        self.std = read_std(self._text("std"), f"{stem}.std") if has_std else {}

    def _text(self, kind: str) -> str:
        name = f"{self.stem}.{kind}"
        if name.lower() not in self._files:
            raise InputError(f"the program wrote no {name}. Check its log, and program.stem.")
        return decode(read_bytes(self._files[name.lower()]), name)

    def number(self, source: Source, label: str) -> float:
        """`label` is looked up in the .rep if the source names nothing else."""
        if name := source.std or source.par:
            kind = "std" if source.std else "par"
            found = {k: [e.value for e in v] for k, v in self.std.items()} if source.std else self.par.values
            if not found:
                return math.nan
            if name not in found:
                raise InputError(f'{self.stem}.{kind} has no "{name}". {nearest(name, found)}')
            values = found[name]
        else:
            name, kind = source.rep or label, "rep"
            values = read_rep(self._text("rep"), f"{self.stem}.rep").values(name)
        if (source.element is None and len(values) > 1) or abs(source.element or 1) > len(values):
            raise InputError(
                f'"{name}" in {self.stem}.{kind} has {len(values)} numbers. Choose one with element, '
                "counting from 1, or back from -1 for the last."
            )
        return _pick(values, source)


def _pick(values: list[Any], source: Source) -> Any:
    element = source.element or 1
    return values[element - 1 if element > 0 else element]


def read_result(folder: Path, settings: OwnSettings, message: Mapping[str, Any], log: str) -> dict[str, Any]:
    """The results in the form that a program would give them in result.json."""
    program, outputs = settings.program, _Outputs(folder, admb_stem(settings))
    assert program is not None
    par, std = outputs.par, outputs.std
    _check_parameters(par, _starts(settings, message), message, f"{outputs.stem}.par")
    numbers = iter(value for values in par.values.values() for value in values)
    estimates = {
        path: [next(numbers) for _ in asked["labels"]] if asked["labels"] else next(numbers)
        for path, asked in message["parameters"].items()
    }
    every_error = [estimate.standard_error for row in std.values() for estimate in row]
    result = {
        "objective": outputs.number(program.objective, "objective") if program.objective else par.objective,
        "max_gradient": par.max_gradient,
        "hessian_ok": bool(std)
        and _BAD_HESSIAN not in log
        and all(map(math.isfinite, every_error[: par.estimated])),
        "estimates": estimates,
        "quantities": {key: outputs.number(source, key) for key, source in settings.quantities.items()},
        "standard_errors": _standard_errors(std, settings, message),
    }
    if program.sd_ratio:
        result["sd_ratio"] = outputs.number(program.sd_ratio, "sd_ratio")
    if not program.objective and par.objective_step > _COARSE:
        result["notes"] = [
            f"The .par file gives the objective only to {par.objective_step:g}, which is too coarse to tell "
            "close minima apart. Write it to the report with more digits, and name it in program.objective."
        ]
    return result


def _check_parameters(
    par: Par, starts: Mapping[str, list[float]], message: Mapping[str, Any], name: str
) -> None:
    """ADMB takes a .pin by position, so a wrong list would start each parameter from another's value."""
    declared, written = ([f"{k} ({len(v)})" for k, v in side.items()] for side in (starts, par.values))
    for ours, theirs in zip([*declared, "nothing more"], [*written, "nothing more"], strict=False):
        if ours != theirs:
            raise InputError(
                f"the unit lists {ours} where {name} has {theirs}. List every init_ parameter in the order "
                "of the PARAMETER_SECTION, with its name and number of elements."
            )
    free = sum(int(np.sum(np.logical_not(asked["fixed"]))) for asked in message["parameters"].values())
    if free != par.estimated:
        raise InputError(
            f"the unit has {free} estimated parameters but {name} has {par.estimated}. Set fixed = true on "
            "those, and only those, with a negative phase."
        )


def _standard_errors(
    std: Mapping[str, list[Estimate]], settings: OwnSettings, message: Mapping[str, Any]
) -> dict[str, float]:
    errors = {
        key: _pick(std[source.std], source).standard_error
        for key, source in settings.quantities.items()
        if source.std and source.std in std
    }
    # The estimated parameters come first in the file, in order.
    rows = (estimate for row in std.values() for estimate in row)
    for path, asked in message["parameters"].items():
        names = [f"{path}[{label}]" for label in asked["labels"]] if asked["labels"] else [path]
        if not np.all(asked["fixed"]):
            errors |= {name: row.standard_error for name, row in zip(names, rows, strict=False)}
    return errors
