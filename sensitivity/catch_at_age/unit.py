"""A unit of the built-in catch-at-age model."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import PureWindowsPath
from typing import Any, Self

import numpy as np

from sensitivity.catch_at_age import checks, values
from sensitivity.catch_at_age.build import build
from sensitivity.catch_at_age.data import Assessment
from sensitivity.catch_at_age.problem import CatchAtAge
from sensitivity.catch_at_age.reader import FEWEST_YEARS, Reader
from sensitivity.catch_at_age.schema import Settings
from sensitivity.errors import InputError, NotApplicable
from sensitivity.files.disk import distinct_names, safe_name
from sensitivity.files.settings import Section, TomlFile, edited, value_at
from sensitivity.protocol import Quantity

_INPUTS = {
    "biology.maturity": "Maturity",
    "biology.proportion_female": "Proportion female",
    "biology.spawning_time": "Time of spawning",
    "biology.fecundity": "Fecundity",
    "biology.lamprey_mortality": "Lamprey mortality",
    "natural_mortality.prior.median": "Prior median of M",
    "stocking.yearlings": "Yearlings stocked",
    "stocking.fingerlings": "Fingerlings stocked",
}
_FLEET_INPUTS = {
    "weight_at_age": "weight-at-age",
    "reported_fraction": "reported fraction",
    "mean_weight": "mean weight",
}


@dataclass(frozen=True, eq=False)
class CatchAtAgeUnit:
    name: str
    assessment: Assessment = field(repr=False)
    notes: Sequence[str] = field(repr=False)
    # The files as they were read; a scenario's copy still refers to the originals.
    text: str = field(repr=False)
    contents: Mapping[str, bytes] = field(repr=False)
    references: Mapping[str, values.TableFile] = field(repr=False)
    warnings: Sequence[str] = field(default=(), repr=False)
    headline = "tac"

    @classmethod
    def read(cls, toml: TomlFile, contents: Mapping[str, bytes] | None = None) -> Self:
        """`contents` holds tables, by name, that are not to be read from the disk."""
        reader = Reader(toml)
        reader.contents.update(contents or {})
        assessment = reader.read()
        try:
            problem = build(assessment)
        except checks.FaultFound as found:
            raise InputError(f"{toml.place(found.fault.path)}: {found.fault}.") from None
        used = {parameter.path for parameter in problem.parameters}
        unused = [path for path in _parameter_paths(assessment.settings) if path not in used]
        notes = [
            *reader.notes,
            *problem.notes,
            *(f"{path} is set, but this model does not use it." for path in unused),
        ]
        name = assessment.settings.name or toml.path.resolve().parent.name
        settings = edited(assessment.settings, _worked_out(problem))
        assessment = replace(assessment, settings=settings)
        return cls(
            name, assessment, tuple(dict.fromkeys(notes)), toml.text, reader.contents, reader.references
        )

    @property
    def settings(self) -> Settings:
        return self.assessment.settings

    @property
    def description(self) -> str:
        return self.settings.description

    @property
    def quantities(self) -> dict[str, Quantity]:
        weight, stocking = self.settings.weight_unit, self.settings.stocking
        refuge = (
            {"refuge_biomass": Quantity("Refuge biomass", weight)}
            if stocking and stocking.refuge_share
            else {}
        )
        return {
            **{f"f_{key}": Quantity(f"{key} F", "per year") for key in self.settings.fleets},
            "biomass": Quantity("Biomass", weight),
            **refuge,
            "ssbr_unfished": Quantity("Unfished SSBR", weight),
            "ssbr_reference": Quantity("Ref SSBR", weight),
            "ssbr_ratio": Quantity("SSBR ratio"),
            "tac": Quantity("TAC", weight),
        }

    def get(self, path: str) -> Any:
        path = path.replace("natural_mortality.lamprey", "biology.lamprey")
        tables = self.assessment.tables
        fleet, _, column = path.rpartition(".")
        if path in tables and column in ("effort_adjustment", "reported_fraction"):
            # What stands in an unfished year is a placeholder, which a change must not average or trip on.
            fished = self.assessment.fished(fleet)
            return np.where(fished | ~fished.any(), tables[path], np.nan)
        return tables[path] if path in tables else value_at(self.settings, path)

    def members(self, path: str) -> list[str]:
        found = self.get(path)
        return list(found) if isinstance(found, dict) else []

    def inputs(self) -> dict[str, str]:
        wanted = _INPUTS | {
            f"fleets.{key}.{column}": f"{key} {label}"
            for key in self.settings.fleets
            for column, label in _FLEET_INPUTS.items()
        }
        return {path: label for path, label in wanted.items() if self._has(path)}

    def _has(self, path: str) -> bool:
        try:
            self.get(path)
        except NotApplicable:
            return False
        return True

    def changed(self, edits: Mapping[str, Any]) -> Self:
        tables, others = dict(self.assessment.tables), {}
        for path, value in _with_surveys_dropped(self.settings, edits).items():
            path = path.replace("natural_mortality.lamprey", "biology.lamprey")
            if path in tables and value is None and path.endswith("lamprey_mortality"):
                del tables[path]
            elif path in tables or path == "biology.lamprey_mortality":
                tables[path] = _like(tables.get(path, self.assessment.lamprey), path, value)
            elif value is not None and (path in ("ages", "years") or _names_a_table(path, value)):
                raise NotApplicable(f"{path} decides what is read from the files, so a change cannot set it")
            else:
                others[path] = value
                tables = {
                    k: v for k, v in tables.items() if value is not None or not k.startswith(f"{path}.")
                }
        # A change of curve must not bring a second source of fish into a stocked population unasked.
        stocked_only = self.settings.recruitment.curve == "none"
        if (
            stocked_only
            and others.get("recruitment.curve", "none") != "none"
            and "recruitment.age" not in others
        ):
            raise NotApplicable(
                "the unit has no wild recruitment; a change that adds it must also set recruitment.age"
            )
        settings = edited(self.settings, others) if others else self.settings
        return self.with_assessment(Assessment(settings, self.assessment.years, tables))

    @property
    def last_year(self) -> int:
        return self.assessment.years[-1]

    def peeled(self, years: int) -> Self:
        """Without the fleets and surveys that began later. Its notes say what was left out."""
        data = self.assessment.through(self.last_year - years)
        if len(self.assessment.years) - years < FEWEST_YEARS:
            raise NotApplicable(f"fewer than {FEWEST_YEARS} years are left")
        later = [path for path in self.settings.gears if not data.fished(path).any()]
        edits: dict[str, object] = dict.fromkeys(later)
        if later and (shares := self.settings.projection.allocation):
            kept = {key: share for key, share in shares.items() if f"fleets.{key}" not in later}
            total = sum(kept.values())
            edits["projection.allocation"] = {k: v / total for k, v in kept.items()} if total else None
        cut = (self.changed(edits) if later else self).through(data.years[-1])
        return replace(
            cut, notes=(*self.notes, *(f"{path} has no data yet, and is left out." for path in later))
        )

    def through(self, last_year: int) -> Self:
        """The unit as it would have been with data up to this calendar year."""
        if last_year - self.assessment.years[0] + 1 < FEWEST_YEARS:
            raise NotApplicable(f"fewer than {FEWEST_YEARS} years are left")
        return self.with_assessment(self.assessment.through(last_year))

    def with_assessment(self, assessment: Assessment) -> Self:
        unit = replace(self, assessment=assessment)
        for fault in checks.of_settings(assessment.settings):
            raise NotApplicable(str(fault))
        for fault in checks.of_data(assessment):
            raise NotApplicable(str(fault))
        try:
            unit.problem()
        except checks.FaultFound as found:
            raise NotApplicable(str(found)) from None
        return unit

    @cached_property
    def _problem(self) -> CatchAtAge:
        return build(self.assessment)

    def problem(self) -> CatchAtAge:
        return self._problem

    def files(self, edits: Mapping[str, Any] | None = None) -> dict[str, bytes]:
        paths = [PureWindowsPath(file) for file in self.contents]
        stems = distinct_names(["unit", *(path.stem for path in paths)])[1:]
        local = {
            file: stem + (f".{safe_name(path.suffix)}" if path.suffix else "")
            for file, stem, path in zip(self.contents, stems, paths, strict=True)
        }
        moved = {
            setting: reference.model_dump(exclude_none=True) | {"file": local[reference.file]}
            if reference.sheet or reference.decimal
            else local[reference.file]
            for setting, reference in self.references.items()
            if local[reference.file] != reference.file
        }
        named = {} if self.settings.name else {"name": self.name}
        text = self.text
        if changes := {**moved, **named, **(edits or {})}:
            from sensitivity.files.rewrite import rewrite

            text = rewrite(text, changes)
        return {
            "unit.toml": text.encode(),
            **{local[file]: content for file, content in self.contents.items()},
        }


def _with_surveys_dropped(settings: Settings, edits: Mapping[str, Any]) -> dict[str, Any]:
    """Removing a survey must not break the settings that name it."""
    dropped = {key for key in settings.surveys if edits.get(f"surveys.{key}", True) is None}
    lenders = dropped & {gear.selectivity.same_as for gear in settings.gears.values()}
    gone, more = dropped - lenders, dict[str, Any]()
    for i, error in enumerate(settings.ageing_error):
        if error.gears and gone & set(error.gears):
            more[f"ageing_error.{i}.gears"] = [key for key in error.gears if key not in gone]
    for key in sorted(lenders):  # its curve stays for the borrower, and only its data go
        parts = (part for part in ("total", "composition", "origin") if getattr(settings.surveys[key], part))
        more |= {f"surveys.{key}.{part}.emphasis": 0.0 for part in parts}
        more[f"surveys.{key}.catchability"] = {"log_q": {"fixed": True}}
    kept = {f"surveys.{key}" for key in lenders}
    return more | {path: value for path, value in edits.items() if path not in kept}


def _names_a_table(path: str, value: Any) -> bool:
    last = path.rpartition(".")[2]
    tables = (
        "series",
        "table",
        "file",
        "sheet",
        "weight",
        "weight_start",
        "weight_spawning",
        "length",
        "wild",
        "stocked",
    )
    return last in ("composition", "origin", "stocking", "by_length") or (
        last in tables and not (path.startswith("ageing_error") and isinstance(value, list))
    )


def _like(table: Any, path: str, value: Any) -> Any:
    try:
        return np.broadcast_to(np.asarray(value if value is not None else "", float), table.shape)
    except (TypeError, ValueError):
        each = "age" if table.ndim == 2 else "year"
        raise NotApplicable(f"{path} takes one number, or one for each {each}") from None


def _parameter_paths(section: Any, path: str = "") -> Iterator[str]:
    """The parameters that the file mentions."""
    if isinstance(section, values.Parameter):
        yield path
    elif isinstance(section, Section | dict):
        keys = (
            section
            if isinstance(section, dict)
            else [k for k in type(section).model_fields if k in section.model_fields_set]
        )
        for key in keys:
            inner = section[key] if isinstance(section, dict) else getattr(section, key)
            yield from _parameter_paths(inner, f"{path}.{key}".lstrip("."))


def _worked_out(problem: CatchAtAge) -> dict[str, Any]:
    """Starts and bounds as numbers, so that a change to the data cannot move them as well."""
    edits: dict[str, Any] = {}
    for parameter in problem.parameters:
        start, labels = parameter.start.tolist(), parameter.labels
        edits[f"{parameter.path}.bounds"] = list(parameter.bounds)
        # One number also serves the years that a later copy of the unit may add.
        edits[f"{parameter.path}.start"] = (
            start[0] if labels is None or len(set(start)) == 1 else dict(zip(labels, start, strict=True))
        )
    return edits
