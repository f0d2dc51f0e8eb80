"""Finding units on disk and reading each with the model that it names."""

import os
from collections.abc import Sequence
from pathlib import Path

from sensitivity.errors import InputError, nearest, raise_all
from sensitivity.files.disk import bundled, reachable, resolved
from sensitivity.files.settings import TomlFile
from sensitivity.protocol import Unit

UNIT_FILE = "unit.toml"

PathLike = str | os.PathLike[str]


def load_unit(path: PathLike) -> Unit:
    """Reads and checks one unit: a folder with a `unit.toml`, or that file."""
    files = find_units(path)
    if len(files) > 1:
        raise InputError(
            f"{path}: this folder holds {len(files)} units. Name one, such as {files[0].parent}."
        )
    return _read(files[0])


def load_units(paths: Sequence[PathLike] = ()) -> list[Unit]:
    """Reads every unit under these paths, or the examples, and reports all their faults at once."""
    files = {resolved(file): file for path in paths or [bundled("models")] for file in find_units(path)}
    units: dict[Path, Unit] = {}
    problems: list[str] = []
    for file in files.values():
        try:
            units[file] = _read(file)
        except InputError as error:
            problems += str(error).split("\n")
    named: dict[str, Path] = {}
    for file, unit in units.items():
        if named.setdefault(unit.name, file) != file:
            problems.append(f'{file}: name = "{unit.name}" is also used by {named[unit.name]}. Rename one.')
    raise_all(problems)
    return list(units.values())


def find_units(path: PathLike) -> list[Path]:
    """The settings file of a unit, or of each unit in a folder of units."""
    path = reachable(Path(path), 100)  # with room for the files inside
    try:
        if path.is_file():
            if path.suffix.lower() != ".toml":
                raise InputError(f"{path}: this is not a unit. Name the folder that holds {UNIT_FILE}.")
            return [path]
        if not path.is_dir():
            beside = [p.name for p in path.parent.iterdir() if p.is_dir()] if path.parent.is_dir() else []
            hint = nearest(path.name, beside) if beside else "Check the path."
            raise InputError(f"{path}: there is no such folder. {hint}")
        if (path / UNIT_FILE).exists():
            return [path / UNIT_FILE]
        found = sorted(path.glob(f"*/{UNIT_FILE}"))
        # Notepad adds .txt and Windows hides it; such a unit must not be passed over in silence.
        for file in [*path.glob(f"{UNIT_FILE}.txt"), *path.glob(f"*/{UNIT_FILE}.txt")]:
            if not file.with_suffix("").exists():
                raise InputError(
                    f"{file}: the name ends in .txt, which Windows may hide. Rename it {UNIT_FILE}."
                )
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({error}). Check the path and your access to it.") from None
    if not found:
        raise InputError(
            f"{path}: there is no {UNIT_FILE} here or in the folders inside. Name a unit's folder, "
            "or start one with: sensitivity init FOLDER"
        )
    return found


def _read(file: Path) -> Unit:
    toml = TomlFile.read(file)
    if toml.content.keys() & {"program", "python", "quantities"}:
        from sensitivity.own_models.unit import OwnUnit

        return OwnUnit.read(toml)
    from sensitivity.catch_at_age.unit import CatchAtAgeUnit

    return CatchAtAgeUnit.read(toml)
