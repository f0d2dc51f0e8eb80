"""A document as Markdown."""

import re
from collections.abc import Mapping

from sensitivity.report.document import Block, Bullets, Card, Document, Figure, Heading, Paragraph, Table

_MARKUP = re.compile(r"[\\`*\[\]|~$#]|(?<![^\W_])_|_(?![^\W_])")
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})


def escape(text: str) -> str:
    return _MARKUP.sub(r"\\\g<0>", " ".join(text.split())).translate(_ENTITIES)


def _prose(text: str) -> str:
    """At the start of a line, a dash or a numbered full stop would begin a list."""
    return re.sub(r"^(\d*)([-+=]|[.)](?= ))", r"\1\\\2", escape(text))


def _table(table: Table) -> str:
    from tabulate import tabulate

    title = (
        f"**{escape(table.label)}.** {escape(table.caption)}"
        if table.label
        else f"**{escape(table.caption)}**"
    )
    if not table.rows:
        return f"{title}\n\n{_prose(table.empty)}"
    rows, group = [], ""
    for row in table.rows:
        if row.group != group:
            group = row.group
            rows.append([f"**{escape(group)}**", *[""] * (len(table.columns) - 1)])
        rows.append([cell.shown if cell.numeric else escape(cell.shown) for cell in row.cells])
    align = ["left" if wordy else "right" for wordy in table.wordy]
    grid = tabulate(rows, [escape(h) for h in table.headings], "pipe", disable_numparse=True, colalign=align)
    return "\n\n".join([title, grid, *map(_prose, table.notes)])


def _card(card: Card) -> str:
    lines = (
        f"- **{escape(': '.join(filter(None, [line.label, line.badge])))}** - {escape(line.text)}"
        for line in card.lines
    )
    step = f"Next: {escape(card.next_step)}" if card.next_step else ""
    parts = [
        f"### {escape(card.title)}: {escape(card.badge)}",
        "\n".join(lines),
        _prose(" ".join(card.evidence)),
        step,
    ]
    return "\n\n".join(filter(None, parts))


def _block(block: Block) -> str:
    match block:
        case Heading():
            return f"{'#' * block.level} {escape(block.text)}"
        case Paragraph():
            return _prose(block.text)
        case Bullets():
            return "\n".join(f"- {_prose(item)}" for item in block.items)
        case Card():
            return _card(block)
        case Figure():
            return f"![{escape(block.caption)}](figures/{block.name}.png)\n\n{_prose(block.caption)}"
        case Table():
            return _table(block)


def write(document: Document, pictures: Mapping[str, bytes]) -> bytes:
    parts = [f"# {escape(document.title)}", _prose(document.subtitle), *map(_block, document.blocks)]
    return ("\n\n".join(parts) + "\n").encode("utf-8", "replace")
