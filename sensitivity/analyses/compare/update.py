"""What differs between two copies of a unit, and the units that lie between them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sensitivity.arrays import Floats
from sensitivity.catch_at_age.data import Assessment
from sensitivity.catch_at_age.reader import FEWEST_YEARS, Reader
from sensitivity.catch_at_age.schema import Settings
from sensitivity.catch_at_age.unit import CatchAtAgeUnit
from sensitivity.errors import InputError, NotApplicable
from sensitivity.files.settings import TomlFile, assign, edited, value_at

_NOT_OF_THE_MODEL = ("name", "description", "years")


class Revision(NamedTuple):
    """A past value that differs. None stands for a missing one."""

    table: str
    year: int
    age: int | None
    old: float | None
    new: float | None


class Setting(NamedTuple):
    path: str
    old: Any
    new: Any


@dataclass(frozen=True)
class Update:
    """Both units have their settings as written, so starts worked out from the data are no change."""

    old: CatchAtAgeUnit
    new: CatchAtAgeUnit

    @classmethod
    def between(cls, old: CatchAtAgeUnit, new: CatchAtAgeUnit) -> "Update":
        return cls(_as_written(old), _as_written(new))

    def revisions(self) -> list[Revision]:
        old, years = self.old.assessment, self._shared_years
        try:
            new = self._new_files(years)
        except NotApplicable:
            new = self.new.assessment
        found, gears = [], old.settings.gears.keys() & new.settings.gears.keys()
        for path, table in {**old.tables, **new.tables}.items():
            in_both = path in old.tables and path in new.tables
            if table.ndim == 2:
                comparable = in_both and old.ages == new.ages and not self._in_settings(path)
            else:  # a column that a series gained or lost is a revision too
                comparable = in_both or path.rpartition(".")[0] in gears
            if not comparable:
                continue
            before, after = _rows(old, path, years), _rows(new, path, years)
            # Excel keeps 15 digits, so saving a file again can move the last.
            for cell in np.argwhere(~np.isclose(before, after, rtol=1e-12, atol=0, equal_nan=True)):
                pair = (None if np.isnan(v) else float(v) for v in (before[tuple(cell)], after[tuple(cell)]))
                found.append(
                    Revision(path, years[cell[0]], old.ages[cell[1]] if table.ndim == 2 else None, *pair)
                )
        return found

    def settings(self) -> list[Setting]:
        old, new = (_described(unit) for unit in (self.old, self.new))
        both = self.old.references.keys() & self.new.references.keys()
        return [
            change
            for change in _differences(old, new, "")
            if change.path not in _NOT_OF_THE_MODEL
            and not change.path.endswith(".label")
            and (change.path not in both or change.path.startswith("ageing_error"))
        ]

    def with_old_settings(self, years: range) -> CatchAtAgeUnit:
        """Over these years, with the new data wherever there are any. May raise NotApplicable."""
        old, fresh = self.old.assessment, self._new_files(_overlap(years, self.new.assessment.years))
        tables = {}
        for path, table in fresh.tables.items():
            tables[path] = _rows(old, path, years)
            first = fresh.years[0] - years[0]
            tables[path][first : first + len(table)] = table
        return self.old.with_assessment(Assessment(old.settings, years, tables))

    def with_new_settings(self, years: range) -> CatchAtAgeUnit:
        """Over those of these years that the new unit has. May raise NotApplicable."""
        new, years = self.new.assessment, _overlap(years, self.new.assessment.years)
        if len(years) < FEWEST_YEARS:
            raise NotApplicable(f"the two units share fewer than {FEWEST_YEARS} years")
        tables = {path: _rows(new, path, years) for path in new.tables}
        return self.new.with_assessment(Assessment(new.settings, years, tables))

    @property
    def _shared_years(self) -> range:
        return _overlap(self.old.assessment.years, self.new.assessment.years)

    def _in_settings(self, path: str) -> bool:
        """Whether a table was typed into either unit.toml, where it counts as a setting."""
        for unit in (self.old, self.new):
            try:
                if isinstance(value_at(unit.settings, path), list | int | float):
                    return True
            except NotApplicable:
                continue
        return False

    def _new_files(self, years: range) -> Assessment:
        """The new tables, read as the old settings would read them."""
        tree = self.old.settings.model_dump(exclude_unset=True) | {"years": [years.start, years.stop - 1]}
        contents = {}
        for path in (path for path in self.old.references if not path.startswith("ageing_error")):
            side, unit = ("new", self.new) if path in self.new.references else ("old", self.old)
            reference = unit.references[path]
            assign(tree, path, reference.model_dump(exclude_none=True) | {"file": f"{side}/{reference.file}"})
            contents[f"{side}/{reference.file}"] = unit.contents[reference.file]
        try:
            return _read(TomlFile(Path("unit.toml"), "", tree), contents)
        except InputError:
            raise NotApplicable("the new tables do not suit the old settings") from None


def _read(toml: TomlFile, contents: Mapping[str, bytes]) -> Assessment:
    reader = Reader(toml)
    reader.contents.update(contents)
    return reader.read()


def _as_written(unit: CatchAtAgeUnit) -> CatchAtAgeUnit:
    """A list of starts gets its labels, so that it still serves when a year is added."""
    settings = TomlFile.parse(Path("unit.toml"), unit.text).validate(Settings)
    edits: dict[str, Any] = {
        f"ageing_error.{i}.table": error.table
        for i, error in enumerate(unit.settings.ageing_error)
        if error.table
    }
    for parameter in unit.problem().parameters:
        try:
            start = value_at(settings, f"{parameter.path}.start")
        except NotApplicable:
            continue
        if isinstance(start, list) and parameter.labels:
            edits[f"{parameter.path}.start"] = dict(zip(parameter.labels, start, strict=True))
    return unit.with_assessment(replace(unit.assessment, settings=edited(settings, edits)))


def _overlap(years: range, other: range) -> range:
    return range(max(years.start, other.start), min(years.stop, other.stop))


def _rows(data: Assessment, path: str, years: range) -> Floats:
    """NaN in the years that the table lacks."""
    table = data.series(path)
    padded = np.concatenate([table, np.full((1, *table.shape[1:]), np.nan)])
    return padded[[data.years.index(year) if year in data.years else -1 for year in years]]


def _described(unit: CatchAtAgeUnit) -> dict[str, Any]:
    """Every setting, defaults included, with each table's file as one piece of text."""
    tree = unit.settings.model_dump()
    for path, reference in unit.references.items():
        if not path.startswith("ageing_error"):
            assign(tree, path, reference.file + (f"#{reference.sheet}" if reference.sheet else ""))
    return tree


def _differences(old: Any, new: Any, path: str) -> Iterator[Setting]:
    if path.endswith(("ageing_error", ".prior", ".adjustments")) and isinstance(old, list):
        old, new = ({str(i): item for i, item in enumerate(items)} for items in (old, new))
    if isinstance(old, dict) and isinstance(new, dict) and not path.endswith((".start", ".sd")):
        for key in dict.fromkeys([*old, *new]):
            yield from _differences(old.get(key), new.get(key), f"{path}.{key}".lstrip("."))
    elif old != new:
        yield Setting(path, _without_blanks(old), _without_blanks(new))


def _without_blanks(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    kept = {key: _without_blanks(inner) for key, inner in value.items() if inner is not None}
    return kept["value"] if list(kept) == ["value"] else kept
