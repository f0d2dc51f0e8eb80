from pathlib import Path
from typing import Annotated

import typer

from sensitivity.commands import terminal


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The new unit's folder.", show_default=False)],
    excel: Annotated[
        bool, typer.Option("--excel", help="Put the tables in one workbook, not in CSV files.")
    ] = False,
) -> None:
    """Write a commented starter unit, with simulated data to replace."""
    from sensitivity.analyses.init.starter import starter_files
    from sensitivity.files.new_files import write_new

    files = starter_files(excel)
    write_new(folder, files)
    terminal.say(f"Wrote a starter unit to {folder}: {', '.join(files)}.", "bold")
    terminal.say("Its data are simulated. Replace them with yours, and work down unit.toml.")
    terminal.show_next(folder)
