"""Arguments and options that several commands share."""

import inspect
import os
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial, wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from sensitivity.commands import terminal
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
_Jobs = Annotated[
    int | None,
    typer.Option(metavar="N", help="Worker processes.", show_default="every core", rich_help_panel=_WHERE),
]
_Scheduler = Annotated[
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


Working = Callable[[], AbstractContextManager[Any]]  # gives the `Resources`, with a progress bar
_WORKING = {"jobs": _Jobs, "scheduler": _Scheduler, "time_limit": TimeLimit}


def fitting(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command the options on where its fits run. They reach it as its first argument, `working`."""

    @wraps(command)
    def with_options(**given: Any) -> None:
        command(partial(terminal.working, **{name: given.pop(name) for name in _WORKING}), **given)

    _, *own = inspect.signature(command).parameters.values()
    shared = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=option)
        for name, option in _WORKING.items()
    ]
    with_options.__signature__ = inspect.Signature([*own, *shared])  # type: ignore[attr-defined]
    with_options.__annotations__ = {each.name: each.annotation for each in [*own, *shared]}
    return with_options


def name_of(path: Path) -> str:
    path = path.resolve()
    return safe_name(path.parent.name if path.is_file() else path.name)


def default_out(command: str, path: Path) -> Path:
    return Path("results") / f"{command}-{name_of(path)}"


def listed(given: list[str] | None) -> list[str]:
    """The values of an option that may be repeated, or hold several with commas between."""
    parts = (part for item in given or () for part in ([item] if os.path.exists(item) else item.split(",")))
    return [part.strip() for part in parts if part.strip()]
