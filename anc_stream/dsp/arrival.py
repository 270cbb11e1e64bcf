"""Find when the sound at the references reaches the microphones."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from anc_stream.arrays import Array, ComplexArray
from anc_stream.dsp.powers import fft_size

_MOST_FRAMES = 1 << 18
SIGNIFICANT = 7.0  # standard deviations, which chance does not reach among so many lags
_MAIN, _FAINT = 0.5, 0.03  # of the peak's height


@dataclass(frozen=True)
class Arrival:
    """An `Arrival` holds lags in frames. At a negative one, a microphone hears the sound first."""

    main: int = 0
    latest: int = 0  # of the echoes


def flattened(signal: Array, size: int) -> ComplexArray:
    """Return the spectrum with all bands equally strong, so that a delay shows as a sharp peak."""
    ramp = np.linspace(0, 50, len(signal))
    fade = np.sin(np.pi / 2 * np.minimum(np.minimum(ramp, ramp[::-1]), 1)) ** 2
    spectrum = fft.rfft((signal - signal.mean()) * fade, size)
    starts = np.linspace(0, len(spectrum), min(256, len(spectrum) // 16) + 2).astype(int)
    power = np.add.reduceat(np.abs(spectrum) ** 2, starts[:-1]) / np.diff(starts)
    smooth = np.interp(np.arange(len(spectrum)), (starts[:-1] + starts[1:]) / 2, power)
    return np.asarray(spectrum / np.sqrt(smooth + 1e-4 * power.mean() + 1e-300))


def find_arrival(references: Array, microphones: Array) -> Arrival | None:
    """Find the lags between (frames, channels) signals, or None if none stands out."""
    references, microphones = references[:_MOST_FRAMES], microphones[:_MOST_FRAMES]
    if (reach := len(references) // 4) < 16:
        return None
    size = fft_size(len(references) + reach)
    lags, scores = np.arange(-reach, reach + 1), np.zeros(2 * reach + 1)
    received = [flattened(signal, size) for signal in microphones.T]
    for signal in references.T:
        sent = flattened(signal, size).conj()
        for spectrum in received:
            heights = np.abs(fft.irfft(spectrum * sent, size)[lags])
            deviation = max(1.48 * float(np.median(heights)), 1e-3 * heights.max(), 1e-300)
            scores = np.maximum(scores, heights / deviation)
    if scores.max() < SIGNIFICANT:
        return None
    significant = lags[scores >= max(SIGNIFICANT, _FAINT * scores.max())]
    # A sound that repeats has echoes of its peak a period away, so only nearby lags count.
    peak = int(np.argmax(scores))
    near = slice(max(peak - 256, 0), peak + 1)
    main = lags[near][np.argmax(scores[near] >= _MAIN * scores[peak])]
    return Arrival(int(main), int(significant[-1]))
