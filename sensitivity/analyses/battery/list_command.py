from sensitivity.commands import options, terminal


def command(
    paths: options.UnitPaths = None,
    only: options.Only = None,
    catalogue: options.CatalogueName = "appendix-a",
) -> None:
    """List the changes that a run would make to a unit, and why any does not apply."""
    from sensitivity.report.document import printable
    from sensitivity.scenarios.catalogue import load_catalogue
    from sensitivity.scenarios.generate import BASELINE, changes_for, choose, plan
    from sensitivity.units import load_units

    units, loaded = load_units(paths or ()), load_catalogue(catalogue)
    for unit, changes in zip(units, choose([changes_for(unit, loaded) for unit in units], only), strict=True):
        plans = [plan(unit, change, loaded) for change in changes]
        width = max((len(p.scenario.id) for p in plans if p.scenario.id.isdecimal()), default=1)
        terminal.say(unit.name, "bold")
        lines = [f"  {BASELINE.id:>{width}}  {BASELINE.description}"]
        for planned in plans:
            why = "" if planned.problem else f"  [na: {planned.reason}]"
            lines.append(printable(f"  {planned.scenario.id:>{width}}  {planned.scenario.description}{why}"))
        print("\n".join(lines))
        applicable = sum(planned.problem is not None for planned in plans)
        terminal.say(f"{applicable} of {len(plans)} changes apply to {unit.name}.", "bold")
