"""Synthesise an earbud in several ears, and as it is handled, to try `design` on."""

import numpy as np

from anc_stream.arrays import Array, ComplexArray
from anc_stream.streams.plant import Plant

_RATE, _SIZE, _TAPS = 48_000, 16_384, 2048
_S: ComplexArray = 1j * np.fft.rfftfreq(_SIZE, 1 / _RATE)  # in Hz

# The leak's corner and the canal's resonance in Hz, the gain, and the noise's lead in µs
_FITS = {
    "earbud-1": (22, 3100, 1.05, 150),
    "earbud-2": (30, 2700, 0.95, 170),
    "earbud-3": (26, 3400, 1.10, 140),
    "earbud-4": (45, 2900, 1.00, 120),
    "earbud-5": (34, 3250, 0.90, 160),
    "earbud-6": (24, 2800, 1.00, 130),
    "earbud-7": (38, 3000, 1.08, 180),
    "earbud-8": (90, 3150, 0.92, 145),
    "earbud-shut": (10, 4200, 1.90, 150),
    "earbud-open": (900, 5200, 0.80, 150),
}
SETS = {
    "earbuds": ("an earbud in eight ears, earbud-1 to earbud-8, 48 kHz", list(_FITS)[:8]),
    "earbuds-handled": ("the same as earbud-shut and earbud-open", list(_FITS)[8:]),
}


def _taps(response: ComplexArray, microseconds: float) -> Array:
    delayed = response * np.exp(-2e-6 * np.pi * _S * microseconds)
    return np.fft.irfft(delayed)[:_TAPS] * np.minimum(1, np.linspace(4, 0, _TAPS))


def earbud(name: str) -> Plant | None:
    """Return the earbud of this name, or None. A leak lets the bass out, and the noise in."""
    if name not in _FITS:
        return None
    leak, canal, gain, lead = _FITS[name]
    ear = 1 / (1 + _S / (3 * canal) + (_S / canal) ** 2) / (1 + _S / 9000)
    driver = gain * _S / (_S + leak) * _S / (_S + 15) * (1 + _S / 1100) / (1 + _S / 350)
    passive = 1 / (1 + _S / (260 + 2 * leak))
    return Plant(_taps(passive * ear, lead), _taps(driver * ear, 45), rate=_RATE)
