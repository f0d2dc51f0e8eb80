"""Catalogues of changes, as TOML. docs/catalogues.md describes the format."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from sensitivity.errors import InputError, nearest, raise_all
from sensitivity.files.disk import bundled
from sensitivity.files.settings import Section, TomlFile

DEFAULT = "appendix-a"
Operation = Literal["set", "multiply", "add", "stretch", "shift_ages", "widen", "move_start", "remove"]
OPERATIONS: tuple[str, ...] = get_args(Operation)
OTHER_TABLE = 14
_RESERVED_TABLES = (1, 13)


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _identifier(value: Any) -> str:
    text = str(value) if type(value) is int else value
    if (
        not isinstance(text, str)
        or not re.fullmatch(r"[\w{][\w.{}-]{0,99}", text)
        or re.fullmatch(r"0+|\d+-\d+", text)
    ):
        raise ValueError(
            'must be a number above 0, or a name of letters, digits, "-", "_" and "." that is not a range'
        )
    return text


Names = Annotated[list[str], BeforeValidator(_listed)]


class Edit(Section):
    """One operation on the first of `target` that the unit has."""

    target: Names = []
    set: Any = None
    multiply: float | None = None
    add: float | None = None
    stretch: float | None = None
    shift_ages: int | None = None
    widen: float | None = None
    move_start: float | None = None
    remove: Literal[True] | None = None
    fill: float = 0.0
    fraction: bool = False

    @property
    def operations(self) -> list[str]:
        return [name for name in OPERATIONS if getattr(self, name) is not None]

    @model_validator(mode="after")
    def _one_operation(self) -> Self:
        if getattr(self, "edits", None):
            if self.target or self.operations:
                raise ValueError("give either edits, or a target with its operation")
        elif not self.target or len(self.operations) != 1:
            raise ValueError(f"give a target and exactly one of {', '.join(OPERATIONS)}")
        return self


class Change(Edit):
    id: Annotated[str, BeforeValidator(_identifier)]
    description: str = ""
    table: Annotated[int, Field(ge=1, le=99)] | None = None
    row: str | None = None
    side: Literal["+", "-"] | None = None
    edits: list[Edit] = []
    for_each: Literal["fleet", "survey", "parameter", "component", "input"] | None = None
    skip: Names = []

    @property
    def steps(self) -> list[Edit]:
        return self.edits or [self]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.table in _RESERVED_TABLES:
            raise ValueError(
                f"Table {self.table} holds the baselines or the better fits. Choose another table"
            )
        if (self.for_each is None) == ("{key}" in self.id):
            raise ValueError("for_each and {key} in the id go together. Give both or neither")
        return self


class TableTitle(Section):
    number: int
    when: str
    holds: Names = []


class _File(Section):
    format: Literal[1]
    description: str = ""
    include: Names = []
    operations: list[Operation] = []
    extend_only_beyond: Names | None = None
    table: list[TableTitle] = []
    change: list[Change] = []


@dataclass(frozen=True)
class Catalogue:
    name: str
    changes: list[Change]
    tables: dict[int, TableTitle]
    extend_only_beyond: list[str]
    texts: list[str]  # of its file, then of those it includes


def bundled_names() -> list[str]:
    return sorted(file.stem for file in bundled("scenarios").glob("*.toml"))


def load_catalogue(
    name: str | Path = DEFAULT, beside: Path = Path(), within: tuple[Path, ...] = ()
) -> Catalogue:
    """A bundled catalogue by its name, or any by its file."""
    known = bundled_names()
    path = bundled("scenarios") / f"{name}.toml" if name in known else beside / name
    if path.suffix.lower() != ".toml" and not path.is_file():
        where = f"{within[-1]}: include" if within else "--catalogue"
        raise InputError(
            f'{where} "{name}" is neither a bundled catalogue nor a .toml file. {nearest(str(name), known)}'
        )
    if path.resolve() in within:
        raise InputError(f'{within[-1]}: include "{name}" leads back to this file. Remove it.')
    toml = TomlFile.read(path)
    file = toml.validate(_File)
    included = [load_catalogue(other, path.parent, (*within, path.resolve())) for other in file.include]
    inherited = {change.id: change for other in included for change in other.changes}
    changes = [
        change
        for change in inherited.values()
        if not file.operations or all(step.operations[0] in file.operations for step in change.steps)
    ]
    raise_all(_clashes(toml, changes, file.change))
    if not changes and not file.change:
        raise InputError(f"{path}: the catalogue has no changes. Add a [[change]].")
    beyond = file.extend_only_beyond
    return Catalogue(
        str(name) if name in known else path.name,
        changes + file.change,
        {title.number: title for title in [*(t for c in included for t in c.tables.values()), *file.table]},
        [pattern for other in included for pattern in other.extend_only_beyond] if beyond is None else beyond,
        [toml.text, *(text for other in included for text in other.texts)],
    )


def _clashes(toml: TomlFile, inherited: list[Change], own: list[Change]) -> list[str]:
    """Two changes with one id or one cell would hide each other's results."""
    cells: dict[tuple[object, ...], str] = {}
    ids, problems = set(), []
    for i, change in enumerate([*inherited, *own], -len(inherited)):
        cell = (change.table, change.row, change.side or "+", change.for_each)
        if change.id in ids and change.for_each is None:
            problems.append(
                f"{toml.place(f'change.{i}.id')}: id = {change.id} is used twice. Give each change its own."
            )
        elif change.row and cell in cells:
            problems.append(
                f"{toml.place(f'change.{i}.row')}: change {change.id} has the table, row and side of "
                f"change {cells[cell]}. Give it a row of its own."
            )
        ids.add(change.id)
        cells[cell] = change.id
    return problems
