"""`import` of the user's own model: an ADMB template, or an R script."""

from pathlib import Path

from sensitivity.commands import terminal
from sensitivity.commands.coverage import coverage
from sensitivity.errors import InputError
from sensitivity.files.disk import resolved
from sensitivity.files.new_files import write_new
from sensitivity.own_models.admb.importer import import_template
from sensitivity.own_models.tmb.importer import import_script


def import_model(source: Path, out: Path, has_options: bool) -> None:
    if has_options:
        raise InputError(
            f"{source}: --layout and --starts are for data files; a model has its own. Leave them out."
        )
    if (out / "unit.toml").exists() or resolved(out) == resolved(
        source
    ).parent:  # known before minutes of compiling
        raise InputError(
            f"{out}: this folder already holds a unit or the model, so nothing was written. Name a new folder."
        )
    importer = import_template if source.suffix.lower() == ".tpl" else import_script
    done = importer(source, resolved(out).name, lambda text: terminal.say(f"{text}...", "dim"))
    write_new(out, done.files)
    settings, unit = done.unit.model.settings, done.unit
    counts = {
        "parameter": len(settings.parameters),
        "input": len(settings.inputs),
        "weight": len(settings.components),
    }
    facts = ", ".join(f"{count} {word}{'' if count == 1 else 's'}" for word, count in counts.items())
    terminal.say(f"Wrote {out}: {facts}. The headline is {unit.quantities[unit.headline].label}.", "bold")
    assumed = sum(key != path for path, key in unit.model.keys.items())
    roles = [
        f"Roles were assumed for {assumed} of its entries. Read them in unit.toml: they are in force until edited."
    ]
    for sentence in (done.proof, *(roles if assumed else ()), *coverage(unit), *done.remarks):
        terminal.say(f"- {sentence}", indent=2, hang=2)
    terminal.show_next(out)
