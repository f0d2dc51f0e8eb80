from typing import Annotated

import typer

from sensitivity.commands import options, terminal


@options.fitting
def command(
    working: options.Working,
    path: options.UnitPath,
    model: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME_OR_FILE",
            help="unit, dl1, dl2, dl4, asp, or your own .toml file. Repeatable.",
            show_default="the five",
        ),
    ] = None,
    fleet: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY", help="Change only this fleet or survey. Repeatable.", show_default="every fleet"
        ),
    ] = None,
    peels: Annotated[
        int | None, typer.Option(metavar="N", help="Years to peel off.", show_default="10, or half the years")
    ] = None,
    starts: Annotated[int, typer.Option(metavar="N", help="Random starts for each model.")] = 4,
    out: options.Out = None,
    seed: options.Seed = 1,
) -> None:
    """Rank selectivity models by their retrospective patterns."""
    from sensitivity.analyses.select.api import select

    with working() as resources:
        report = select(
            path,
            models=options.listed(model),
            fleets=options.listed(fleet),
            peels=peels,
            starts=starts,
            seed=seed,
            out=out or options.default_out("select", path),
            resources=resources,
        )
    terminal.show(report, ["ranking"])
