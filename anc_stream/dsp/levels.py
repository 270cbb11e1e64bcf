"""Give powers and their ratios in dB."""

import numpy as np
from numpy.typing import ArrayLike

from anc_stream.arrays import Array

FLOOR = 1e-100  # the amplitude that stands for silence
ROUNDING_DB = 300.0  # double precision tells nothing of what is further under a signal
COMPLETE_DB = 200.0  # a reduction beyond which no figure is shown
AUDIBLE_HZ = 20  # Below it lies infrasound.


def power_db(power: ArrayLike) -> Array:
    """Return a power in dB against a mean square of 1, which is full scale."""
    result: Array = 10 * np.log10(np.add(power, FLOOR**2))
    return result


def mean_db(levels_db: ArrayLike) -> Array:
    """Return the level of the mean power along the last axis."""
    return np.asarray(10 * np.log10(np.mean(10 ** (np.asarray(levels_db, float) / 10), axis=-1)))


def change_db(after_db: ArrayLike, before_db: ArrayLike) -> Array:
    """Subtract levels. Silence is `ROUNDING_DB` under any sound, and a change from it is NaN."""
    change = np.maximum(np.subtract(after_db, before_db), -ROUNDING_DB)
    return np.where(np.less_equal(before_db, power_db(0) + 1), np.nan, change)


def decibels(after: ArrayLike, before: ArrayLike) -> Array:
    """Return a ratio of powers in dB, limited as by `change_db`."""
    return change_db(power_db(after), power_db(before))


def loudest(levels_db: ArrayLike) -> float:
    """Return the highest of the levels that were measured, or NaN if none was."""
    return float(np.fmax.reduce(levels_db, axis=None))


def loudest_index(levels_db: ArrayLike) -> int:
    return int(np.argmax(np.nan_to_num(levels_db, nan=-np.inf)))


def mean_or_nan(sums: Array, counts: Array) -> Array:
    """Return the means, with NaN where nothing was counted."""
    return np.asarray(sums / np.where(counts, counts, np.nan))


def mean_of_measured(levels_db: Array, axis: int) -> Array:
    """Return the mean of the levels that are not NaN, or NaN where all are."""
    return mean_or_nan(np.nansum(levels_db, axis), np.sum(~np.isnan(levels_db), axis))


def describe_change(level_db: float) -> str:
    if np.isnan(level_db):
        return "not measured"
    if abs(level_db) < 0.05:
        return "no quieter"
    size = f"over {COMPLETE_DB:g}" if abs(level_db) > COMPLETE_DB else f"{abs(level_db):.1f}"
    return f"{size} dB {'quieter' if level_db < 0 else 'louder'}"
