"""Repeats the two simulation studies of Linton (2007) with as many replicates as the time allows.

    python benchmarks/studies.py variances      # chapter 2
    python benchmarks/studies.py selectivity    # chapter 3
    python benchmarks/studies.py dl4            # one cell of chapter 3

Each prints Markdown tables. docs/simulation.md has the method.
"""

import argparse
import os
import platform
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from itertools import count
from typing import NamedTuple, TypeVar

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from sensitivity.analyses.runaway import ran_away
from sensitivity.analyses.select import candidates
from sensitivity.analyses.select import method as select
from sensitivity.analyses.simulate import method as simulate
from sensitivity.analyses.simulate.method import Median, Trial, errors_of
from sensitivity.analyses.weights.bayes import Sampling
from sensitivity.catch_at_age.posterior import nuts
from sensitivity.catch_at_age.simulator.replicates import Replicate, from_truth, operating_models
from sensitivity.errors import SensitivityError
from sensitivity.execution.executor import Executor, Resources
from sensitivity.execution.tasks import Analysis, Task, together
from sensitivity.protocol import Request
from sensitivity.simulation import read_truth

T = TypeVar("T")

METHODS = {"ratio": "Variance ratio", "informative": "Informative prior", "weak": "Weak prior"}
SDS = {
    "catch_sd_GN": "Catch sd",
    "catchability_sd_GN": "Catchability sd",
    "final_abundance": "Final abundance",
}
LEVELS = [f"{q}-{c}" for q in ("low", "medium", "high") for c in ("low", "high")]
SAMPLING = Sampling(chains=2, draws=1000)
# The ranges of MRE over the six scenarios, in the results of chapter 2, in the order of METHODS.
RANGES = {
    "catch_sd_GN": ("-0.338 to 0.004", "-0.023 to 0.018", "0.021 to 0.153"),
    "catchability_sd_GN": ("-0.758 to -0.377", "0.002 to 0.023", "about -1; -0.048 and -0.064 in two"),
    "final_abundance": ("-0.271 to -0.033", "0.001 to 0.107", "-0.124 to 0.017"),
}
KEPT = ("100%", "76 to 86%", "69 to 79%")  # 500, 380 to 431 and 345 to 396 of 500

STATES = {"biomass": "Final biomass", "exploitation_rate": "Final exploitation rate"}
PEELS = 10
ESTIMATORS = ("Mode, with the sds at their marginal mode", "Joint mode", "Deviations integrated out")
# By truth and model: MRE and MARE of biomass, the same of the exploitation rate, and N of 500.
TABLE_3_6 = {
    ("dl1", "dl1"): (0.05, 0.20, -0.04, 0.20, 414),
    ("dl1", "dl2"): (0.06, 0.22, -0.06, 0.21, 361),
    ("dl1", "dl4"): (0.13, 0.26, -0.10, 0.25, 333),
    ("dl1", "asp"): (0.01, 0.54, -0.02, 0.58, 382),
    ("asp", "dl1"): (0.23, 0.50, -0.18, 0.50, 411),
    ("asp", "dl2"): (0.33, 0.57, -0.24, 0.51, 425),
    ("asp", "dl4"): (0.55, 0.61, -0.36, 0.48, 430),
    ("asp", "asp"): (-0.23, 0.35, 0.30, 0.38, 409),
}
TABLE_3_7 = {
    ("dl1", "rmse"): (0.10, 0.21, -0.08, 0.21, 179),
    ("dl1", "dic"): (0.10, 0.22, -0.09, 0.22, 179),
    ("dl1", "dr"): (0.07, 0.22, -0.06, 0.24, 179),
    ("asp", "rmse"): (0.43, 0.53, -0.32, 0.54, 259),
    ("asp", "dic"): (0.40, 0.51, -0.29, 0.50, 259),
    ("asp", "dr"): (-0.05, 0.35, 0.10, 0.37, 259),
}


class Budget(NamedTuple):
    executor: Executor
    minutes: float
    seed: int
    replicates: int | None = None


