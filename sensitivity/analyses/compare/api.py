"""`compare`"""

from pathlib import Path

from sensitivity.analyses.compare.report import document
from sensitivity.analyses.compare.report_data import COLUMNS
from sensitivity.analyses.compare.runs import Runs
from sensitivity.commands.workspace import Report, workspace
from sensitivity.errors import InputError
from sensitivity.execution.executor import Resources
from sensitivity.units import PathLike


def compare(
    old: PathLike | Report,
    new: PathLike | Report,
    *,
    out: PathLike | None = None,
    resources: Resources | None = None,
) -> Report:
    """Explains what changed between two runs, given their folders, and bridges the old TAC to the new."""
    runs = Runs.read(_folder(old), _folder(new))
    with workspace("compare", out, resources, [], [f"{name}.csv" for name in COLUMNS]) as work:
        changes = work.executor.run_all(runs.compare(*pair, runs.new.thresholds) for pair in runs.pairs)
        return work.publish(document(runs, changes))


def _folder(run: PathLike | Report) -> Path:
    folder = run.folder if isinstance(run, Report) else Path(run)
    if folder is None:
        raise InputError("This run was not saved, so it has no copy of its units. Repeat it with out=FOLDER.")
    return folder
