"""From a source file to the files of a unit that is known to be valid."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from sensitivity.catch_at_age.importers import admb, assumptions, glam, qfc
from sensitivity.catch_at_age.importers.draft import Draft
from sensitivity.catch_at_age.importers.layout import Layout, bundled_layouts, read_layout
from sensitivity.catch_at_age.importers.starts import take_starts
from sensitivity.catch_at_age.unit import CatchAtAgeUnit
from sensitivity.errors import InputError
from sensitivity.files.rdata import is_rdata
from sensitivity.files.settings import TomlFile
from sensitivity.files.text import read_bytes
from sensitivity.files.workbook import is_workbook


class Converted(NamedTuple):
    draft: Draft
    unit: CatchAtAgeUnit
    files: dict[str, bytes]


def convert(
    source: Path, layout_file: Path | None = None, starts: Path | None = None, name: str = "unit"
) -> Converted:
    layout = None if layout_file is None else read_layout(layout_file)
    draft = _read(source, layout)
    if layout:
        for path, value in _by_path(layout.content.unit):
            if path == "ages" or path.endswith(".series"):
                raise InputError(
                    f"{layout.file.place(f'unit.{path}')}: {path} comes from the data. Remove it."
                )
            draft.set(path, value, "the layout")
        draft.differences += [" ".join(text.split()) for text in layout.content.differences if text.strip()]
    assumptions.complete(draft)
    unit = _checked(draft, layout)
    if starts is not None:
        take_starts(draft, unit, starts, layout)
        unit = _checked(draft, layout)
    files = draft.files()
    if unit.contents.keys() - files.keys():  # the layout names tables of its own, which are copied in
        files = replace(unit, name=unit.settings.name or name).files()
    return Converted(draft, unit, files)


def _read(source: Path, layout: Layout | None) -> Draft:
    content = read_bytes(source)
    suffix = source.suffix.lower()
    if is_workbook(content) or suffix in (".xlsx", ".xlsm", ".xls"):
        reader = qfc.read
    elif is_rdata(content) or suffix in (".rdata", ".rda", ".rds"):
        reader = glam.read
    elif layout:
        return admb.read(content, source, layout)
    else:
        raise InputError(
            f"{source}: this is neither an R data file nor a workbook. An ADMB data file has no names in it, so "
            f"add --layout with a file that lists its fields, or with a bundled layout: {', '.join(bundled_layouts())}."
        )
    if layout and (unused := layout.content.model_fields_set - {"format", "starts", "unit", "differences"}):
        raise InputError(
            f"{layout.file.path}: {', '.join(sorted(unused))} would describe an ADMB data file, and {source.name} "
            "is not one. Keep only [starts] and [unit]."
        )
    return reader(content, source)


def _by_path(tree: Mapping[str, Any], above: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in tree.items():
        if isinstance(value, dict) and value:
            yield from _by_path(value, f"{above}{key}.")
        else:
            yield f"{above}{key}", value


def _checked(draft: Draft, layout: Layout | None) -> CatchAtAgeUnit:
    files = draft.files()
    path = (layout.file.path.parent if layout else Path()) / "unit.toml"
    try:
        return CatchAtAgeUnit.read(TomlFile.parse(path, files.pop("unit.toml").decode()), files)
    except InputError as error:
        faults = re.sub(rf"{re.escape(str(path))}(, line \d+)?: ", "", str(error))  # no such file was written
        raise InputError(
            f"{draft.source}: the unit made from it has these faults, so nothing was written. Correct them in "
            f"the source, or under [unit] in a layout file.\n{faults}"
        ) from None
