"""Read Excel and OpenDocument workbooks into a table per sheet, by the same rules as text."""

import re
import zipfile
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from xml.etree import ElementTree

from python_calamine import CalamineWorkbook, SheetTypeEnum

from anc_stream import limits
from anc_stream.errors import AncError
from anc_stream.files.text.lines import BadTable, lone_zero_warning
from anc_stream.files.text.tables import read_table
from anc_stream.files.variables import Variable, refused

_ERROR_CELL = re.compile(rb'\st="e"|</f><v ?/>|</f><v></v>|</f></c>')
_UNWORKED_FORMULA = re.compile(rb'<c r="(\w+)"[^>]*><f[^>]*>[^<]*</f><v>0</v>')
_PANDAS_SHEET = "Sheet1"


def read(path: Path) -> dict[str, Variable]:
    size = path.stat().st_size
    limits.check_bytes(path, size, limits.TEXT_BYTES, "spreadsheets", "Save it as CSV.")
    variables, sheets = {}, _sheets_as_xml(path)
    # From an open file, so that the content decides the format, whatever the name.
    with path.open("rb") as file:
        workbook = CalamineWorkbook.from_filelike(file)
        for name in (s.name for s in workbook.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet):
            sheet = workbook.get_sheet_by_name(name)
            xml, is_scripted = sheets.get(name, (b"", False))
            if is_scripted and (formula := _UNWORKED_FORMULA.search(xml)):
                variables[name] = refused(
                    f"has a formula in {formula[1].decode()} that was never worked out, and is "
                    "stored as 0. Open it in a spreadsheet program, recalculate, and save it.",
                    may_be_wanted=True,
                )
                continue
            rows = _with_errors(sheet.to_python(), bool(_ERROR_CELL.search(xml)))
            above = [()] * (sheet.start[0] if sheet.start else 0)
            variables[name] = table = _sheet([*above, *rows], f"{path}:{name}")
            if is_scripted and name == _PANDAS_SHEET and table.width == 1 and list(rows[0]) == [0]:
                warnings = (*table.warnings, lone_zero_warning(str(path)))
                variables[name] = replace(table, warnings=warnings)
    return variables


def _sheets_as_xml(path: Path) -> dict[str, tuple[bytes, bool]]:
    """Return an .xlsx's sheets, which show errors and formulas, and whether a script wrote them.

    A script cannot work out formulas, and so asks for that to be done when the file is opened.
    """
    if not zipfile.is_zipfile(path):
        return {}
    with zipfile.ZipFile(path) as archive:
        sheets = [item for item in archive.infolist() if "worksheets/" in item.filename]
        if sum(item.file_size for item in sheets) > limits.WHOLE_BYTES:
            raise AncError(f"{path} holds too many cells. Save it as CSV.")
        if "xl/workbook.xml" not in archive.namelist():
            return {}
        book, links = (
            ElementTree.fromstring(archive.read(name))
            for name in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
        )
        parts = {link.get("Id"): link.get("Target", "").removeprefix("/xl/") for link in links}
        is_scripted = book.find("{*}calcPr[@fullCalcOnLoad='1']") is not None
        return {
            sheet.get("name", ""): (archive.read(f"xl/{parts[value]}"), is_scripted)
            for sheet in book.iterfind("{*}sheets/{*}sheet")
            for key, value in sheet.items()
            if key.endswith("}id") and parts.get(value)
        }


def _with_errors(rows: Sequence[Sequence[object]], has_errors: bool) -> list[Sequence[object]]:
    """Put #N/A back where calamine gives an empty cell, which would pass for a blank row."""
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
        table = read_table("\n".join(lines), name, is_sheet=True)
    except BadTable as error:
        numbers = sum(isinstance(cell, float | int) for row in rows for cell in row)
        return refused(error.reason, may_be_wanted=numbers > 2)
    fault = table.columns[0].fault if table.width == 1 else None
    return replace(table, refusal=fault or table.refusal)


def _cell_text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        return str(int(cell))
    # calamine drops the time of a moment that is midnight.
    return f"{cell} 0:00:00" if type(cell) is date else " ".join(str(cell).split())
