"""LabVIEW's measurement files, .lvm."""

from __future__ import annotations

import re
from dataclasses import replace

from anc_stream.errors import AncError
from anc_stream.files.axes import NOT_LEVELS, NOT_SPECTRUM, refusal_by_label
from anc_stream.files.rates import LOWEST_RATE, rate_from_printed_interval
from anc_stream.files.text.cells import parse_number
from anc_stream.files.text.tables import lines_of, read_table
from anc_stream.files.variables import Variable

_END_OF_HEADER = "***End_of_Header***"


def recognises(text: str) -> bool:
    return _END_OF_HEADER in text[: 1 << 14]


def read(text: str, name: str) -> dict[str, Variable]:
    separator = "," if re.search(r"^Separator\W+Comma", text, re.M) else "\t"
    fields: dict[str, set[str]] = {}
    labels: list[str] = []
    rows = []  # one for each line, so that errors give the file's line numbers
    in_header = True
    for line in lines_of(text):
        key, *values = cells = line.split(separator)
        if key == "X_Value":
            if labels and cells != labels:
                raise AncError(f"{name} holds segments of different channels. Save one to a file.")
            is_first, labels, in_header = not labels, cells, False
            rows.append("\t".join(_without_comment(cells, labels)) if is_first else "")
        elif key in ("Channels", "Notes", "Test_Name", "***Start_Special***") or in_header:
            fields.setdefault(key, set()).update(filter(None, map(str.strip, values)))
            in_header = key != "***End_Special***" or not labels
            rows.append("")
        else:
            rows.append("\t".join(_without_comment(cells, labels)))
    if not labels:
        raise AncError(f"{name} is a LabVIEW file with no X_Value line. Save it with its headers.")
    table = read_table("\n".join(rows), name, is_sheet=True)
    intervals = [cell for cell in fields.get("Delta_X", ()) if parse_number(cell.replace(",", "."))]
    rates = {rate_from_printed_interval(cell) for cell in intervals}
    if len(rates) > 1:
        raise AncError(f"{name} holds channels at several rates. Save one to a file.")
    refusal = table.refusal
    if "Frequency" in fields.get("X_Dimension", ()):
        refusal = NOT_SPECTRUM
    elif NOT_LEVELS in map(refusal_by_label, fields.get("Y_Unit_Label", ())):
        refusal = NOT_LEVELS
    stated = tuple(("Delta_X", rate) for rate in rates if rate >= LOWEST_RATE)
    # The gaps in it are the headers of its segments.
    return {"": replace(table, rates=stated, refusal=refusal, warnings=())}


def _without_comment(cells: list[str], labels: list[str]) -> list[str]:
    return cells[: labels.index("Comment")] if "Comment" in labels else cells
