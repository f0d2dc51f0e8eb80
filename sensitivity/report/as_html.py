"""A document as one HTML file that needs no network."""

from base64 import b64encode
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from sensitivity.report.document import Document, Heading, Table


@cache
def _templates() -> Any:
    from jinja2 import Environment, FileSystemLoader, StrictUndefined

    loader = FileSystemLoader(Path(__file__).parent / "templates")
    return Environment(
        loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=StrictUndefined
    )


def write(document: Document, pictures: Mapping[str, bytes]) -> bytes:
    blocks = [(type(block).__name__, block) for block in document.blocks]
    page: str = (
        _templates()
        .get_template("page.html")
        .render(
            document=document,
            blocks=blocks,
            contents=[
                (i, b.text) for i, b in enumerate(document.blocks) if isinstance(b, Heading) and b.level == 2
            ],
            pictures={name: b64encode(png).decode() for name, png in pictures.items()},
            any_quiet=any(row.quiet for table in document.tables for row in table.rows),
        )
    )
    return page.encode("utf-8", "replace")


def fragment(table: Table) -> str:
    """One table, for a notebook."""
    return str(_templates().get_template("table.html").module.render(table, False))
