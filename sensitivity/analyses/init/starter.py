"""The starter unit: commented settings, and simulated tables as CSV files or as one workbook."""

import io
import re
from collections.abc import Mapping
from pathlib import Path

from sensitivity.catch_at_age.simulator.simulated import simulate
from sensitivity.catch_at_age.simulator.truth import read_truth

WORKBOOK = "data.xlsx"
_HERE = Path(__file__).parent
_TITLE = "Simulated data. Replace the rows with your own and delete this line."


def starter_files(excel: bool) -> dict[str, bytes]:
    settings = (_HERE / "unit.toml").read_text(encoding="utf-8")
    tables = simulate(read_truth(_HERE / "truth.toml")).tables
    if not excel:
        return {"unit.toml": settings.encode()} | {
            name: f"# {_TITLE}\n".encode() + content for name, content in tables.items()
        }
    settings = re.sub(r'"(\w+)\.csv"( {1,6}(?= ))?', rf'"{WORKBOOK}#\1"', settings)
    return {"unit.toml": settings.encode(), WORKBOOK: _workbook(tables)}


def _workbook(tables: Mapping[str, bytes]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.styles import Alignment, Font

    book, saved = Workbook(), io.BytesIO()
    book.remove(book.worksheets[0])
    for name, content in tables.items():
        sheet = book.create_sheet(name.removesuffix(".csv"))
        header, *rows = (line.split(",") for line in content.decode().splitlines())
        sheet.append([_TITLE])
        sheet.append([int(label) if label.isdigit() else label for label in header])
        for row in rows:
            sheet.append([float(value) for value in row])
        for cell in sheet[2]:
            cell.font, cell.alignment = Font(bold=True), Alignment(horizontal="right")
            sheet.column_dimensions[cell.column_letter].width = max(10, len(str(cell.value)) + 3)
        sheet.freeze_panes = "B3"
    book.save(saved)
    return saved.getvalue()
