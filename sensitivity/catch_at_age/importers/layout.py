"""The layout file: the fields of an ADMB data file in order, and the names of its parameters."""

from pathlib import Path
from typing import Any, Literal, NamedTuple

from pydantic import model_validator

from sensitivity.files.settings import Positive, Section, TomlFile

BUNDLED = Path(__file__).parent / "layouts"


class Entry(Section):
    """What a field or a parameter is in the unit. Without `to`, it is read and ignored."""

    to: str | None = None
    shape: str | int | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, given: Any) -> Any:
        if given == "ignore":
            return {}
        return {"to": given} if isinstance(given, str) else given


class Field(Entry):
    times: Positive = 1.0
    missing: float | None = None
    check: float | None = None
    first_year: int | None = None
    last_year: int | None = None
    first_age: int | None = None


class Start(Entry):
    take_log: bool = False


class Content(Section):
    format: Literal[1] = 1
    first_year: int | None = None
    last_year: int | None = None
    first_age: int | None = None
    last_age: int | None = None
    fields: dict[str, Field] = {}
    starts: dict[str, Start] = {}
    unit: dict[str, Any] = {}
    differences: list[str] = []


class Layout(NamedTuple):
    content: Content
    file: TomlFile


def bundled_layouts() -> list[str]:
    return sorted(path.stem for path in BUNDLED.glob("*.toml"))


def read_layout(path: Path) -> Layout:
    """A file, or the name of a layout that comes with the package."""
    if str(path) in bundled_layouts() and not path.is_file():
        path = BUNDLED / f"{path}.toml"
    file = TomlFile.read(path)
    return Layout(file.validate(Content), file)
