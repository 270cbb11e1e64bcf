"""Excel and OpenDocument workbooks: a table per sheet, held to the same rules as text."""

from __future__ import annotations

import re
import zipfile
from collections.abc import Sequence
from pathlib import Path

from anc_stream import limits
from anc_stream.errors import AncError
from anc_stream.files.text.tables import BadTable, read_table
from anc_stream.files.variables import Variable, refused

_ERROR_CELL = re.compile(rb'\st="e"|</f><v ?/>|</f><v></v>|</f></c>')


def read_workbook(path: Path) -> dict[str, Variable]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    if path.stat().st_size > limits.TEXT_BYTES:
        raise AncError(
            f"{path} is over {limits.TEXT_BYTES >> 20} MiB, the limit for spreadsheets. "
            "Save it as CSV."
        )
    variables, has_errors = {}, _has_error_cells(path)
    # From an open file, so that the content decides the format, whatever the name.
    with path.open("rb") as file:
        workbook = CalamineWorkbook.from_filelike(file)
        for name in (s.name for s in workbook.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet):
            sheet = workbook.get_sheet_by_name(name)
            rows = _with_errors(sheet.to_python(), has_errors)
            above = [()] * (sheet.start[0] if sheet.start else 0)
            variables[name] = _sheet([*above, *rows], f"{path}:{name}")
    return variables


def _has_error_cells(path: Path) -> bool:
    """Or formulas that were never worked out. Only .xlsx shows them in plain text."""
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        sheets = [item for item in archive.infolist() if "worksheets/" in item.filename]
        if sum(item.file_size for item in sheets) > limits.WHOLE_BYTES:
            raise AncError(f"{path} holds too many cells. Save it as CSV.")
        return any(_ERROR_CELL.search(archive.read(item)) for item in sheets)


def _with_errors(rows: Sequence[Sequence[object]], has_errors: bool) -> list[Sequence[object]]:
    """calamine gives a cell such as #N/A as an empty one, which would pass for a blank row."""
    filled: list[Sequence[object]] = []
    for index, row in enumerate(rows):
        is_title = any(isinstance(cell, str) and cell for cell in row)
        # The rows start and end with one that holds something.
        is_hiding = index in (0, len(rows) - 1) and all(cell == "" for cell in row)
        is_suspect = is_hiding or (has_errors and not is_title)
        filled.append(["#N/A" if cell == "" else cell for cell in row] if is_suspect else row)
    return filled


def _sheet(rows: Sequence[Sequence[object]], name: str) -> Variable:
    lines = ["\t".join(map(_cell_text, row)) for row in rows]
    try:
        return read_table("\n".join(lines), name, is_sheet=True)
    except BadTable as error:
        numbers = sum(isinstance(cell, float | int) for row in rows for cell in row)
        return refused(error.reason, may_be_wanted=numbers > 2)


def _cell_text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        return str(int(cell))
    return " ".join(str(cell).split())
