from pathlib import Path
from typing import Annotated

import typer

from sensitivity.commands import options, terminal
from sensitivity.files.disk import safe_name


@options.fitting
def command(
    working: options.Working,
    source: Annotated[
        Path,
        typer.Argument(
            metavar="SOURCE",
            help="A unit's folder, a truth file, or an operating model: table-3.4-dl1, table-3.4-asp, or "
            "table-2.4-Q-C with Q low, medium or high and C low or high.",
            show_default=False,
        ),
    ],
    model: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME_OR_FILE",
            help="unit, dl1, dl2, dl4, asp, ratio, informative, weak, francis, or your own .toml file. Repeatable.",
            show_default="unit",
        ),
    ] = None,
    replicates: Annotated[int, typer.Option(metavar="N", help="How many data sets.")] = 100,
    draws: Annotated[int, typer.Option(metavar="N", help="Draws in each chain of a Bayesian method.")] = 750,
    out: options.Out = None,
    seed: options.Seed = 1,
) -> None:
    """Test models on data simulated from a known truth."""
    from sensitivity.analyses.simulate.api import simulate

    if out is None:
        out = options.default_out("simulate", source)
        if source.is_file() and source.name != "unit.toml":  # a folder may hold a unit and several truths
            out = out.with_name(f"{out.name}-{safe_name(source.stem)}")
    with working() as resources:
        report = simulate(
            source,
            models=options.listed(model),
            replicates=replicates,
            draws=draws,
            seed=seed,
            out=out,
            resources=resources,
        )
    terminal.show(report, ["errors"])
