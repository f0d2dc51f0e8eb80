"""A document in every format, as files by name."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from sensitivity.files.disk import distinct_names
from sensitivity.report import as_csv, as_excel, as_html, as_markdown, as_word, plotting
from sensitivity.report.document import Document, Figure, Table

# Each takes a document and its pictures by name.
WRITERS = {
    "report.md": as_markdown.write,
    "report.html": as_html.write,
    "report.docx": as_word.write,
}
_WORKBOOK = "report.xlsx"  # the slowest, so it is written while the pictures are drawn
REPORTS = (*WRITERS, _WORKBOOK)

# Applies a function to each argument, perhaps in other processes.
Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]


def _call(function: Callable[[], bytes]) -> bytes:
    return function()


def _here(function: Callable[[Any], Any], arguments: Sequence[Any]) -> list[Any]:
    return [function(argument) for argument in arguments]


def with_safe_names(document: Document) -> Document:
    """Tables and figures are named after units and fleets, which must not steer where a file goes."""
    blocks = list(document.blocks)
    for kind in (Table, Figure):
        named = [(i, block) for i, block in enumerate(blocks) if isinstance(block, kind)]
        for (i, block), name in zip(named, distinct_names(block.name for _, block in named), strict=True):
            blocks[i] = replace(block, name=name)
    return replace(document, blocks=blocks)


def _csv_name(table: Table, document: Document) -> str:
    """Numbered tables have `tables/` to themselves, so that a script can read all that is there."""
    numbered = [each.name for each in document.tables if each.name.startswith("table-")]
    return f"{'other-tables' if numbered and table.name not in numbered else 'tables'}/{table.name}.csv"


def files(document: Document, mapper: Mapper = _here) -> dict[str, bytes]:
    whole = with_safe_names(document)
    document = replace(whole, blocks=[b.folded() if isinstance(b, Table) else b for b in whole.blocks])
    # The workbook needs its own pictures first, and is written beside the rest.
    early, late = ([f for f in document.figures if f.in_workbook is wanted] for wanted in (True, False))
    pictures = dict(zip((f.name for f in early), mapper(plotting.png, early), strict=True))
    plain = replace(document, blocks=[b for b in document.blocks if not any(b is f for f in late)], data={})
    workbook, *drawn = mapper(
        _call, [partial(as_excel.write, plain, dict(pictures)), *(partial(plotting.png, f) for f in late)]
    )
    pictures |= zip((f.name for f in late), drawn, strict=True)
    return {
        **{
            f"{name}.csv": as_csv.write(rows, document.columns.get(name, ()))
            for name, rows in document.data.items()
        },
        **{_csv_name(t, document): as_csv.write(as_csv.records(t), t.headings) for t in whole.tables},
        **{f"figures/{name}.png": png for name, png in pictures.items()},
        **{name: write(document, pictures) for name, write in WRITERS.items()},
        _WORKBOOK: workbook,
    }
