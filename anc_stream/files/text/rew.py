"""Room EQ Wizard's "Export impulse response as text"."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from anc_stream.errors import AncError
from anc_stream.files.rates import rate_from_printed_interval
from anc_stream.files.text.cells import parse_number
from anc_stream.files.text.tables import read_table
from anc_stream.files.variables import Variable

_FIELD = re.compile(
    r"^[ \t\"]*(\S+)[ \t]*//[ \t]*"
    r"(Peak value|Peak index|Response length|Sample interval|Start time|Data offset)\b.*",
    re.M | re.I,
)
_HEAD = 1 << 14


def recognises(text: str) -> bool:
    return any(match[2].lower() == "sample interval" for match in _FIELD.finditer(text, 0, _HEAD))


def read(text: str, name: str) -> dict[str, Variable]:
    matches = list(_FIELD.finditer(text, 0, _HEAD))
    printed = {match[2].lower(): match[1].replace(",", ".") for match in matches}
    fields = {
        key: value for key, cell in printed.items() if (value := parse_number(cell)) is not None
    }
    if len(fields) < len(printed) or fields["sample interval"] <= 0:
        raise AncError(f"{name} is an export of REW whose header is damaged. Export it again.")
    end = matches[-1].end()
    table = read_table(_FIELD.sub("", text[:end]) + text[end:], name)
    if table.width > 1 or table.frames != fields.get("response length", table.frames):
        raise AncError(
            f"{name} is an export of REW that holds {table.size:,} samples, where its header says "
            f"{fields.get('response length', table.frames):,.0f}. Export it again."
        )
    samples, peak = table.read(), fields.get("peak value", 1)
    if peak and abs(np.abs(samples).max() - 1) < 1e-6 and "not normalised" not in text[:end]:
        samples = samples * abs(peak)
    rate = rate_from_printed_interval(printed["sample interval"])
    # Its titles give a sweep's range and the like, which say nothing of the samples.
    return {
        "": replace(
            table,
            read=lambda: samples,
            columns=(),
            is_signals=True,
            refusal=table.columns[0].fault,
            rates=(("its sample interval", rate),),
            start=fields.get("start time", 0) * rate,
        )
    }
