from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from sensitivity.commands import options, terminal


@options.reporting
def command(
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="Paired ages, as CSV or as book.xlsx#sheet.", show_default=False),
    ],
    true: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN", help="The ages taken as true.", show_default="true_age or otolith_age"
        ),
    ] = None,
    assigned: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN", help="The ages as usually read.", show_default="assigned_age or scale_age"
        ),
    ] = None,
    count: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN", help="The fish that each row stands for.", show_default="count, or else 1"
        ),
    ] = None,
    plus_age: Annotated[
        int | None, typer.Option(metavar="AGE", help="Pool both ages from here up.", show_default=False)
    ] = None,
    out: options.Out = None,
) -> None:
    """Fit models of ageing error to paired ages, and rank them by AIC."""
    from sensitivity.analyses.ageing.api import ageing
    from sensitivity.files.disk import safe_name

    out = out or Path("results") / f"ageing-{safe_name(file.stem)}"
    report = ageing(file, true=true, assigned=assigned, count=count, plus_age=plus_age, out=out)
    models = report._document.tables[0]
    caption = f"The best 6 of {len(models.rows)} models, with standard errors in brackets."
    terminal.show_table(replace(models, caption=caption, rows=models.rows[:6]))
    terminal.show(report)
