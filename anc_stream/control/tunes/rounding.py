"""Round biquads to a chip's own numbers."""

import math

import numpy as np

from anc_stream.arrays import Array
from anc_stream.control.tunes.chips import WORD_BITS, Chip

_FLOAT_BITS = 24


def fraction_bits(sections: Array, chip: Chip) -> int:
    """Return the bits after the point that these sections have in fixed point."""
    needed = math.frexp(np.abs(sections).max())[1] if chip.can_shift else 0
    return WORD_BITS - max(needed, chip.integer_bits)


def rounding_steps(sections: Array, chip: Chip) -> Array:
    """Return the spacing of values in each numerator and denominator, as (sections, 2)."""
    if chip.numbers == "fixed":
        return np.full((len(sections), 2), 2.0 ** -fraction_bits(sections, chip))
    peaks = np.abs(sections.reshape(-1, 2, 3)).max(axis=-1) * (1 + 2.0**-21)
    bits = _FLOAT_BITS if chip.numbers == "float" else 52
    return np.asarray(2.0 ** (np.frexp(peaks)[1] - bits))


def _is_rounded(sections: Array, chip: Chip) -> bool:
    if chip.numbers == "fixed":
        return not np.any(sections * 2.0 ** fraction_bits(sections, chip) % 1)
    return chip.numbers == "double" or np.array_equal(sections.astype(np.float32), sections)


def rounded_for(sections: Array, chip: Chip) -> Array:
    """Round the sections, so that each middle coefficient takes up the others' errors.

    Their sum is the response at 0 Hz, and is tiny where a pole or a zero lies low.
    """
    if _is_rounded(sections, chip):
        return sections
    steps = rounding_steps(sections, chip)[..., None]
    exact = sections.reshape(-1, 2, 3) / steps
    whole = np.rint(exact)
    whole[..., 1] += np.rint(exact.sum(axis=-1)) - whole.sum(axis=-1)
    return np.asarray(whole * steps).reshape(-1, 6) + 0.0
