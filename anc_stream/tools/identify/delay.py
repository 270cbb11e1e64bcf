"""Find when the recording hears what was played, anywhere in it, and so which lags to fit."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from anc_stream.acoustics.measuring.measurement import Measurement
from anc_stream.arrays import Array
from anc_stream.dsp.arrival import SIGNIFICANT, flattened
from anc_stream.dsp.powers import fft_size

LEAST_TAPS = 1024

_NEARBY = 2048  # lags to each side of a peak, which show what chance gives there
_AS_GOOD = 0.9  # of the highest peak: a signal that repeats has another each period
_LEAD_SECONDS, _LEAST_LEAD = 0.05, 512  # by which a weaker sound may come before the peak
_SHORTEST_PERIOD = 31
_PRE_RINGING = 32  # taps


@dataclass(frozen=True)
class Peak:
    lag: int  # 0 if none stands out
    microphones: list[int]  # at which one does


def find_peak(measurement: Measurement) -> Peak:
    """Find the peak of the response, by whitened cross-correlation."""
    played, recorded = measurement.played, measurement.recorded
    length = min(played.frames, measurement.opening_frames // 2)
    starts = range(0, played.frames - length + 1, length)
    start = max(starts, key=lambda start: float(np.sum(played.read(start, start + length) ** 2)))
    size = fft_size(2 * length)
    sent = [flattened(signal, size).conj() for signal in played.read(start, start + length)]
    peaks, microphones = [], set()  # (height, lag)
    for first in range(-length, recorded.frames, length):
        for mic, signal in enumerate(recorded.read(first, first + 2 * length)):
            heard = flattened(signal, size)
            for spectrum in sent:
                heights = np.abs(fft.irfft(heard * spectrum, size)[:length])
                for index in _standing_out(heights, start - first):
                    peaks.append((float(heights[index]), first + index - start))
                    microphones.add(mic)
    highest, lag = max(peaks, default=(0.0, 0))
    causal = [other for height, other in peaks if other >= 0 and height >= _AS_GOOD * highest]
    return Peak(min(causal, default=lag), sorted(microphones))


def _standing_out(heights: Array, zero: int) -> Iterator[int]:
    """Yield the highest peak's index, and the first from `zero` on that is about as high."""
    high = np.flatnonzero(heights >= _AS_GOOD * heights.max())
    for index in {int(np.argmax(heights)), *high[high >= zero][:1].tolist()}:
        chance = 1.48 * np.median(heights[max(index - _NEARBY, 0) : index + _NEARBY])
        if heights[index] > SIGNIFICANT * chance:
            yield index


def find_period(measurement: Measurement) -> int | None:
    """Find after how many frames the excitation repeats. Lags that far apart look alike."""
    played = measurement.played.read(0, min(measurement.played.frames, measurement.opening_frames))
    frames, size = played.shape[1], fft_size(2 * played.shape[1])
    likeness = fft.irfft(np.sum([np.abs(flattened(each, size)) ** 2 for each in played], 0), size)
    heights = np.abs(likeness[: frames // 2])
    is_high = likeness[: len(heights)] > 0.7 * likeness[0] * (1 - np.arange(len(heights)) / frames)
    is_high[:_SHORTEST_PERIOD] = False
    if not is_high.any():
        return None
    first = int(np.argmax(is_high))
    period = first + int(np.argmax(heights[first : first + _SHORTEST_PERIOD]))
    return period if heights[period] > SIGNIFICANT * np.median(heights[:period]) else None


def first_lags(peak: int, rate: int, taps: int | None, period: int | None) -> range:
    """Return the lags to fit at first: the user's `taps`, if they reach the peak.

    The silence of a long latency is left out, where a fit would find only noise.
    """
    lead = max(round(_LEAD_SECONDS * rate), _LEAST_LEAD)
    lead = min(lead, period // 8) if period else lead
    start = peak - _PRE_RINGING if peak < 0 else peak - lead if peak > 2 * lead else 0
    if taps and taps > peak:
        stop = min(start, 0) + taps
    elif peak < LEAST_TAPS // 2:
        stop = min(start, 0) + LEAST_TAPS
    else:
        stop = (peak // 256 + 1) * 256 + LEAST_TAPS
    return range(start, stop)[:period]
