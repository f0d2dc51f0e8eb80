"""Reading and checking a unit with its own model. Nothing here runs that model."""

import hashlib
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from itertools import groupby
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from sensitivity.admb.par import labelled_blocks
from sensitivity.errors import InputError, NotApplicable, nearest, raise_all
from sensitivity.inputs.settings import TomlFile
from sensitivity.inputs.text import decode, read_bytes
from sensitivity.units.own import fields
from sensitivity.units.own.model import (
    ADMB_RESULTS,
    REQUEST_FILE,
    RESULT_FILE,
    Model,
    admb_stem,
    checked_value,
)
from sensitivity.units.own.schema import TABLES, OwnParameter, OwnSettings, Place, Program, Value

_PATH = re.compile(r"\w[\w-]*(\.\w[\w-]*)*")
# The other columns of the result tables.
_RESERVED = {"unit", "scenario", "description", "status", "reason", "minimum", "objective", "max_gradient"}
_RESERVED |= {"hits", "method", "point", "split", "notes", "sd_ratio", "hessian_ok", "on_bound"}


def declarations(
    table: Mapping[str, Any], keys: tuple[str, ...] = ()
) -> Iterator[tuple[tuple[str, ...], Any]]:
    """The keys that lead to each entry, whether its dotted path was written in quotes or not."""
    for key, inner in table.items():
        if (
            isinstance(inner, dict)
            and inner
            and all(isinstance(v, dict) for v in inner.values())
            and not inner.keys() & {"start", "at", "bounds_at", "phase_at"}
        ):
            yield from declarations(inner, (*keys, key))
        else:
            yield (*keys, key), inner


