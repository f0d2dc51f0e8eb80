"""The rows of two runs side by side."""

from dataclasses import dataclass

from sensitivity.analyses.battery.results import Outcome, UnitResult

# Smaller moves come with every new year of data.
LEAST_POINTS = 1.0
LEAST_GROWTH = 1.2
_SHOWN_AS_ZERO = 0.05


@dataclass(frozen=True)
class Shift:
    """One change's percent effect on one quantity in both runs."""

    old: Outcome
    new: Outcome
    quantity: str
    before: float
    after: float

    @property
    def kind(self) -> str:
        """One of "changed sign", "grew" and "shrank", or empty for a small move."""
        small, large = sorted((abs(self.before), abs(self.after)))
        if self.before * self.after < 0 and small >= _SHOWN_AS_ZERO and small + large >= LEAST_POINTS:
            return "changed sign"
        if large - small >= LEAST_POINTS and large >= LEAST_GROWTH * small:
            return "grew" if abs(self.after) == large else "shrank"
        return ""

    @property
    def jumped(self) -> bool:
        """Whether either fit is at another minimum than its baseline, or gave two answers."""
        return any(o.minimum in ("alternate", "better", "split") for o in (self.old, self.new))


def paired(old: UnitResult, new: UnitResult) -> list[tuple[Outcome, Outcome]]:
    """The changes that both runs made. An id whose description differs is another change."""
    before = {(o.scenario.id, o.scenario.description): o for o in old.outcomes[1:]}
    keyed = (((o.scenario.id, o.scenario.description), o) for o in new.outcomes[1:])
    return [(before[key], outcome) for key, outcome in keyed if key in before]


def shifts(old: UnitResult, new: UnitResult) -> list[Shift]:
    """The largest moves first."""
    found = []
    for earlier, later in paired(old, new):
        for name in new.quantities:
            before, after = old.effect(earlier.fit, name), new.effect(later.fit, name)
            if before is not None and after is not None:
                found.append(Shift(earlier, later, name, before, after))
    return sorted(found, key=lambda shift: -round(abs(shift.after - shift.before), 4))
