from sensitivity.commands import options, terminal


@options.reporting
def command(path: options.UnitPath, out: options.Out = None, time_limit: options.TimeLimit = None) -> None:
    """Fit one unit as it stands: estimates, standard errors and series."""
    from sensitivity.analyses.fit.api import fit

    with terminal.working(1, None, time_limit) as resources:
        report = fit(path, out=out or options.default_out("fit", path), resources=resources)
    terminal.show(report, ["quantities"])
