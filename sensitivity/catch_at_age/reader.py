"""Reading a unit's tables and lining them up with its years and ages."""

from pathlib import Path
from typing import Any

import numpy as np

from sensitivity.arrays import Floats
from sensitivity.catch_at_age import checks
from sensitivity.catch_at_age.data import Assessment, rule_for, twin_of
from sensitivity.catch_at_age.schema import Gear, Settings, Stocking, Survey
from sensitivity.catch_at_age.values import TableFile
from sensitivity.errors import InputError, nearest, raise_all
from sensitivity.files.grid import normal_label
from sensitivity.files.settings import TomlFile, edited
from sensitivity.files.tables import Source, Table, describe_years, read_ages, read_series
from sensitivity.files.text import MAX_YEARS, read_bytes
from sensitivity.files.workbook import Workbook, is_workbook

FLEET_COLUMNS = (
    "harvest", "harvest_numbers", "mean_weight", "reported_fraction", "effort", "effort_adjustment", "sample_size", "sd",
)  # fmt: skip
SURVEY_COLUMNS = ("index", "sd", "sample_size")
BIOLOGY_TABLES = (
    "weight", "weight_start", "weight_spawning", "length", "maturity", "lamprey_mortality", "f_before_spawning",
    "m_before_spawning",
)  # fmt: skip
FEWEST_YEARS = 3


