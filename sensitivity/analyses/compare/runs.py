"""Two run folders, compared unit by unit."""

from dataclasses import dataclass, field
from pathlib import Path

from sensitivity.analyses.battery.results import RunResult, UnitResult
from sensitivity.analyses.battery.run_folder import UNITS, read_run
from sensitivity.analyses.compare import minima
from sensitivity.analyses.compare.bridge import Step, bridge
from sensitivity.analyses.compare.revisions import Revision
from sensitivity.analyses.compare.update import Setting, Update
from sensitivity.analyses.thresholds import Thresholds
from sensitivity.catch_at_age.unit import CatchAtAgeUnit
from sensitivity.errors import InputError, NotApplicable
from sensitivity.execution.tasks import Analysis
from sensitivity.files.settings import TomlFile
from sensitivity.units import UNIT_FILE


@dataclass(frozen=True)
class UnitChange:
    old: UnitResult
    new: UnitResult
    steps: list[Step]  # none unless both baselines converged
    minima: list[minima.Match]
    revisions: list[Revision] = field(default_factory=list)
    settings: list[Setting] = field(default_factory=list)
    unread: str = ""  # why the inputs could not be compared
    not_compared: list[str] = field(default_factory=list)  # tables, each with the reason
    matched: list[str] = field(default_factory=list)  # how names and units that changed were taken


@dataclass(frozen=True)
class Runs:
    old_folder: Path
    new_folder: Path
    old: RunResult
    new: RunResult

    @classmethod
    def read(cls, old: Path, new: Path) -> "Runs":
        runs = cls(old, new, read_run(old), read_run(new))
        if not runs.pairs:
            names = [", ".join(unit.name for unit in run.units) for run in (runs.old, runs.new)]
            raise InputError(
                f"{old} ({names[0]}) and {new} ({names[1]}) have no unit in common. Units are matched by name: "
                "give the new unit its old name in unit.toml, and repeat its run."
            )
        return runs

    @property
    def pairs(self) -> list[tuple[UnitResult, UnitResult]]:
        """By name. Runs of one unit each are a pair, since its folder is often named after the year."""
        if len(self.old.units) == len(self.new.units) == 1:
            return [(self.old.units[0], self.new.units[0])]
        old = {unit.name: unit for unit in self.old.units}
        return [(old[unit.name], unit) for unit in self.new.units if unit.name in old]

    def compare(self, old: UnitResult, new: UnitResult, thresholds: Thresholds) -> Analysis[UnitChange]:
        converged = old.baseline.ok and new.baseline.ok
        try:
            before, after = _copy(self.old_folder, old), _copy(self.new_folder, new)
            update = Update.between(before, after)
        except NotApplicable as why:
            steps = [Step("all_changes", "All changes together", new.baseline)] if converged else []
            return UnitChange(old, new, steps, minima.unmatched(old.minima, new.minima), unread=str(why))
        old = update.terms.result(old, before.settings.weight_unit, after.settings.weight_unit)
        steps = (yield from bridge(update, old.baseline, new.baseline)) if converged else []
        problems = update.old.problem(), update.new.problem()
        matches = yield from minima.match(old.minima, new.minima, *problems, thresholds)
        matched = list(update.terms.sentences(before.settings, after.settings))
        return UnitChange(
            old,
            new,
            steps,
            matches,
            update.revisions(),
            update.settings(),
            "",
            update.not_compared(),
            matched,
        )


def _copy(run: Path, unit: UnitResult) -> CatchAtAgeUnit:
    """A unit with its own model is never loaded: comparing must not run a program from an old folder."""
    try:
        toml = TomlFile.read(run / UNITS / unit.folder / UNIT_FILE)
        if toml.content.keys() & {"program", "python", "quantities"}:
            raise NotApplicable("the unit has its own model, whose data cannot be split by year.")
        return CatchAtAgeUnit.read(toml, screened=False)  # it was run, whatever it holds
    except InputError as error:
        raise NotApplicable(
            f"the run's copy of the unit cannot be read. {str(error).splitlines()[0]}"
        ) from None
