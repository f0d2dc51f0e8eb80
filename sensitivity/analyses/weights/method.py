"""Data weights by several methods, and what each does to the unit's results."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from sensitivity.analyses.restart import start_edits
from sensitivity.analyses.runaway import as_failure
from sensitivity.analyses.weights import bayes, francis, ratio, sds
from sensitivity.analyses.weights.bayes import Sampling
from sensitivity.analyses.weights.sds import Reweighted, Sds
from sensitivity.catch_at_age.posterior import nuts
from sensitivity.catch_at_age.unit import CatchAtAgeUnit
from sensitivity.errors import InputError, nearest
from sensitivity.execution.tasks import Analysis, Task, together
from sensitivity.protocol import Fit, Request

METHODS = {
    "ratio": "Variance ratio",
    "informative": "Bayesian, informative",
    "weak": "Bayesian, weak",
    "francis": "Francis",
}
BAYESIAN = ("informative", "weak")
FOLDER = "reweighted"

Stated = Mapping[str, Mapping[str, float]]  # by "catch" or "catchability", then by fleet


@dataclass(frozen=True)
class Weights:
    unit: CatchAtAgeUnit
    baseline: Fit
    expected: Mapping[str, Sds]
    stated: Stated
    sampling: Sampling
    methods: Mapping[str, Reweighted]


def check_methods(methods: Sequence[str]) -> None:
    for method in methods:
        if method not in METHODS:
            raise InputError(f"--method {method}: there is no such method. {nearest(method, METHODS)}")
        if method in BAYESIAN and not nuts.available():
            raise InputError(nuts.MISSING)


def by_fleet(unit: CatchAtAgeUnit, kind: str, given: float | Mapping[str, float] | None) -> dict[str, float]:
    """One number stands for every fleet."""
    if given is None:
        return {}
    found = dict(given) if isinstance(given, Mapping) else dict.fromkeys(sds.fleets_with_sds(unit), given)
    for value in found.values() if isinstance(given, Mapping) else [given]:
        if not 0.001 <= value <= 3:
            raise InputError(f"--{kind}-sd {value:g}: give a log-scale sd from 0.001 to 3. About 10% is 0.1.")
    for key in found:
        if key not in unit.settings.fleets:
            raise InputError(f'--{kind}-sd: there is no fleet "{key}". {nearest(key, unit.settings.fleets)}')
        if why := sds.why_not(unit, key):
            raise InputError(f"--{kind}-sd: {why}, so its sds are not estimated. Leave it out.")
    return found


def reweight(
    method: str, unit: CatchAtAgeUnit, baseline: Fit, expected: Mapping[str, Sds], sampling: Sampling
) -> Analysis[Reweighted]:
    if method == "francis":
        return (yield from francis.reweight(unit, baseline))
    if not expected:
        return Reweighted(Fit("na", "; ".join(sds.why_not(unit, key) for key in unit.settings.fleets)))
    if method == "ratio":
        return (yield from ratio.search(unit, baseline, expected))
    if not nuts.available():
        return Reweighted(Fit("na", nuts.MISSING))
    return (yield from bayes.sample(unit, baseline, expected, method == "weak", sampling))


def weights(
    unit: CatchAtAgeUnit, methods: Sequence[str], stated: Stated, sampling: Sampling
) -> Analysis[Weights]:
    baseline = as_failure((yield [Task(unit.problem(), Request(details=True))])[0])
    if not baseline.ok:
        return Weights(unit, baseline, {}, stated, sampling, {})
    expected = {
        key: Sds(*(stated[kind].get(key, sd) for kind, sd in pair._asdict().items()))
        for key, pair in sds.current(unit, baseline).items()
    }
    found = yield from together(reweight(method, unit, baseline, expected, sampling) for method in methods)
    found = [replace(each, fit=as_failure(each.fit, baseline)) for each in found]
    return Weights(unit, baseline, expected, stated, sampling, dict(zip(methods, found, strict=True)))


def copy_of(unit: CatchAtAgeUnit, edits: sds.Edits, fit: Fit, folder: str, remark: str) -> dict[str, bytes]:
    """The files of the edited unit, which starts at this fit's solution."""
    written = unit.files(edits | start_edits(unit.changed(edits), fit))
    written["unit.toml"] = f"# {remark}\n".encode() + written["unit.toml"]
    return {f"{folder}/{name}": content for name, content in written.items()}


def files(result: Weights) -> dict[str, bytes]:
    written: dict[str, bytes] = {}
    for method, found in result.methods.items():
        if found.fit.ok:
            remark = (
                f'A copy reweighted by "sensitivity weights --method {method}". It starts at its solution.'
            )
            written |= copy_of(result.unit, found.edits, found.fit, f"{FOLDER}/{method}", remark)
    return written
