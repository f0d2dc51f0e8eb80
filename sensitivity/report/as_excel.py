"""A document as a workbook: a summary, then a sheet for each table, with numbers stored as numbers."""

import io
from collections.abc import Mapping, Sequence
from textwrap import wrap
from typing import Any

from sensitivity.report.document import TONES, Card, Cell, Document, Figure, Table, printable, table

_WIDEST = 70  # characters
_PIXELS_AN_INCH, _ROW_PIXELS = 96, 20


def write(document: Document, pictures: Mapping[str, bytes]) -> bytes:
    from openpyxl import Workbook

    book = Workbook()
    book.remove(book.worksheets[0])
    book.properties.creator = "scaa-sensitivity"
    cards = [block for block in document.blocks if isinstance(block, Card)]
    rows: list[Sequence[Any]] = []
    for card in cards:
        rows.append(
            (
                card.title,
                card.badge,
                "" if card.lines else " ".join(card.evidence),
                "" if card.lines else card.next_step,
            )
        )
        rows += [
            (f"  {line.label}", Cell(line.badge, line.badge, tone=line.tone), line.text, "")
            for line in card.lines
        ]
        rows += [("  Evidence on the fit", "", " ".join(card.evidence), card.next_step)] if card.lines else []
    summary = table(
        "Summary",
        f"{document.title}. {document.subtitle}",
        ["Subject", "Finding", "Evidence", "Next step"],
        rows,
        empty="",
    )
    for each in [summary, *document.tables]:
        _fill(book.create_sheet(_title(each, book.sheetnames)), each)
    if figures := [figure for figure in document.figures if figure.in_workbook]:
        _show(book.create_sheet("Figures", 1), figures, pictures)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def _show(sheet: Any, figures: Sequence[Figure], pictures: Mapping[str, bytes]) -> None:
    from openpyxl.drawing.image import Image

    row, sheet.sheet_view.showGridLines = 1, False
    for figure in figures:
        for line in wrap(figure.caption, 140):
            _put(sheet, row, 1, line)
            row += 1
        image = Image(io.BytesIO(pictures[figure.name]))
        image.width, image.height = (round(_PIXELS_AN_INCH * inches) for inches in figure.size)
        sheet.add_image(image, f"A{row}")
        row += image.height // _ROW_PIXELS + 3
    _fit_to_page(sheet)


def _fit_to_page(sheet: Any) -> None:
    sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
    sheet.sheet_properties.pageSetUpPr.fitToPage = True


def _title(each: Table, taken: list[str]) -> str:
    """Excel allows 31 characters, and ignores their case."""
    wanted = each.label or each.name
    title, copy = wanted[:31], 1
    while title.lower() in map(str.lower, taken):
        copy += 1
        title = f"{wanted[:27]}-{copy}"
    return title


def _put(sheet: Any, row: int, column: int, value: str | float | None) -> Any:
    cell = sheet.cell(row, column, printable(value)[:32000] if isinstance(value, str) else value)
    if isinstance(value, str):
        cell.data_type = "s"  # openpyxl would take "=1+1" for a formula, and "#N/A" for an error
    return cell


def _number_format(cell: Cell) -> str:
    digits = (
        "0.00E+00" if cell.decimals < 0 else "#,##0" + ("." + "0" * cell.decimals if cell.decimals else "")
    )
    digits += f'" {cell.mark}"' if cell.mark else ""
    return digits if cell.text.startswith("-") else f"{digits};{digits}"  # no sign on a tiny negative


def _fill(sheet: Any, each: Table) -> None:
    from openpyxl.styles import Alignment, Border, Font, Side
    from openpyxl.utils import get_column_letter

    bold, ruled = Font("Calibri", 11, bold=True), Border(bottom=Side("thin"))
    wrapped, right = Alignment(wrap_text=True, vertical="top"), Alignment(horizontal="right")
    lead = [each.group_name.capitalize()] if each.grouped else []
    wordy = [True] * len(lead) + each.wordy
    rows = [[*(Cell(row.group, row.group) for _ in lead), *row.cells] for row in each.rows]
    headings = lead + each.headings
    widths = [
        min(_WIDEST, 3 + max([len(heading), *(len(row[c].shown) for row in rows)]))
        for c, heading in enumerate(headings)
    ]
    _put(sheet, 1, 1, each.title).alignment = wrapped
    sheet.merge_cells(start_row=1, end_row=1, start_column=1, end_column=len(headings))
    sheet.row_dimensions[1].height = 15 * (1 + len(each.title) // max(10, sum(widths)))
    for c, (heading, width) in enumerate(zip(headings, widths, strict=True), 1):
        cell = _put(sheet, 2, c, heading)
        cell.font, cell.border, cell.alignment = bold, ruled, wrapped if wordy[c - 1] else right
        sheet.column_dimensions[get_column_letter(c)].width = width
    for r, row in enumerate(rows, 3):
        # Not every program grows a row to fit its wrapped text.
        lines = max((len(wrap(c.text, _WIDEST - 3)) for c in row if len(c.text) > _WIDEST - 3), default=1)
        if lines > 1:
            sheet.row_dimensions[r].height = min(15 * lines, 409)  # Excel's tallest
        for c, source in enumerate(row, 1):
            if source.numeric:
                _put(sheet, r, c, source.value).number_format = _number_format(source)
            elif source.text:
                _put(sheet, r, c, source.shown).alignment = wrapped if wordy[c - 1] else right
            if source.tone:
                sheet.cell(r, c).font = Font("Calibri", 11, bold=True, color=TONES[source.tone])
    for r, note in enumerate(each.notes if rows else [each.empty], len(rows) + 4):
        _put(sheet, r, 1, note)
    sheet.freeze_panes = "A3"
    sheet.print_title_rows = "2:2"
    _fit_to_page(sheet)
