from pathlib import Path
from typing import Annotated

import typer

from sensitivity.analyses.battery.command import show
from sensitivity.commands import options, terminal


@options.reporting
def command(
    folder: Annotated[
        Path, typer.Argument(metavar="RUN", help="The folder of a finished run.", show_default=False)
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write the reports here.", show_default="the run's folder"),
    ] = None,
) -> None:
    """Rebuild a run's reports from its folder, without fitting."""
    from sensitivity.analyses.battery.api import open_run

    with terminal.working() as resources:
        run = open_run(folder, out=out or folder, resources=resources)
    show(run)
