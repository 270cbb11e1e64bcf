"""Find where control made the noise louder. Feedback control always does, in some band."""

import numpy as np

from anc_stream.arrays import Array
from anc_stream.dsp.levels import decibels
from anc_stream.meters.spectra import Spectra

_HALF_BAND = 2 ** (1 / 12)
_NOTICEABLE_DB = 0.5
_SILENT = 1e-10  # of the loudest band: what is left there is rounding, or a window's leakage
_LOWEST_HZ = 20


def change_by_frequency(spectra: Spectra) -> tuple[Array, Array]:
    """Return the change in Hz and dB, by sixths of an octave. It is NaN where both are silent."""
    frequency = spectra.frequency[1:].astype(float)
    first = np.searchsorted(frequency, frequency / _HALF_BAND)
    last = np.searchsorted(frequency, frequency * _HALF_BAND, "right")

    def in_bands(levels_db: np.typing.NDArray[np.float32]) -> Array:
        power = np.sum(10 ** (levels_db[1:].astype(float) / 10), axis=1)
        return np.array([power[a:b].mean() for a, b in zip(first, last, strict=True)])

    on, off = in_bands(spectra.residual_db), in_bands(spectra.disturbance_db)
    is_heard = np.maximum(on, off) > _SILENT * off.max()
    return frequency, np.where(is_heard, decibels(on, off), np.nan)


def describe_amplification(spectra: Spectra) -> str:
    frequency, change = change_by_frequency(spectra)
    is_louder = (change > _NOTICEABLE_DB) & (frequency >= min(_LOWEST_HZ, frequency[-1] / 100))
    if not is_louder.any():
        return f"No band is louder by over {_NOTICEABLE_DB:g} dB in this run."
    worst = int(np.argmax(np.where(is_louder, change, 0)))
    edges = np.flatnonzero(np.diff(is_louder, prepend=False, append=False)).reshape(-1, 2)
    start, stop = next(edge for edge in edges if edge[0] <= worst < edge[1])
    others = ", and less in other bands" if len(edges) > 1 else ""
    return (
        f"It is up to {change[worst]:.1f} dB louder between {frequency[start]:,.0f} and "
        f"{frequency[stop - 1]:,.0f} Hz{others}."
    )
