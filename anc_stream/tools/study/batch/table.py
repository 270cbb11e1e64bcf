"""summary.csv: a row per input and algorithm."""

from __future__ import annotations

import csv
import io
import itertools
import re
from typing import Any

from anc_stream.errors import file_errors
from anc_stream.files.outputs import Output
from anc_stream.files.seals import digest_of
from anc_stream.tools.study.batch.ledger import Ledger

COLUMNS = (
    "input", "algo", "status",
    "total_db", "a_weighted_db", "anr_db", "optimum_db", "seconds", "rate", "channels", "output",
    "reason", "warnings", "settled_db", "settled_a_weighted_db", "full_band_db", "worst_db",
)  # fmt: skip


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    if isinstance(value, str) and re.match(r"\s*[=+@-]|[\t\r\n]", value):
        return f"'{value}"
    return round(value, 4) if isinstance(value, float) else value


def write_csv(output: Output, ledger: Ledger) -> None:
    """A CSV has no room for a seal, so the ledger keeps its digest."""
    line = io.StringIO()
    writer = csv.writer(line)
    for row in itertools.chain([{name: name for name in COLUMNS}], ledger.rows()):
        writer.writerow(_cell(row.get(name)) for name in COLUMNS)
        output.write(line.getvalue().encode(errors="backslashreplace"))
        line.seek(0)
        line.truncate()
    with file_errors("write", output.path):
        ledger.note_table(digest_of(output.file))
