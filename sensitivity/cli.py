"""The command line, a thin layer over `sensitivity.api`."""

import gc
import os
import sys
from importlib import import_module
from typing import Annotated, Any

from sensitivity.errors import InputError, SensitivityError

_MAIN, _UNITS, _UPDATE, _DEEPER = "Start here", "Prepare a unit", "After the annual update", "Look deeper"
_IMPROVE = "Improve a sensitive unit"

# In the order of --help. Each is the function `command` of the module named; that module imports
# nothing heavy until it runs.
COMMANDS = {
    "run": ("run", _MAIN),
    "fit": ("fit", _MAIN),
    "report": ("report", _MAIN),
    "init": ("init", _UNITS),
    "import": ("importing", _UNITS),
    "check": ("check", _UNITS),
    "list": ("listing", _UNITS),
    "compare": ("compare", _UPDATE),
    "retro": ("retro", _UPDATE),
    "profile": ("profile", _DEEPER),
    "explore": ("explore", _DEEPER),
    "ageing": ("ageing", _DEEPER),
    "weights": ("weights", _IMPROVE),
    "select": ("select", _IMPROVE),
    "simulate": ("simulate", _IMPROVE),
}


def _show_version(wanted: bool) -> None:
    if wanted:
        from sensitivity.analyses.battery.run_folder import versions

        print("scaa-sensitivity", versions().get("scaa-sensitivity", "(not installed)"))
        raise SystemExit(0)


def build() -> Any:
    import typer

    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )

    @app.callback()
    def _(
        version: Annotated[
            bool, typer.Option("--version", help="Show the release.", callback=_show_version, is_eager=True)
        ] = False,
    ) -> None:
        """Sensitivity analysis of catch-at-age assessments. Try the simulated examples with: sensitivity run"""

    for name, (module, group) in COMMANDS.items():
        app.command(name, rich_help_panel=group)(import_module(f"{__name__}.{module}").command)
    return app


def main() -> None:
    # Threads only slow matrices this small, and would compete with the workers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(50_000)  # the default slows the imports
    for stream in (sys.stdout, sys.stderr):  # a Windows code page cannot hold every unit's name
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        build()(prog_name="sensitivity")
    except SensitivityError as error:
        from sensitivity.report.document import printable

        print(f"Error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
