"""Filter a recording and its prediction to make the noise white, as significance tests assume."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from anc_stream.acoustics.measuring.fitting import PathFit, Stretch
from anc_stream.arrays import Array
from anc_stream.dsp.moments import correlate

_WHITENING_ORDER = 32


class Whitened:
    """It gives one microphone and a fit's prediction for it, with the noise made white."""

    def __init__(self, fit: PathFit, mic: int) -> None:
        self.fit, self._mic, self._own = fit, mic, replace(fit, paths=fit.paths[[mic]])
        self._filter = np.ones(1)
        sample = next(max(fit.stretches, key=len).batches())
        noise = self.recorded(sample) - self.predicted(sample)
        history = np.pad(noise, (_WHITENING_ORDER, 0))
        lags = correlate(noise[None], history[None], _WHITENING_ORDER + 1)[0, 0]
        lags[0] = 1.0001 * lags[0] + 1e-300  # a band that is over 40 dB down stays so
        self._filter = np.r_[1, -linalg.solve_toeplitz(lags[:-1], lags[1:])]
        self.noise_power = float(np.mean((self.recorded(sample) - self.predicted(sample)) ** 2))
        self.signal_power = float(np.mean(self.predicted(sample) ** 2))

    def _with_past(self, stretch: Stretch) -> Stretch:
        return replace(stretch, start=stretch.start - len(self._filter) + 1)

    def recorded(self, stretch: Stretch) -> Array:
        heard = self.fit.recorded(self._with_past(stretch))[self._mic]
        return np.convolve(heard, self._filter, "valid")

    def predicted(self, stretch: Stretch) -> Array:
        return np.convolve(self._own.predicted(self._with_past(stretch))[0], self._filter, "valid")
