"""A streaming FIR filter whose output does not depend on how its input is cut into blocks."""

from __future__ import annotations

import numpy as np

from anc_stream.compiled.kernel import Kernel
from anc_stream.compiled.memory import Buffer, Memory
from anc_stream.compiled.taps import SLACK, filter_ahead
from anc_stream.compiled.vectors import flush_subnormals
from anc_stream.parallel import each
from anc_stream.stream import Array

_CHUNK = 2048


class _Line(Memory):
    path: Buffer
    length: int
    history: Buffer  # length - 1 past samples, then room for a chunk
    filtered: Buffer


def _filter_column(s: _Line, signal: Array, column: int, result: Array) -> None:
    flushing = flush_subnormals(True)
    past = s.length - 1
    for start in range(0, len(signal), _CHUNK):
        count = min(_CHUNK, len(signal) - start)
        for n in range(count):
            s.history[past + n] = signal[start + n, column]
        filter_ahead(s, s.path, s.length, s.history[past:], s.filtered, count)
        for n in range(count):
            result[start + n] += s.filtered[n]
        for n in range(past):
            s.history[n] = s.history[count + n]
    flush_subnormals(flushing)


_KERNEL = Kernel(_filter_column)


def _line(taps: Array) -> _Line:
    s = _Line(1)
    s.path, s.length = s.spread(taps[::-1]), len(taps)
    s.history, s.filtered = s.zeros(len(taps) + _CHUNK + SLACK), s.zeros(_CHUNK + SLACK)
    return s


def read_only(samples: Array) -> Array:
    """A contiguous view of the one array type that kernels take as input."""
    view = np.require(samples, np.float64, ["C", "A"]).view()
    view.setflags(write=False)
    return view


class Fir:
    """Filters through (outputs, inputs, taps) paths, or each of `channels` through a single one."""

    def __init__(self, paths: Array, channels: int) -> None:
        if paths.shape[:2] == (1, 1):
            self._outputs = [[(column, _line(paths[0, 0]))] for column in range(channels)]
        else:
            self._outputs = [list(enumerate(map(_line, row))) for row in paths]
        self._taps = paths.shape[-1]

    def __call__(self, samples: Array) -> Array:
        samples = read_only(samples)
        result = np.zeros((len(self._outputs), len(samples)))

        def make(output: int) -> None:
            for column, line in self._outputs[output]:
                _KERNEL(line, samples, column, result[output])

        each(make, range(len(result)), worthwhile=samples.size * self._taps > 500_000)
        return np.ascontiguousarray(result.T)
