"""The cells of an Excel workbook."""

import zipfile
from pathlib import Path
from typing import Any

from torchrel.base.errors import InputError
from torchrel.base.tabular.ids import cell_text
from torchrel.io.foreign import optional_library, quietly, refusing_damage
from torchrel.io.limits import require_within_limit
from torchrel.io.text import require_file

Sheet = list[tuple[int, list[Any]]]


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in (".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")


def read_sheets(path: Path) -> dict[str, Sheet]:
    """By title, each sheet that is not empty, as numbered rows of one width."""
    require_file(path)
    if path.suffix.lower() not in (".xlsx", ".xlsm"):
        raise InputError(f"{path}: {path.suffix} workbooks are not read; save it as .xlsx")
    openpyxl = optional_library("openpyxl", "excel", path)
    with refusing_damage(path, "an Excel workbook"), quietly("openpyxl"):
        with zipfile.ZipFile(path) as archive:
            require_within_limit(path, "bytes", sum(item.file_size for item in archive.infolist()))
        with path.open("rb") as first, path.open("rb") as second:
            values = openpyxl.load_workbook(first, read_only=True, data_only=True)
            formulas = openpyxl.load_workbook(second, read_only=True)
            sheets = {
                sheet.title: _rows(sheet, formulas[sheet.title], f"{path}, sheet {sheet.title}")
                for sheet in values.worksheets
            }
    if not any(sheets.values()):
        raise InputError(f"{path}: the workbook is empty")
    return {title: rows for title, rows in sheets.items() if rows}


def _rows(values: Any, formulas: Any, origin: str) -> Sheet:
    # Some programs record a sheet's size wrongly, which would cut it short.
    values.reset_dimensions()
    formulas.reset_dimensions()
    rows, seen = [], 0
    for number, (cells, sources) in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        seen += len(cells)
        require_within_limit(origin, "cells", seen)
        row = [_content(cell, source, origin) for cell, source in zip(cells, sources, strict=True)]
        if any(map(cell_text, row)):
            rows.append((number, row))
    width = max((len(row) for _, row in rows), default=0)
    require_within_limit(origin, "cells", width * len(rows))
    return [(number, row + [""] * (width - len(row))) for number, row in rows]


def _content(cell: Any, source: Any, origin: str) -> Any:
    if cell.value is None:
        # A formula that gave "" is stored as text; one that was never computed is not.
        if source.data_type == "f" and cell.data_type == "n":
            raise InputError(
                f"{origin}, cell {source.coordinate}: the formula has no stored value; "
                "open the workbook in a spreadsheet and save it"
            )
        return ""
    digits = cell.number_format
    if type(cell.value) is int and len(digits) > 1 and set(digits) == {"0"}:
        return str(cell.value).zfill(len(digits))  # an id shown as 007
    return cell.value
