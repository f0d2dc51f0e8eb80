"""Which minima of two runs are the same. Objectives of different data say nothing, so each is refitted."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from sensitivity.analyses.battery.results import Minimum
from sensitivity.analyses.thresholds import Thresholds
from sensitivity.execution.tasks import Analysis, Task
from sensitivity.protocol import Fit, Problem, Request

Fate = Literal["kept", "new", "vanished", "newly found", "not found again", "unknown"]


@dataclass(frozen=True)
class Match:
    fate: Fate
    old: Minimum | None
    new: Minimum | None


def match(
    old: Sequence[Minimum], new: Sequence[Minimum], before: Problem, after: Problem, thresholds: Thresholds
) -> Analysis[list[Match]]:
    """Refits each old minimum under the new unit, and each new one under the old."""
    tasks = [
        Task(problem, Request(minimum.fit.estimates, phased=False))
        for minima, problem in ((old, after), (new, before))
        for minimum in minima
    ]
    fits = yield tasks
    forward, backward = fits[: len(old)], fits[len(old) :]
    ahead, behind = _landings(forward, new, thresholds), _landings(backward, old, thresholds)
    pairs: dict[int, int] = {}
    mutual = [(i, k) for i, k in enumerate(ahead) if k is not None and behind[k] == i]
    one_way = [*enumerate(ahead), *((i, k) for k, i in enumerate(behind))]
    for i, k in [*mutual, *one_way]:
        if i is not None and k is not None and i not in pairs and k not in pairs.values():
            pairs[i] = k
    found = [Match("kept", old[i], new[k]) for i, k in sorted(pairs.items())]
    found += [
        Match(_fate(backward[k], behind[k], "new", "newly found"), None, minimum)
        for k, minimum in enumerate(new)
        if k not in pairs.values()
    ]
    return found + [
        Match(_fate(forward[i], ahead[i], "vanished", "not found again"), minimum, None)
        for i, minimum in enumerate(old)
        if i not in pairs
    ]


def unmatched(old: Sequence[Minimum], new: Sequence[Minimum]) -> list[Match]:
    return [*(Match("unknown", m, None) for m in old), *(Match("unknown", None, m) for m in new)]


def _landings(fits: Sequence[Fit], known: Sequence[Minimum], thresholds: Thresholds) -> list[int | None]:
    return [
        next((k for k, minimum in enumerate(known) if fit.ok and thresholds.agree(fit, minimum.fit)), None)
        for fit in fits
    ]


def _fate(refit: Fit, landing: int | None, absent: Fate, missed: Fate) -> Fate:
    """It is absent from the other unit if it slides into another's basin there, and missed if it stays."""
    return "unknown" if not refit.ok else missed if landing is None else absent