def repeat(budget: Budget, cells: Sequence[str], study: Callable[[Replicate], Analysis[T]]) -> list[list[T]]:
    """By cell. Every cell gains one replicate a round, until another round would not fit."""
    truths = [read_truth(operating_models()[name]) for name in cells]
    began, rounds = time.monotonic(), []
    for number in count(1):
        # A seed for each cell, so that the cells' Monte Carlo errors are independent.
        drawn = (from_truth(truth, number, 100 * budget.seed + i) for i, truth in enumerate(truths))
        rounds.append(budget.executor.run(together(map(study, drawn))))
        spent = (time.monotonic() - began) / 60
        print(f"{number} in each cell after {spent:.1f} min", file=sys.stderr, flush=True)
        if spent * (number + 1) / number > budget.minutes or number == budget.replicates:
            break
    jobs = budget.executor.resources.jobs or "all"
    print(
        f"{len(rounds)} replicates in each of {len(cells)} cells, in {spent:.1f} minutes with seed {budget.seed} "
        f"({platform.system()} {platform.machine()}, {os.cpu_count()} cores, jobs: {jobs}). "
        "Monte Carlo standard errors follow ±."
    )
    return [list(cell) for cell in zip(*rounds, strict=True)]


def show(caption: str, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n{caption}\n")
    for row in (headings, ["---"] * len(headings), *rows):
        print("| " + " | ".join(map(str, row)) + " |")


def median(values: Sequence[float], decimals: int = 3) -> str:
    if not values:
        return "none"
    found = Median.of(values)
    error = "" if found.error is None else f" ± {found.error:.{decimals}f}"
    return f"{round(found.value, decimals) + 0:.{decimals}f}{error}"


def variances(budget: Budget) -> None:
    models = candidates.read_models(list(METHODS), simulate.MODELS)
    found = repeat(
        budget, [f"table-2.4-{level}" for level in LEVELS], lambda r: simulate.refit(r, models, SAMPLING)
    )
    cells = [[trial for trials in cell for trial in trials] for cell in found]
    ranges = []
    for quantity, label in SDS.items():
        for (method, name), published in zip(METHODS.items(), RANGES[quantity], strict=True):
            errors = [values for cell in cells if (values := errors_of(cell, method, quantity))]
            errors.sort(key=lambda values: Median.of(values).value)
            ours = f"{median(errors[0])} to {median(errors[-1])}" if errors else "none converged"
            ranges.append([label, name, ours, published])
    show("The range of MRE over the six cells:", ["Quantity", "Method", "Here", "Chapter 2"], ranges)
    rows = []
    for method, name in METHODS.items():
        for level, cell in zip(LEVELS, cells, strict=True):
            errors = [errors_of(cell, method, quantity) for quantity in SDS]
            both = [median(v) for values in errors for v in (values, [abs(e) for e in values])]
            rows.append([name, level.replace("-", ", "), len(errors[0]), *both])
    headings = [f"{label} {measure}" for label in SDS.values() for measure in ("MRE", "MARE")]
    show("Each cell:", ["Method", "Catchability, catch", "N", *headings], rows)
    rows = []
    for (method, name), published in zip(METHODS.items(), KEPT, strict=True):
        trials = [t for cell in cells for t in cell if t.model == method]
        kept = [t for t in trials if t.status == "ok"]
        divergent = "" if method == "ratio" else sum((t.divergent_share or 0) > 0.01 for t in kept)
        rows.append(
            [name, f"{len(kept)} of {len(trials)} ({len(kept) / len(trials):.0%})", published, divergent]
        )
    show("Convergence:", ["Method", "Here", "Chapter 2", "Kept with over 1% of draws divergent"], rows)


def _compare(replicate: Replicate) -> Analysis[list[Trial]]:
    """A trial for each model, and where all four can be ranked, one for each measure's choice."""
    unit, models = replicate.unit, candidates.read_models(list(candidates.SELECTIVITY), select.MODELS)
    edits = {m.name: candidates.edits_for(m, unit, candidates.gears_to_change(unit, [])) for m in models}
    selection = yield from select.select(unit, models, edits, PEELS, simulate.STARTS, replicate.seed)
    results = {c.model.name: simulate.results_of(c.fit) for c in selection.candidates if c.fit.ok}
    if all(len(selection.ranked(state)) == len(models) for state in STATES):
        results |= {m: results[c.model.name] for m in ("rmse", "dic") if (c := selection.lowest(m))}
        # Each quantity is taken from the model that is least retrospective in that quantity.
        results["dr"] = {
            f"final_{s}": results[selection.ranked(s)[0].model.name][f"final_{s}"] for s in STATES
        }
    return [
        Trial(replicate.number, name, "ok", "", found, replicate.truths) for name, found in results.items()
    ]


def selectivity(budget: Budget) -> None:
    truths = ("dl1", "asp")
    found = repeat(budget, [f"table-3.4-{truth}" for truth in truths], _compare)
    cells = {name: [t for trials in cell for t in trials] for name, cell in zip(truths, found, strict=True)}
    for caption, column, published in (
        ("each estimation model, beside Table 3.6", "Model", TABLE_3_6),
        (
            "the model that each measure chose, where all four were ranked, beside Table 3.7",
            "Measure",
            TABLE_3_7,
        ),
    ):
        for i, (state, label) in enumerate(STATES.items()):
            rows = []
            for (truth, name), figures in published.items():
                errors = errors_of(cells[truth], name, f"final_{state}")
                mre, mare = median(errors, 2), median([abs(e) for e in errors], 2)
                rows.append(
                    [
                        truth.upper(),
                        name.upper(),
                        mre,
                        f"{figures[2 * i]:.2f}",
                        mare,
                        f"{figures[2 * i + 1]:.2f}",
                    ]
                    + [f"{len(errors)} of {len(found[0])}", f"{figures[4]} of 500"]
                )
            headings = [
                heading for measure in ("MRE", "MARE", "N") for heading in (measure, f"Published {measure}")
            ]
            show(f"{label} under {caption}:", ["Truth", column, *headings], rows)


def _estimators(replicate: Replicate) -> Analysis[list[Trial]]:
    (model,) = candidates.read_models(["dl4"], select.MODELS)
    penalised, integrated = (
        unit.changed(candidates.edits_for(model, unit, candidates.gears_to_change(unit, [])))
        for unit in (replicate.unit, replicate.unit.changed({"estimation.method": "laplace"}))
    )
    marginal = yield from candidates.fit_candidate(penalised, simulate.STARTS, replicate.seed)
    others = yield [Task(unit.problem(), Request(details=True)) for unit in (penalised, integrated)]
    return [
        Trial(
            replicate.number,
            name,
            "runaway" if ran_away(fit) else "ok",
            "",
            simulate.results_of(fit),
            replicate.truths,
        )
        for name, fit in zip(ESTIMATORS, [marginal, *others], strict=True)
        if fit.ok
    ]


def dl4(budget: Budget) -> None:
    """The one cell of chapter 3 that is far from the published one, under three estimators."""
    (cell,) = repeat(budget, ["table-3.4-asp"], _estimators)
    trials, rows = [trial for trials in cell for trial in trials], []
    for name in ESTIMATORS:
        errors = errors_of([trial for trial in trials if trial.status == "ok"], name, "final_biomass")
        away = sum(trial.model == name and trial.status == "runaway" for trial in trials)
        tenfold = sum(error > 9 for error in errors)
        rows.append(
            [
                name,
                median(errors, 2),
                median([abs(e) for e in errors], 2),
                f"{len(errors)} of {len(cell)}",
                tenfold,
                away,
            ]
        )
    mre, mare, _, _, kept = TABLE_3_6["asp", "dl4"]
    rows.append(["Published posterior median", mre, mare, f"{kept} of 500", "", ""])
    show(
        "Final biomass of DL4 under the ASP truth:",
        ["Estimator", "MRE", "MARE", "N", "Of those, ten times too high", "Ran away"],
        rows,
    )


def main() -> None:
    studies = {"variances": variances, "selectivity": selectivity, "dl4": dl4}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("study", choices=studies)
    parser.add_argument("--minutes", type=float, default=20, help="default 20; one round always runs")
    parser.add_argument("--replicates", type=int, help="stop at this many in each cell")
    parser.add_argument("--jobs", type=int, help="worker processes; default every core")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    if not (0 < options.minutes < 1e6 and options.seed >= 0):
        parser.error("give --minutes above 0, and a --seed of 0 or more")
    if options.study == "variances" and not nuts.available():
        parser.error(nuts.MISSING)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8")
    try:
        with Executor(Resources(options.jobs)) as executor:
            studies[options.study](Budget(executor, options.minutes, options.seed, options.replicates))
    except SensitivityError as error:
        parser.exit(2, f"{error}\n")


if __name__ == "__main__":
    main()
