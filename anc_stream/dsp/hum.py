"""Look past the tones in a recording: those of a hum, which stand out from its spectrum."""

import numpy as np

from anc_stream.arrays import Array
from anc_stream.dsp.responses import minimum_phase

LEAD_SECONDS = 0.75
_SMOOTHING_HZ, _AROUND_HZ = 3.0, 100.0
_DEEPEST = 1e-3  # gain
_PROMINENCE = 8.0  # in power, over the spectrum around it, which chance does not reach


def power_between_tones(signals: Array, rate: int) -> Array:
    """Return the broadband power of each of (frames, channels), unscaled. 0.2 s will do."""
    from scipy.ndimage import percentile_filter
    from scipy.signal.windows import blackmanharris

    windowed = (signals - signals.mean(axis=0)) * blackmanharris(len(signals))[:, None]
    power = np.abs(np.fft.rfft(windowed, axis=0)) ** 2
    bins = round(1.5 * _AROUND_HZ * len(signals) / rate)
    return np.asarray(percentile_filter(power, 25, (bins, 1), mode="mirror").sum(axis=0))


def without_tones(played: Array, recorded: Array, rate: int) -> tuple[Array, Array]:
    """Put both signals through one filter, which takes out the tones that were `recorded`.

    The filter is causal, and settles in the first `LEAD_SECONDS`, which are cut off.
    """
    from scipy.ndimage import median_filter, uniform_filter1d

    frames, kept = len(recorded), slice(round(LEAD_SECONDS * rate), None)
    windowed = (recorded - recorded.mean(axis=0)) * np.hanning(frames)[:, None]
    bins, power = round(_SMOOTHING_HZ * frames / rate), np.abs(np.fft.rfft(windowed, axis=0)) ** 2
    smooth = uniform_filter1d(power, bins, axis=0)
    around = median_filter(smooth[::bins], (round(_AROUND_HZ / _SMOOTHING_HZ), 1), mode="mirror")
    around = np.maximum(np.repeat(around, bins, axis=0)[: len(smooth)], 1e-13 * smooth.max())
    if not (is_tone := smooth > _PROMINENCE * around).any():
        return played[kept], recorded[kept]
    gains = np.min(np.where(is_tone, around / np.maximum(smooth, around), 1), axis=1).clip(_DEEPEST)
    response = minimum_phase(gains, frames)[:, None]
    first, second = (
        np.fft.irfft(response * np.fft.rfft(each, axis=0), frames, axis=0)[kept]
        for each in (played, recorded)
    )
    return first, second
