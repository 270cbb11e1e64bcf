"""Ratios of powers in dB."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from anc_stream.arrays import Array

FLOOR = 1e-100  # an amplitude, so that silence against silence is 0 dB


def decibels(after: ArrayLike, before: ArrayLike) -> Array:
    """A ratio of powers. Silence against silence is 0 dB."""
    result: Array = 10 * (np.log10(np.add(after, FLOOR**2)) - np.log10(np.add(before, FLOOR**2)))
    return result
