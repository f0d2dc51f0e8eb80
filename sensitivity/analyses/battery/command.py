from typing import TYPE_CHECKING, Annotated

import typer

from sensitivity.commands import options, terminal

if TYPE_CHECKING:
    from sensitivity.analyses.battery.api import Run

_VERDICTS = "Verdicts"
_FLAGS = {
    "alternate": "another minimum",
    "better": "a better minimum",
    "bound": "at a bound",
    "split": "two answers",
}


@options.fitting
def command(
    working: options.Working,
    paths: options.UnitPaths = None,
    out: options.Out = None,
    only: options.Only = None,
    catalogue: options.CatalogueName = "appendix-a",
    starts: Annotated[
        int, typer.Option(metavar="N", help="Random starts in the search for other minima; 0 turns it off.")
    ] = 100,
    seed: options.Seed = 1,
    retro: Annotated[int, typer.Option(metavar="N", help="Add a retrospective analysis with N peels.")] = 0,
    fail_on_unstable: Annotated[
        bool,
        typer.Option(
            "--fail-on-unstable",
            help="Exit with status 3 if a unit is unstable or unconverged.",
            rich_help_panel=_VERDICTS,
        ),
    ] = False,
    unstable_share: Annotated[
        float,
        typer.Option(
            help="Unstable if this share of the changes end at other minima.", rich_help_panel=_VERDICTS
        ),
    ] = 0.10,
    fc_share: Annotated[
        float, typer.Option(help="Caution if this share fail to converge.", rich_help_panel=_VERDICTS)
    ] = 0.05,
    objective_tolerance: Annotated[
        float,
        typer.Option(
            help="Fits at one minimum differ by at most this in objective...", rich_help_panel=_VERDICTS
        ),
    ] = 0.01,
    quantity_tolerance: Annotated[
        float,
        typer.Option(help="...and by at most this fraction in each quantity.", rich_help_panel=_VERDICTS),
    ] = 0.005,
) -> None:
    """Refit each unit under the battery of changes, and give a verdict on it."""
    from sensitivity.analyses.battery.api import run_into_results
    from sensitivity.analyses.thresholds import Thresholds

    thresholds = Thresholds(objective_tolerance, quantity_tolerance, unstable_share, fc_share)
    name = "examples" if not paths else options.name_of(paths[0]) + ("-and-others" if len(paths) > 1 else "")
    with working() as resources:
        result = run_into_results(
            name, paths or (), out=out, only=only, catalogue=catalogue, starts=starts, seed=seed,
            retro=retro, thresholds=thresholds, resources=resources,
        )  # fmt: skip
    show(result)
    if fail_on_unstable and {"unstable", "not_converged"} & set(result.verdicts.values()):
        raise typer.Exit(3)


def show(run: "Run") -> None:
    from sensitivity.analyses.battery.report.contents import card
    from sensitivity.analyses.retro import report as retro
    from sensitivity.report.document import number

    for unit in run._result.units:
        terminal.show_card(card(unit))
        if unit.retro:
            terminal.say(f"Retrospective: {' '.join(retro.card(unit.name, unit.retro).evidence)}", indent=2)
        if unit.notes:
            terminal.say(
                f"Note: {unit.notes[0]}"
                + (f" The report has {len(unit.notes) - 1} more." if unit.notes[1:] else ""),
                indent=2,
            )
        if effects := unit.largest_effects(5):
            quantity = unit.quantities[unit.headline]
            baseline = f"{number(unit.baseline.quantities[unit.headline]).text} {quantity.unit}".strip()
            terminal.say(f"Largest effects on the {quantity.label} (baseline {baseline}):", indent=2)
            for outcome, effect in effects:
                label = f"; {_FLAGS[outcome.flag]}" if outcome.flag else ""
                size = f"{effect:+,.1f}%"
                terminal.say(
                    f"{size}  {outcome.scenario.description} ({outcome.scenario.id}{label})",
                    indent=max(2, 12 - len(size)),
                    hang=len(size) + 2,
                )
    terminal.show_folder(run)
