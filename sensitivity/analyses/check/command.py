from sensitivity.commands import options, terminal


def _coverage(unit: object) -> list[str]:
    from sensitivity.commands.coverage import coverage
    from sensitivity.own_models.unit import OwnUnit

    return coverage(unit) if isinstance(unit, OwnUnit) and unit.problem().parameters else []


def command(paths: options.UnitPaths = None) -> None:
    """Check units for mistakes, without fitting."""
    from sensitivity.catch_at_age.unit import CatchAtAgeUnit
    from sensitivity.report.words import count
    from sensitivity.units import load_units

    for unit in load_units(paths or ()):
        facts = [
            f"{sum(p.start.size for p in unit.problem().parameters if not p.fixed)} estimated parameters"
        ]
        if isinstance(unit, CatchAtAgeUnit):
            years, ages, settings = unit.assessment.years, unit.assessment.ages, unit.settings
            gears = {"fleets": list(settings.fleets), "surveys": list(settings.surveys)}
            facts[:0] = [f"years {years[0]}-{years[-1]}", f"ages {ages[0]}-{ages[-1]}+"]
            facts[2:2] = [f"{kind} {', '.join(keys)}" for kind, keys in gears.items() if keys]
        doubts = f", with {count(len(unit.warnings), 'warning')}" if unit.warnings else ""
        terminal.say(f"{unit.name}: ok{doubts}", "bold")
        terminal.say("; ".join(facts), indent=2)
        for line in () if isinstance(unit, CatchAtAgeUnit) else _coverage(unit):
            terminal.say(line, indent=2)
        for warning in unit.warnings:
            terminal.say(f"Warning: {warning}", indent=2)
        for note in (note for note in unit.notes if note not in unit.warnings):
            terminal.say(f"Note: {note}", indent=2)
