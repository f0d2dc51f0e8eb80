"""Sheets of an Excel workbook, as rows of cells."""

import io
import math
import warnings
import zipfile
from typing import Any

from sensitivity.errors import InputError, nearest
from sensitivity.inputs.text import MAX_BYTES, too_large

Row = tuple[int, list[str | float]]  # its number in the file, and its cells

MAX_COLUMNS = 256
MAX_ROWS = 20_000


def is_workbook(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


class Workbook:
    def __init__(self, content: bytes, name: object) -> None:
        import openpyxl

        self.name = name
        try:
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                if sum(part.file_size for part in archive.infolist()) > MAX_BYTES:
                    raise too_large(name, " once unpacked")
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about styles and extensions that we never read
                self._values, self._formulas = (
                    openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values)
                    for values in (True, False)
                )
        except InputError:
            raise
        except Exception:
            raise self._unreadable() from None
        self.sheets: list[str] = [sheet.title for sheet in self._values.worksheets]

    def _unreadable(self) -> InputError:
        return InputError(
            f"{self.name}: cannot be read as an .xlsx workbook. It may be damaged, locked by a "
            'password or in another format. Save it from Excel as "Excel Workbook (.xlsx)".'
        )

    def find(self, sheet: str | None) -> str:
        if sheet is None and len(self.sheets) == 1:
            return self.sheets[0]
        if sheet is None:
            raise InputError(
                f"{self.name}: the workbook has several sheets ({', '.join(self.sheets)}). Name "
                'one, as in "book.xlsx#sheet".'
            )
        for title in self.sheets:
            if title.strip().lower() == sheet.strip().lower():
                return title
        raise InputError(f'{self.name}: there is no sheet "{sheet}". {nearest(sheet, self.sheets)}')

    def rows(self, title: str, most: int = MAX_ROWS) -> list[Row]:
        """The rows that are not blank, stopping after `most` of them."""
        found: list[Row] = []
        try:
            sheets = [book[title] for book in (self._values, self._formulas)]
            for sheet in sheets:
                sheet.reset_dimensions()  # some writers record them wrongly
            both = zip(*(sheet.iter_rows(values_only=True) for sheet in sheets), strict=True)
            for number, (values, formulas) in enumerate(both, 1):
                cells = [_cell(*pair) for pair in zip(values, formulas, strict=True)]
                while cells and cells[-1] == "":
                    cells.pop()
                if cells:
                    found.append((number, cells[:MAX_COLUMNS]))
                if len(found) >= most or number > 1_048_576:
                    break
        except Exception:
            raise self._unreadable() from None
        return found


def _cell(value: Any, formula: Any) -> str | float:
    if value is None:
        # A formula that returns "" also has no value; one that was never calculated must not
        # pass for a missing observation.
        return "" if formula is None or '""' in str(formula) else "(an uncalculated formula)"
    if isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value):
        return float(value)
    return str(value).strip()
