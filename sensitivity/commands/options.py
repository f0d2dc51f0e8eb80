"""Arguments and options that several commands share."""

import os
from pathlib import Path
from typing import Annotated

import typer

from sensitivity.files.disk import safe_name

_WHERE = "Where the fits run"

UnitPath = Annotated[Path, typer.Argument(metavar="PATH", help="A unit's folder.", show_default=False)]
UnitPaths = Annotated[
    list[Path] | None,
    typer.Argument(
        metavar="[PATH]...",
        help="Units, or folders of units. With none, the simulated examples.",
        show_default=False,
    ),
]
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The folder for the results.", show_default="under results/"),
]
Seed = Annotated[int, typer.Option(metavar="N", help="The same seed gives the same results.")]
Only = Annotated[
    str | None, typer.Option(metavar="IDS", help="Only these changes, such as 1-20,108.", show_default=False)
]
CatalogueName = Annotated[
    str,
    typer.Option(
        "--catalogue", metavar="NAME_OR_FILE", help="appendix-a, quick, full, ageing, or your own .toml file."
    ),
]
Jobs = Annotated[
    int | None,
    typer.Option(metavar="N", help="Worker processes.", show_default="every core", rich_help_panel=_WHERE),
]
Scheduler = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS", help="Fit on this Dask cluster.", show_default=False, rich_help_panel=_WHERE
    ),
]
TimeLimit = Annotated[
    float | None,
    typer.Option(
        metavar="SECONDS",
        help="A longer fit counts as failed.",
        show_default="120, or the unit's own",
        rich_help_panel=_WHERE,
    ),
]


def name_of(path: Path) -> str:
    path = path.resolve()
    return safe_name(path.parent.name if path.is_file() else path.name)


def default_out(command: str, path: Path) -> Path:
    return Path("results") / f"{command}-{name_of(path)}"


def listed(given: list[str] | None) -> list[str]:
    """The values of an option that may be repeated, or hold several with commas between."""
    parts = (part for item in given or () for part in ([item] if os.path.exists(item) else item.split(",")))
    return [part.strip() for part in parts if part.strip()]
