from pathlib import Path
from typing import Annotated

import typer

from sensitivity.commands import options, terminal


@options.fitting
def command(
    working: options.Working,
    old: Annotated[
        Path, typer.Argument(metavar="OLD_RUN", help="The folder of last year's run.", show_default=False)
    ],
    new: Annotated[
        Path, typer.Argument(metavar="NEW_RUN", help="The folder of this year's run.", show_default=False)
    ],
    out: options.Out = None,
) -> None:
    """Explain what changed between two runs, and why the TAC moved."""
    from sensitivity.analyses.compare.api import compare

    out = out or options.default_out(f"compare-{options.name_of(old)}-with", new)
    with working() as resources:
        report = compare(old, new, out=out, resources=resources)
    terminal.show(report)
