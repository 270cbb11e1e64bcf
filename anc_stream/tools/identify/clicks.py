"""Find a dropout in a sweep, where it shows only as a click: a fit takes up the rest."""

import numpy as np
from scipy import ndimage, special

from anc_stream.acoustics.measuring.fitting import BATCH, PathFit, equal_parts
from anc_stream.arrays import Array
from anc_stream.dsp.responses import energy_point
from anc_stream.tools.identify.whitened import Whitened

_CHANCE = 1e-10  # that noise alone passes for a click, in one window
_WIDTHS = (1, 4, 16, 64)  # of the windows, in frames
_BLOCK, _NEARBY_BLOCKS = 64, 31  # whose median is the noise's level
_ALLOWANCE = 1.3  # for that level's own error
_LEAST_FRAMES = 1024
_FROZEN = 8  # equal samples in a row
_FAINTEST_CLICK = 0.01  # of the recording's RMS


def find_click(fit: PathFit) -> int | None:
    """Return the frame at which the residual stands out most, if it does at all."""
    # The excitation's own start and end are clicks too, unless the level of rest is exact.
    settled = fit.lags.start + energy_point(fit.paths, 0.99) + 2 * _BLOCK
    played = fit.stretches[0].within(settled, fit.lags.start + fit.measurement.played.frames)
    if len(played) < _LEAST_FRAMES:
        return None
    best, frame = 1.0, None
    for mic in range(fit.measurement.microphones):
        signals = Whitened(fit, mic)
        for (batch,) in equal_parts([played], len(played) // BATCH + 1):
            if (frozen := _first_frozen(fit.recorded(batch)[mic])) is not None:
                return batch.start + frozen
            excess = _over_chance(signals.recorded(batch), signals.predicted(batch))
            if excess.max() > best:
                best, frame = float(excess.max()), batch.start + int(np.argmax(excess))
    return frame


def _over_chance(heard: Array, predicted: Array) -> Array:
    """Return the residual's power at each frame, over the most that nearby noise would give."""
    squares = (heard - predicted) ** 2
    blocks = squares[: len(squares) // _BLOCK * _BLOCK].reshape(-1, _BLOCK).mean(axis=1)
    middles = _BLOCK * (np.arange(len(blocks)) + 0.5)
    usual = ndimage.median_filter(blocks, _NEARBY_BLOCKS, mode="mirror")
    usual = _ALLOWANCE * np.interp(np.arange(len(squares)), middles, usual)
    faintest = _FAINTEST_CLICK**2 * np.mean(heard**2) + 1e-300
    ratios = [
        ndimage.uniform_filter1d(squares, width)
        / np.maximum(special.chdtri(width, _CHANCE) / width * usual, faintest)
        for width in _WIDTHS
    ]
    return np.asarray(np.max(ratios, axis=0))


def _first_frozen(samples: Array) -> int | None:
    """Find where one value repeats, amid samples that otherwise hardly ever do."""
    changes = np.flatnonzero(np.diff(samples))
    runs = np.diff(changes)
    for index in np.flatnonzero(runs >= _FROZEN):
        if np.sum(runs[max(index - _BLOCK, 0) : index + _BLOCK] > 1) <= 2:
            return int(changes[index]) + 1
    return None