class Reader:
    """Reads one unit. Afterwards `notes` and the files that it used are at hand."""

    def __init__(self, toml: TomlFile) -> None:
        self.toml = toml
        self.settings = toml.validate(Settings)
        self.ages = range(self.settings.ages[0], self.settings.ages[1] + 1)
        self.years = range(0)
        self.notes: list[str] = []
        self.contents: dict[str, bytes] = {}  # by the file's name in unit.toml
        self.references: dict[str, TableFile] = {}  # by the setting's path
        self._books: dict[str, Workbook] = {}
        self._tables: dict[str, Floats] = {}
        self._origins: dict[str, Table] = {}

    def read(self) -> Assessment:
        settings = self.settings
        raise_all(map(self._placed, checks.of_settings(settings, as_written=True)))
        assessment = self.unchecked()
        raise_all(map(self._placed, checks.of_data(assessment)))
        self.notes += checks.dropped_data(assessment)
        self.notes += self.toml.notes
        return assessment

    def unchecked(self) -> Assessment:
        settings = self.settings
        series = {path: self._series(path, gear) for path, gear in settings.gears.items()}
        self._choose_years([series[f"fleets.{key}"] for key in settings.fleets])
        for path, gear in settings.gears.items():
            self._gear(path, gear, series[path])
        for key, fleet in settings.fleets.items():
            self._by_age(f"fleets.{key}.weight_at_age", fleet.weight_at_age)
            for name, given in fleet.discards or ():
                self._by_age(f"fleets.{key}.discards.{name}", given)
        for key, survey in settings.surveys.items():
            self._by_age(f"surveys.{key}.weight_at_age", survey.weight_at_age)
        for key in BIOLOGY_TABLES:
            self._by_age(f"biology.{key}", getattr(settings.biology, key))
        mortality = settings.natural_mortality
        self._by_age("natural_mortality.at_age", mortality.at_age)
        self._by_age(
            "natural_mortality.lamprey_mortality", mortality.lamprey_mortality, "biology.lamprey_mortality"
        )
        for key in ("asymptotic_length", "growth") if mortality.by_length else ():
            self._by_age(f"natural_mortality.by_length.{key}", getattr(mortality.by_length, key))
        if settings.stocking:
            self._stocking(settings.stocking)
        for table in self._tables.values():
            table.setflags(write=False)
        return Assessment(self._with_ageing_tables(), self.years, self._tables)

    def _placed(self, fault: checks.Fault) -> str:
        table = self._origins.get(fault.path)
        if table and fault.year in table.keys:
            assert fault.year is not None
            column = fault.path.rpartition(".")[2] if fault.age is None else str(fault.age)
            return f"{table.place(fault.year, column)}: {fault.text}."
        return f"{table.name if table else self.toml.place(fault.path)}: {fault}."

    def _source(self, path: str, given: Any) -> Source:
        reference = self.references[path] = TableFile.model_validate(given)
        file = self.toml.path.parent / Path(reference.file.replace("\\", "/"))
        if reference.file not in self.contents:
            try:
                content = self.contents[reference.file] = read_bytes(file)
            except InputError as error:
                raise InputError(f"{self.toml.place(path)}: {path} names {error}") from None
            if is_workbook(content):
                self._books[reference.file] = Workbook(content, file)
        source = self._books.get(reference.file) or self.contents[reference.file]
        return Source(source, str(file), reference.sheet, reference.decimal)

    def _series(self, path: str, gear: Gear) -> Table:
        """The table that gives a gear its years."""
        if gear.series is None:
            assert gear.numbers_at_age
            return read_ages(self._source(f"{path}.numbers_at_age.table", gear.numbers_at_age.table))
        known = FLEET_COLUMNS if path.startswith("fleets.") else SURVEY_COLUMNS
        return read_series(self._source(f"{path}.series", gear.series), known)

    def _choose_years(self, series: list[Table]) -> None:
        seen = [year for table in series for year in table.keys]
        first, last = self.settings.years or (min(seen), max(seen))
        self.years = range(first, last + 1)
        if not FEWEST_YEARS <= len(self.years) <= MAX_YEARS:
            where = self.toml.place("years") if self.settings.years else ", ".join(t.name for t in series)
            raise InputError(
                f"{where}: the years run from {first} to {last}, but a unit needs at least "
                f"{FEWEST_YEARS} and has a limit of {MAX_YEARS} years. Check for a mistyped year."
            )
        for table in series:
            table.require(self.years, "Add the rows (harvest and effort 0 for a year without fishing)")

    def _gear(self, path: str, gear: Gear, series: Table) -> None:
        leads = isinstance(gear, Survey) and gear.next_year
        years = range(self.years[0], self.years[-1] + 1 + leads)
        for column in series.columns if gear.series else ():
            self._keep(f"{path}.{column}", series.column(column, years), series)
        self._origins[f"{path}.series"] = series
        if path.startswith("fleets."):
            for column in ("reported_fraction", "effort_adjustment"):
                self._tables.setdefault(f"{path}.{column}", np.ones(len(self.years)))
        elif max(series.keys) < self.years[-1]:
            self.notes.append(f"{path} ends in {max(series.keys)}, before the unit's last year.")
        elif not leads and self.settings.years is None and self.years[-1] + 1 in series.keys:
            self.notes.append(
                f"{path} has a row for {self.years[-1] + 1}, after the last catch, which is not used. To fit it, set next_year = true."
            )
        if gear.numbers_at_age:
            setting = f"{path}.numbers_at_age.table"
            self._counts(f"{path}.numbers", setting, gear.numbers_at_age.table, gear, years)
        if gear.composition:
            table = self._counts(
                f"{path}.ages", f"{path}.composition.table", gear.composition.table, gear, years
            )
            sizes = self._tables.get(f"{path}.sample_size", np.zeros(len(years)))
            sampled = [year for year, size in zip(years, sizes, strict=True) if size > 0]
            table.require(
                sampled, f"{Path(series.name).name} gives a sample_size there. Add the rows, set it to 0"
            )
        for key in ("wild", "stocked") if gear.origin else ():
            self._counts(f"{path}.{key}", f"{path}.origin.{key}", getattr(gear.origin, key), gear, self.years)
        for name, values in list(self._tables.items()):
            if len(values) > len(self.years):
                self._tables[name], self._tables[twin_of(name)] = values[:-1], values[1:]

    def _keep(self, path: str, values: Floats, table: Table) -> None:
        self._tables[path], self._origins[path] = values, table

    def _age_table(self, setting: str, given: Any, key: str = "year", gear: Gear | None = None) -> Table:
        table = read_ages(self._source(setting, given), key)
        first, last = (gear and gear.ages) or self.settings.ages
        missing = [age for age in range(first, last + 1) if str(age) not in table.columns]
        if missing:
            remedy = "give this fleet or survey its own ages = [first, last]" if gear else "change the ages"
            raise InputError(
                f"{table.name}: there is no column for age {describe_years(missing)}, but unit.toml "
                f"has ages = {[first, last]}. Add the columns, or {remedy}."
            )
        if table.plus_age is not None and table.plus_age < max(map(int, table.columns)):
            raise InputError(
                f"{table.name}: age {table.plus_age} is marked as a plus group, but older ages follow. "
                "Remove the + or the older columns."
            )
        return table

    def _matrix(self, table: Table, rows: range) -> Floats:
        return np.column_stack([table.column(str(age), rows) for age in self.ages])

    def _counts(self, path: str, setting: str, given: TableFile, gear: Gear, years: range) -> Table:
        """Observations at age: older ages join the plus group. Ages that the gear does not cover hold nothing."""
        table = self._age_table(setting, given, gear=gear)
        first, last = gear.ages or self.settings.ages
        pooled = last == self.ages[-1] or gear.plus_group
        if table.plus_age == last and not pooled:
            raise InputError(
                f"{table.name}: age {last} is marked as a plus group, but the unit has older ages. Set "
                "plus_group = true for this fleet or survey, or remove the +."
            )
        own = np.column_stack([table.column(str(age), years) for age in range(first, last + 1)])
        for age in (int(name) for name in table.columns if not first <= int(name) <= last):
            extra = table.column(str(age), years)
            wrong = (extra > 0) if age < first and gear.ages is None else (extra < 0)
            if wrong.any():
                year = years[int(wrong.argmax())]
                raise InputError(
                    f"{table.place(year, str(age))}: {extra[wrong][0]:g} is negative or at an age below "
                    f"the unit's first ({self.ages[0]}). Pool it with age {self.ages[0]}, remove the column, or change the ages."
                )
            if age > last and pooled and (extra > 0).any():
                own[:, -1] += np.nan_to_num(extra)
                self.notes.append(f"{given.file}: ages above {last} were added to the plus group.")
            elif (extra > 0).any():
                self.notes.append(f"{given.file}: ages outside {first}-{last} are not used.")
        empty = np.isnan(own).all(axis=1, keepdims=True) | path.endswith(".numbers")
        values = np.where(empty, np.nan, np.zeros(len(self.ages)))
        values[:, first - self.ages[0] : last - self.ages[0] + 1] = own
        self._keep(path, values, table)
        return table

    def _by_age(self, setting: str, given: Any, path: str | None = None) -> None:
        path = path or setting
        if isinstance(given, str | dict):
            table = self._age_table(setting, given)
            table.require(self.years)
            self._keep(path, self._matrix(table, self.years), table)
            file = self.references[setting].file
            if len(table.columns) > len(self.ages):
                self.notes.append(f"{file}: ages outside {self.ages[0]}-{self.ages[-1]} are not used.")
            if self.settings.years is None and max(table.keys) > self.years[-1]:
                self.notes.append(
                    f"{file} runs to {max(table.keys)}, but the fleets' series end in {self.years[-1]}."
                )
        elif given is not None:
            if isinstance(given, list) and (
                len(given) != len(self.ages) or any(isinstance(v, list) for v in given)
            ):
                raise InputError(
                    f"{self.toml.place(setting)}: {setting} has {len(given)} values for "
                    f"{len(self.ages)} ages. Give one number for each age from {self.ages[0]} to {self.ages[-1]}."
                )
            self._tables[path] = np.zeros((len(self.years), len(self.ages))) + given

    def _stocking(self, stocking: Stocking) -> None:
        """Fish that reach the unit in each year; fingerlings were stocked the year before."""
        shares = {normal_label(site): v for site, v in (stocking.movement or {}).items()}
        sites: list[str] = []
        for key, lag in (("yearlings", 0), ("fingerlings", 1)):
            if (given := getattr(stocking, key)) is None:
                continue
            table = read_series(self._source(f"stocking.{key}", given), None)
            years = range(self.years[0] - lag, self.years[-1] + 1 - lag)
            table.require(years, "Add the rows (0 if none were stocked)")
            total = np.zeros(len(years))
            for site in table.columns:
                stocked = table.column(site, years)
                if (wrong := rule_for(key).broken_by(stocked)).any():
                    raise InputError(
                        f"{table.place(years[int(wrong.argmax())], site)}: {stocked[wrong][0]:g} is not a "
                        "number of fish. Write 0 if none were stocked."
                    )
                if site not in shares and (shares or len(table.columns) > 1):
                    raise InputError(
                        f'{table.name}: stocking.movement gives no share for the site "{site}". Add '
                        f"the share of its fish that reach this unit, such as movement = {{ {site} = 0.5 }}."
                    )
                total += shares.get(site, 1.0) * stocked
            sites += table.columns
            self._tables[f"stocking.{key}"] = total
        raise_all(
            f'{self.toml.place("stocking.movement")}: no stocking table has the site "{site}". {nearest(site, sites)}'
            for site in shares
            if site not in sites
        )

    def _with_ageing_tables(self) -> Settings:
        matrices = {}
        for i, error in enumerate(self.settings.ageing_error):
            if isinstance(error.table, str | dict):
                table = self._age_table(f"ageing_error.{i}.table", error.table, "age")
                matrix = self._matrix(table, self.ages)
                for name in table.columns:
                    if int(name) > self.ages[-1]:
                        matrix[:, -1] += table.column(name, self.ages)
                if (wrong := ~(matrix >= 0).all(axis=1)).any():
                    raise InputError(
                        f"{table.name}: true age {self.ages[int(wrong.argmax())]} needs a row with a "
                        "probability of 0 or more for each assigned age. Fill it in."
                    )
                matrices[f"ageing_error.{i}.table"] = matrix.tolist()
        return edited(self.settings, matrices) if matrices else self.settings
