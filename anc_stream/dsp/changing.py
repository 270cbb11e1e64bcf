"""Filter a stream through paths that change at set frames."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from anc_stream.arrays import Array
from anc_stream.dsp.fir import Fir


class ChangingFir:
    """This is a `Fir` for (first frame, paths) in order, each at least `fade` frames apart.

    The old and the new paths both hear all of the past, and their outputs are cross-faded.
    """

    def __init__(self, stages: Sequence[tuple[int, Array]], channels: int, fade: int) -> None:
        self._stages, self._channels, self._fade = stages, channels, fade
        self._ends = [*(start + fade for start, _ in stages[1:]), math.inf]
        self._filters: dict[int, Fir] = {}
        self._done = 0

    def __call__(self, samples: Array) -> Array:
        first, self._done = self._done, self._done + len(samples)
        result = None
        for index, (start, paths), end in zip(itertools.count(), self._stages, self._ends):
            # Samples that are older than the paths are long cannot be heard.
            unheard = max(start - paths.shape[-1] - first, 0)
            if first >= end or unheard >= len(samples):
                self._filters.pop(index, None)
                continue
            if index not in self._filters:
                self._filters[index] = Fir(paths, self._channels)
            output = self._filters[index](samples[unheard:])
            if result is None:
                result = output
            else:
                share = ((np.arange(first + unheard, self._done) - start) / self._fade)[:, None]
                faded = result[unheard:] + np.maximum(share, 0) * (output - result[unheard:])
                result[unheard:] = np.where(share < 1, faded, output)
        assert result is not None
        return result
