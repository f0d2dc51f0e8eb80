from pathlib import Path
from typing import Annotated

import typer

from sensitivity.commands import options, terminal

_SIZES = "Sample sizes"


@options.fitting
def command(
    working: options.Working,
    path: Annotated[
        Path | None,
        typer.Argument(
            metavar="[PATH]", help="A unit's folder. With none, the whiting example.", show_default=False
        ),
    ] = None,
    factors: Annotated[
        str | None,
        typer.Option(
            metavar="PATHS_OR_FILE",
            help='Such as "biology.fecundity,fleets.*", or a .toml file.',
            show_default="the data inputs and emphases",
        ),
    ] = None,
    percent: Annotated[float, typer.Option(metavar="P", help="How far each factor moves either way.")] = 10,
    methods: Annotated[
        str,
        typer.Option(metavar="NAMES", help="Any of perturbation, factorial, lhs, morris and sobol, or all."),
    ] = "perturbation,factorial,lhs",
    samples: Annotated[
        int, typer.Option(metavar="N", help="Runs of the Latin hypercube.", rich_help_panel=_SIZES)
    ] = 200,
    trajectories: Annotated[
        int, typer.Option(metavar="N", help="For Morris: N x (factors + 1) runs.", rich_help_panel=_SIZES)
    ] = 20,
    sobol_samples: Annotated[
        int, typer.Option(metavar="N", help="A power of 2: N x (factors + 2) runs.", rich_help_panel=_SIZES)
    ] = 256,
    out: options.Out = None,
    seed: options.Seed = 1,
) -> None:
    """Vary many inputs together, and rank them for each quantity."""
    from sensitivity.analyses.explore.api import EXAMPLE, explore

    with working() as resources:
        report = explore(
            path,
            factors=factors,
            percent=percent,
            methods=methods,
            samples=samples,
            trajectories=trajectories,
            sobol_samples=sobol_samples,
            seed=seed,
            out=out or options.default_out("explore", path or EXAMPLE),
            resources=resources,
        )
    terminal.show(report, ["leaders"])
    if path is None and report.folder:
        terminal.say(
            f"To start a Python model of your own, copy this example's files: {report.folder / 'unit'}"
        )
