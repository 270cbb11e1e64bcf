"""Word levels the same way in the terminal and on pages."""

import numpy as np

from anc_stream.arrays import Array
from anc_stream.dsp.levels import COMPLETE_DB

MISSING = "–"


def level_text(level_db: float | Array | None) -> str:
    """Return a change in dB as a table shows it."""
    if level_db is None or np.isnan(level_db):
        return MISSING
    return f"<-{COMPLETE_DB:g}" if level_db < -COMPLETE_DB else f"{level_db:z.1f}"


def gap_text(level_db: float, bound_db: float | None) -> str:
    """Return the difference of two levels as they are shown."""
    if bound_db is None or not np.minimum(level_db, bound_db) >= -COMPLETE_DB:
        return MISSING
    return f"{round(level_db, 1) - round(bound_db, 1):z.1f}"


def in_db(level_db: float | None) -> str | None:
    return None if level_db is None or np.isnan(level_db) else f"{level_text(level_db)} dB"


def short_hertz(frequency: float) -> str:
    return f"{frequency / 1000:g}k" if frequency >= 1000 else f"{frequency:g}"


def capitalised(text: str) -> str:
    return text[0].upper() + text[1:]


def level_unit(full_scale: float | None) -> str:
    return "dBFS" if full_scale is None else "dB SPL"
