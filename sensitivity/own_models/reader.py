"""Reading and checking a unit with its own model. Nothing here runs that model."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from sensitivity.errors import InputError, NotApplicable, nearest, raise_all
from sensitivity.files.admb.par import labelled_blocks
from sensitivity.files.settings import TomlFile
from sensitivity.files.text import decode
from sensitivity.own_models import fields
from sensitivity.own_models.admb import program as admb
from sensitivity.own_models.files import Files
from sensitivity.own_models.model import Model, checked_value
from sensitivity.own_models.schema import TABLES, OwnParameter, OwnSettings, Place, Value

_PATH = re.compile(r"\w[\w-]*(\.\w[\w-]*)*")
# The other columns of the result tables.
_RESERVED = {"unit", "scenario", "description", "status", "reason", "minimum", "objective", "max_gradient"}
_RESERVED |= {"hits", "method", "point", "split", "notes", "sd_ratio", "hessian_ok", "on_bound"}
_RESERVED |= {"log", "verdict", "reasons", "kind", "scenarios", "responsible"}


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
    def __init__(self, toml: TomlFile, pickled: bytes | None = None) -> None:
        self.toml, self.pickled = toml, pickled
        self.problems: list[str] = []
        self.notes: list[str] = []
        self.fields: dict[str, fields.Fields] = {}
        self.labels: dict[str, tuple[str, ...] | None] = {}
        self.values: dict[str, Any] = {}
        self.settings = self._settings()
        self.files = Files(toml.path.parent, self.settings)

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
        self.notes += self.toml.notes
        self._names()
        self._admb_settings()
        raise_all(self.problems)
        return Model(
            settings, self.files.contents, self.files.digest(), self.fields, self.labels, self.pickled
        )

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

    def _code(self) -> None:
        program, python, files = self.settings.program, self.settings.python, self.files
        for pattern in self.settings.code.files:
            with self._about("program.files" if program else "python.files"):
                files.add_all(pattern)
        if python and python.file:
            with self._about("python.file"):
                files.add_python(python.file)
            self.notes.append(f"Fitting this unit runs the Python file {python.file}.")
        elif python and not self.pickled:
            self._fault(
                "python.file",
                'it is missing. Name the file that defines the model, as in file = "model.py". The copy of a '
                "unit made by own_unit() has none",
            )
        if program:
            with self._about("program.command"):
                self.notes += files.add_command(program.command)
            self.notes.append(f"Fitting this unit runs a program: {' '.join(program.command)}")
        self.notes += [
            f"The {check} is not checked, so a fit may pass without having converged."
            for check in (name.replace("hessian", "Hessian") for name in self.settings.code.unchecked)
        ]

    def _find(self, path: str, place: Place, count: int | None = None) -> Any:
        file = self.files.add(place.file)
        found = fields.find(place, file, self.files.contents[file], count)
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
            start = self._from_pin(path, given)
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
            fixed = phase < 0  # ADMB estimates a parameter of phase 0
            codes = {True: -1.0, False: max(1.0, abs(phase))} | {fixed: phase}
            self.fields[f"{path}.fixed"] = replace(self.fields[f"{path}.fixed"], codes=codes)
        self.labels[path] = None if labels is None else tuple(labels)
        start = (np.asarray(start, float) + 0.0).tolist()
        self.values |= {f"{path}.start": start, f"{path}.bounds": bounds, f"{path}.fixed": fixed}

    def _from_pin(self, path: str, given: OwnParameter) -> Any:
        """The parts of one ADMB parameter take its numbers in turn: one each, or one for each label."""
        program, name = self.settings.program, given.name or path
        if not (program and program.pin):
            raise InputError("start is missing. Add it, as in start = 0.")
        file = self.files.add(program.pin)
        blocks = labelled_blocks(decode(self.files.contents[file], file), file)
        if name not in blocks:
            hint = nearest(name, blocks) if blocks else "Use a copy of a .par file, which names them all."
            raise InputError(f'{file} has no line "# {name}:". {hint}')
        # ADMB reads a .pin by position, so these would not be the starts of the analyst's own runs.
        declared = list(dict.fromkeys(part.name or key for key, part in self.settings.parameters.items()))
        there = [key for key in blocks if key in declared].index(name)
        if there != [key for key in declared if key in blocks].index(name):
            raise InputError(
                f"{file} has it in another place. Put both in the order of the PARAMETER_SECTION."
            )
        numbers = [token.number(file) for token in blocks[name]]
        sizes = {
            key: len(part.labels or (part.start if isinstance(part.start, list | dict) else [0]))
            for key, part in self.settings.parameters.items()
            if (part.name or key) == name
        }
        if len(sizes) > 1:
            if sum(sizes.values()) != len(numbers):
                raise InputError(
                    f"the parts of {name} have {sum(sizes.values())} elements, but {file} has {len(numbers)}. "
                    "Give labels to each part that has more than one."
                )
            first = sum(list(sizes.values())[: list(sizes).index(path)])
            numbers = numbers[first : first + sizes[path]]
        # A single number would be taken for every label.
        return numbers if len(numbers) > 1 or given.labels else numbers[0]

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
            for key, text in admb.faults(settings, self.files.contents):
                self._fault(key, text)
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
