from typing import Annotated

import typer

from sensitivity.commands import options, terminal


@options.fitting
def command(
    working: options.Working,
    path: options.UnitPath,
    parameter: Annotated[
        str,
        typer.Argument(
            help="A parameter, such as log_m, or a tracked quantity, such as tac.", show_default=False
        ),
    ],
    low: Annotated[
        float | None, typer.Option("--from", help="The first value.", show_default="3 standard errors below")
    ] = None,
    high: Annotated[
        float | None, typer.Option("--to", help="The last value.", show_default="3 standard errors above")
    ] = None,
    points: Annotated[int, typer.Option(metavar="N", help="How many values.")] = 13,
    out: options.Out = None,
    seed: options.Seed = 1,
) -> None:
    """Profile the likelihood over a parameter or a tracked quantity."""
    from sensitivity.analyses.profile.api import profile
    from sensitivity.files.disk import safe_name

    out = out or options.default_out(f"profile-{safe_name(parameter)}", path)
    with working() as resources:
        report = profile(
            path, parameter, low=low, high=high, points=points, seed=seed, out=out, resources=resources
        )
    terminal.show(report)
