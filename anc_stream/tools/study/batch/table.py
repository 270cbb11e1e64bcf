"""Rank a batch's rows, and write summary.csv with one for each input and algorithm."""

import csv
import io
import itertools
import math
import re
from typing import Any

import numpy as np

from anc_stream.display.showing import as_json
from anc_stream.errors import file_errors
from anc_stream.files.outputs import Output
from anc_stream.files.seals import digest_of
from anc_stream.streams.record import AT_LISTENERS, PLAIN, Measure, leading_kind
from anc_stream.tools.study.batch.ledger import Ledger, Row

COLUMNS = (
    "input", "algo", "status",
    "total_db", "a_weighted_db", "anr_db", "optimum_db", "seconds", "rate", "channels", "output",
    "reason", "warnings", "settled_db", "settled_a_weighted_db", "full_band_db", "worst_db",
    "ranked_db",
)  # fmt: skip


def measures_of(row: Row) -> dict[str, Measure]:
    """Return a row's kinds of level. One that an earlier release wrote has only the plain one."""
    plain = [PLAIN, row.get("total_db"), row.get("settled_db"), True]
    return {
        kind: Measure(kind, float(np.float64(overall)), float(np.float64(settled)), is_called_for)
        for kind, overall, settled, is_called_for in row.get("measures", [plain])
    }


class RankedRows:
    """These are a ledger's rows, with the one kind of level by which all are ranked."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        heard = (row for row in ledger.rows("ok") if row.get("total_db") is not None)
        self.kind = leading_kind(measures_of(row).values() for row in heard)

    def lead(self, row: Row) -> Measure:
        """Return a row's level of that kind, which is NaN if it has none."""
        found = measures_of(row) if row.get("status", "ok") == "ok" else {}
        return found.get(self.kind, Measure(self.kind, math.nan, math.nan, False))

    def worst_db(self, row: Row) -> float | None:
        return row.get("worst_listener_db" if self.kind == AT_LISTENERS else "worst_db")


def _cell(value: Any) -> Any:
    """Round a number, and keep a spreadsheet from running text that starts like a formula."""
    if isinstance(value, str) and re.match(r"\s*[=+@-]|[\t\r\n]", value):
        return f"'{value}"
    return round(value, 4) if isinstance(value, float) else value


def write_csv(output: Output, ranked: RankedRows) -> None:
    """Write the table. It has no room for a seal, so the ledger keeps its digest."""
    ledger = ranked.ledger
    rows = (row | {"ranked_db": as_json(ranked.lead(row).overall_db)} for row in ledger.rows())
    line = io.StringIO()
    writer = csv.writer(line)
    for row in itertools.chain([{name: name for name in COLUMNS}], rows):
        writer.writerow(_cell(row.get(name)) for name in COLUMNS)
        output.write(line.getvalue().encode(errors="backslashreplace"))
        line.seek(0)
        line.truncate()
    with file_errors("write", output.path):
        ledger.note_table(digest_of(output.file))
