from typing import Annotated

import typer

from sensitivity.commands import options, terminal
from sensitivity.errors import InputError

_SAMPLER = "The Bayesian methods"


def _expected(kind: str, given: list[str] | None) -> float | dict[str, float] | None:
    """From "0.1", or from "TN=0.1" and "GN=0.2"."""
    found: dict[str, float] = {}
    for item in given or ():
        key, _, value = (part.strip() for part in (item.partition("=") if "=" in item else ("", "", item)))
        try:
            sd = float(value)
        except ValueError:
            raise InputError(
                f"--{kind}-sd {item}: give a number with a decimal point, such as 0.1, or a fleet's, such as "
                "TN=0.1. Repeat the option for another fleet."
            ) from None
        if key in found or (found and "" in (key, *found)):
            raise InputError(f"--{kind}-sd {item}: give either one number for all fleets, or one for each.")
        found[key] = sd
    return found.get("", found or None)


@options.fitting
def command(
    working: options.Working,
    path: options.UnitPath,
    method: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="ratio, informative, weak or francis. Repeatable.", show_default="all"
        ),
    ] = None,
    catch_sd: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SD",
            help="The catch sd you expect: 0.1, or TN=0.1 for one fleet.",
            show_default="the unit's",
        ),
    ] = None,
    catchability_sd: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SD", help="The catchability sd you expect, likewise.", show_default="the unit's"
        ),
    ] = None,
    prior_sd: Annotated[
        float,
        typer.Option(metavar="SD", help="Log-scale width of an informative prior.", rich_help_panel=_SAMPLER),
    ] = 0.2,
    chains: Annotated[int, typer.Option(metavar="N", help="How many chains.", rich_help_panel=_SAMPLER)] = 4,
    draws: Annotated[
        int, typer.Option(metavar="N", help="Draws in each chain.", rich_help_panel=_SAMPLER)
    ] = 750,
    out: options.Out = None,
    seed: options.Seed = 1,
) -> None:
    """Estimate the data weights, and show what they do to the TAC."""
    from sensitivity.analyses.weights.api import weights

    with working() as resources:
        report = weights(
            path,
            methods=options.listed(method),
            catch_sd=_expected("catch", catch_sd),
            catchability_sd=_expected("catchability", catchability_sd),
            prior_sd=prior_sd,
            chains=chains,
            draws=draws,
            seed=seed,
            out=out or options.default_out("weights", path),
            resources=resources,
        )
    terminal.show(report, ["effects"])
