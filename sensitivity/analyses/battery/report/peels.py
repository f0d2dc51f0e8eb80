"""The part of a run's report on its peels."""

from collections.abc import Sequence

from sensitivity.analyses.battery.results import UnitResult
from sensitivity.analyses.retro.report import Records, blocks, data
from sensitivity.report.document import Block, Heading


def section(units: Sequence[UnitResult]) -> list[Block]:
    """For the report of a run; empty if it had no peels."""
    found = [b for u in units if u.retro for b in blocks(u.name, u.quantities, u.retro, f"-{u.folder}")]
    return [Heading("Retrospective"), *found] if found else []


def section_data(units: Sequence[UnitResult]) -> Records:
    merged: Records = {}
    for unit in units:
        for name, rows in data(unit.name, unit.quantities, unit.retro).items() if unit.retro else ():
            merged.setdefault(name, []).extend(rows)
    return merged
