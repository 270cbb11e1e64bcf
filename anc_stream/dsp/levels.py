"""Powers and their ratios in dB."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from anc_stream.arrays import Array

FLOOR = 1e-100  # an amplitude, so that silence against silence is 0 dB
ROUNDING_DB = 300.0  # double precision tells nothing of what is further under a signal
COMPLETE_DB = 200.0  # a reduction beyond which no figure is shown


def power_db(power: ArrayLike) -> Array:
    """Against a mean square of 1, which is full scale."""
    result: Array = 10 * np.log10(np.add(power, FLOOR**2))
    return result


def mean_db(levels_db: ArrayLike) -> Array:
    """The level of the mean power along the last axis."""
    return np.asarray(10 * np.log10(np.mean(10 ** (np.asarray(levels_db, float) / 10), axis=-1)))


def change_db(after_db: ArrayLike, before_db: ArrayLike) -> Array:
    """Silence counts as `ROUNDING_DB` under any sound, and as 0 dB against silence."""
    most = np.where(np.less_equal(before_db, power_db(0)), ROUNDING_DB, np.inf)
    return np.asarray(np.clip(np.subtract(after_db, before_db), -ROUNDING_DB, most))


def decibels(after: ArrayLike, before: ArrayLike) -> Array:
    """A ratio of powers, limited as by `change_db`."""
    return change_db(power_db(after), power_db(before))


def describe_change(level_db: float) -> str:
    if abs(level_db) < 0.05:
        return "no quieter"
    size = f"over {COMPLETE_DB:g}" if abs(level_db) > COMPLETE_DB else f"{abs(level_db):.1f}"
    return f"{size} dB {'quieter' if level_db < 0 else 'louder'}"