class Reader:
    def __init__(self, toml: TomlFile) -> None:
        self.toml, self.folder = toml, toml.path.parent
        self.problems: list[str] = []
        self.notes: list[str] = []
        self.files: dict[str, bytes] = {}
        self.fields: dict[str, fields.Fields] = {}
        self.labels: dict[str, tuple[str, ...] | None] = {}
        self.values: dict[str, Any] = {}
        self.digest = hashlib.sha256()
        self.settings = self._settings()

    def read(self) -> Model:
        settings = self.settings
        self._code()
        raise_all(self.problems)
        for path, parameter in settings.parameters.items():
            with self._about(f"parameters.{path}"):
                self._parameter(path, parameter)
        for table in TABLES[1:]:
            for path, entry in getattr(settings, table).items():
                with self._about(f"{table}.{path}"):
                    self._value(table, path, entry)
        self._names()
        self._admb_settings()
        raise_all(self.problems)
        for name, content in sorted(self.files.items()):
            self.digest.update(f"{name}\0{len(content)}\0".encode() + content)
        return Model(settings, self.files, self.digest.hexdigest(), self.fields, self.labels)

    @contextmanager
    def _about(self, key: str) -> Iterator[None]:
        try:
            yield
        except (InputError, NotApplicable) as error:
            self._fault(key, str(error))

    def _fault(self, key: str, text: str) -> None:
        self.problems.append(f"{self.toml.place(key)}: {key}: {text}{'' if text[-1] in '.?' else '.'}")

    def _settings(self) -> OwnSettings:
        content, seen = dict(self.toml.content), set()
        for table in (table for table in TABLES if isinstance(content.get(table), dict)):
            entries = [(".".join(keys), entry) for keys, entry in declarations(content[table])]
            for path, _ in entries:
                if not _PATH.fullmatch(path):
                    self._fault(f"{table}.{path}", "a path takes letters, digits, - and _, with dots between")
                if path in seen:
                    self._fault(f"{table}.{path}", "this path is declared twice. Keep one")
                seen.add(path)
            # A bare value is short for { value = ... }.
            content[table] = {
                path: entry if isinstance(entry, dict) or table == "parameters" else {"value": entry}
                for path, entry in entries
            }
        return replace(self.toml, content=content).validate(OwnSettings)

    def _copy(self, written: str) -> str:
        """Reads a file of the unit, and gives its name in the scratch folder."""
        path = PureWindowsPath(written)
        if path.anchor or ".." in path.parts or not path.parts:
            raise InputError(
                f'"{written}" is outside the unit\'s folder. Copy it in, and name it from there.'
            )
        name, settings = path.as_posix(), self.settings
        results = [f"{admb_stem(settings)}.{kind}" for kind in ADMB_RESULTS] if settings.is_admb else []
        if name.lower() in [own.lower() for own in (*results, REQUEST_FILE, RESULT_FILE, "unit.toml")]:
            raise InputError(
                f'"{written}" cannot be copied, since a file of that name is written for each fit and an old '
                "one could pass for new. Leave it out, or use a copy with another name."
            )
        if name not in self.files:
            self.files[name] = read_bytes(self.folder / name)
        return name

    def _code(self) -> None:
        program, python = self.settings.program, self.settings.python
        for file in self.settings.code.files:
            with self._about("program.files" if program else "python.files"):
                self._copy(file)
        if python:
            with self._about("python.file"):
                self._copy(python.file)
            self.notes.append(f"Fitting this unit runs the Python file {python.file}.")
        if program:
            with self._about("program.command"):
                self._command(program)
            self.notes.append(f"Fitting this unit runs a program: {' '.join(program.command)}")
        self.notes += [
            f"The {check} is not checked, so a fit may pass without having converged."
            for check in (name.replace("hessian", "Hessian") for name in self.settings.code.unchecked)
        ]

    def _command(self, program: Program) -> None:
        first = program.command[0]
        if any("\0" in word for word in program.command):
            raise InputError("it holds a null character. Write paths with / instead of \\.")
        if first.lower().endswith((".bat", ".cmd")):
            raise InputError(f'"{first}" needs a shell, and none is used. Name the program that it starts.')
        found = False
        for i, word in enumerate([first, f"{first}.exe", *program.command[1:]]):
            path = self.folder / PureWindowsPath(word).as_posix()
            if _is_file(path) and word not in (REQUEST_FILE, RESULT_FILE):
                found |= i < 2
                if Path(word).is_absolute():
                    self._installed(path)
                else:
                    self._copy(word)
        if found or first == "{python}":
            return
        if installed := shutil.which(first):
            self._installed(Path(installed))
        else:
            self.notes.append(
                f'The program "{first}" is not in the unit\'s folder or on the PATH, so fits on this '
                "computer will fail. Copy it in, or give its full path."
            )

    def _installed(self, path: Path) -> None:
        """A program that is not copied still decides the results, so a rebuilt one is fitted anew."""
        try:
            with path.open("rb") as file:
                self.digest.update(hashlib.file_digest(file, "sha256").digest())
        except OSError:
            self.notes.append(f"{path} cannot be read, so stored fits are kept even if it changes.")

    def _find(self, path: str, place: Place, count: int | None = None) -> Any:
        file = self._copy(place.file)
        found = fields.find(place, file, self.files[file], count)
        for other, taken in self.fields.items():
            if taken.file == file and (shared := set(taken.tokens) & set(found.tokens)):
                raise InputError(
                    f"a number on line {min(token.line for token in shared)} of {file} is also part of "
                    f"{other}. Give each its shape, or check skip."
                )
        self.fields[path] = found
        return found.numbers()

    def _parameter(self, path: str, given: OwnParameter) -> None:
        start, bounds, fixed = given.start, given.bounds, given.held
        if start is None:
            start = self._from_pin(given.name or path)
        labels = given.labels
        if isinstance(start, dict):
            labels = labels or list(start)
            if set(labels) != set(start):
                raise InputError("start and labels name different elements. Give a start for each label.")
            start = [start[label] for label in labels]
        if labels is None and isinstance(start, list):
            labels = [str(i) for i in range(1, len(start) + 1)]
        if labels is not None:
            start = start if isinstance(start, list) else [start] * len(labels)
            if not labels or not len(start) == len(labels) == len(set(labels)):
                raise InputError(f"there are {len(start)} starts for {len(set(labels))} different labels.")
        if given.bounds_at:
            if bounds is not None:
                raise InputError("give either bounds or bounds_at.")
            bounds = self._find(f"{path}.bounds", given.bounds_at, 2)
            if bounds[0] >= bounds[1]:
                raise InputError(f"the bounds in the file, {bounds}, cross. Check bounds_at.")
        if given.phase_at:
            if given.model_fields_set & {"fixed", "phase"}:
                raise InputError("the phase is read from the file. Remove fixed and phase, or phase_at.")
            phase = self._find(f"{path}.fixed", given.phase_at, 1)
            fixed = phase <= 0
            codes = {True: -1.0, False: max(1.0, abs(phase))} | {fixed: phase}
            self.fields[f"{path}.fixed"] = replace(self.fields[f"{path}.fixed"], codes=codes)
        self.labels[path] = None if labels is None else tuple(labels)
        start = (np.asarray(start, float) + 0.0).tolist()
        self.values |= {f"{path}.start": start, f"{path}.bounds": bounds, f"{path}.fixed": fixed}

    def _from_pin(self, name: str) -> Any:
        program = self.settings.program
        if not (program and program.pin):
            raise InputError("start is missing. Add it, as in start = 0.")
        if sum((given.name or path) == name for path, given in self.settings.parameters.items()) > 1:
            raise InputError(f"it is one of several parts of {name}, so it needs its own start.")
        file = self._copy(program.pin)
        blocks = labelled_blocks(decode(self.files[file], file), file)
        if name not in blocks:
            raise InputError(f'{file} has no line "# {name}:". {nearest(name, blocks)}')
        numbers = [token.number(file) for token in blocks[name]]
        return numbers if len(numbers) > 1 else numbers[0]

    def _value(self, table: str, path: str, entry: Value) -> None:
        value = entry.value
        if entry.at:
            value = self._find(path, entry.at, 1 if entry.choices else None)
        elif self.settings.is_admb:
            raise InputError(
                'ADMB reads it from a file. Replace value by at = { file = "...", after = "..." }.'
            )
        if isinstance(entry.choices, dict):
            chosen = [name for name, code in entry.choices.items() if code == value]
            if not chosen:
                raise InputError(f"the file has {value:g} there, which is the code of none of the choices.")
            value, self.fields[path] = chosen[0], replace(self.fields[path], codes=entry.choices)
        if table != "settings" and isinstance(value, str | bool):
            raise InputError("must be a number, without quotes. A choice belongs under [settings].")
        if table == "components" and (isinstance(value, list) or value < 0):
            raise InputError("an emphasis is one number, 0 or more.")
        self.values[path] = checked_value(path, entry, value, value)

    def _names(self) -> None:
        settings = self.settings
        paths = [*settings.parameters, *settings.entries]
        parents = {path[: dot.start()] for path in paths for dot in re.finditer(r"\.", path)}
        for table in TABLES:
            for path in sorted(parents.intersection(getattr(settings, table))):
                self._fault(f"{table}.{path}", "other paths begin with this one. Rename it")
        for key in settings.quantities:
            if key in _RESERVED or not re.fullmatch(r"\w[\w-]*", key):
                self._fault(
                    f"quantities.{key}",
                    "this cannot head a column of results. Use another word, and put the full name in label",
                )
        if settings.headline is not None and settings.headline not in settings.quantities:
            self._fault(
                "headline", f"it is not a quantity. {nearest(settings.headline, settings.quantities)}"
            )

    def _admb_settings(self) -> None:
        settings = self.settings
        if settings.is_admb:
            names = [name for name, _ in groupby(p.name or path for path, p in settings.parameters.items())]
            if not names or len(names) != len(set(names)):
                self._fault("parameters", "list every init_ parameter, in the order of the PARAMETER_SECTION")
            if not re.fullmatch(r"\w[\w .-]*", admb_stem(settings)):
                self._fault(
                    "program.stem", 'give the name of the .par file without its ending, as in "wfm03"'
                )
            return
        sections = [("program", settings.code, {"stem", "pin", "objective", "sd_ratio"})]
        for key, section, only_admb in [
            *sections,
            *(
                (f"quantities.{k}", q, {"rep", "std", "par", "element"})
                for k, q in settings.quantities.items()
            ),
            *((f"parameters.{k}", p, {"name"}) for k, p in settings.parameters.items()),
        ]:
            for name in sorted(section.model_fields_set & only_admb):
                self._fault(f"{key}.{name}", 'this is only for exchange = "admb". Remove it')


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # an argument too long to be a file's name
        return False
