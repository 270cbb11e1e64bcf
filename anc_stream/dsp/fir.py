"""Filter a stream by FIR, with an output that does not depend on how it is cut into blocks."""

from __future__ import annotations

import numpy as np

from anc_stream.arrays import Array, kernel_input
from anc_stream.dsp.partitioned import Tail, head_taps
from anc_stream.kernels.kernel import Kernel
from anc_stream.kernels.memory import Buffer, Memory
from anc_stream.kernels.taps import SLACK, filter_ahead
from anc_stream.kernels.vectors import flush_subnormals


class _Filter(Memory):
    path: Buffer
    length: int
    channels: int
    signal: Buffer  # interleaved, from length − 1 frames before the block
    result: Buffer


def _filter(s: _Filter, count: int) -> None:
    flushing = flush_subnormals(True)
    newest = s.signal[(s.length - 1) * s.channels :]
    filter_ahead(s, s.path, s.length, s.channels, newest, s.result, count)
    flush_subnormals(flushing)


_KERNEL = Kernel(_filter)


class _OnePath:
    """This filters each of several channels through the same taps."""

    def __init__(self, taps: Array, channels: int) -> None:
        self._s = s = _Filter(1)
        s.path, s.length, s.channels = s.spread(taps[::-1]), len(taps), channels
        self._past = np.zeros((len(taps) - 1) * channels)

    def __call__(self, samples: Array) -> Array:
        s, count = self._s, samples.size
        s.signal = np.concatenate([self._past, samples.ravel(), np.zeros(SLACK)])
        s.result = np.empty(count + SLACK)
        _KERNEL(s, count)
        self._past = s.signal[count:-SLACK]
        return s.result[:count].reshape(samples.shape)


class _StreamedTail:
    def __init__(self, paths: Array, channels: int) -> None:
        self._tail = tail = Tail(paths, channels)
        self._inputs = np.zeros((paths.shape[1], channels, tail.frames))
        self._outputs = np.zeros((len(paths), channels, tail.frames))
        self._filled = 0

    def add(self, samples: Array, result: Array) -> None:
        done, frames = 0, self._tail.frames
        while count := min(len(samples) - done, frames - self._filled):
            own, theirs = slice(self._filled, self._filled + count), slice(done, done + count)
            self._inputs.reshape(-1, frames)[:, own] = samples[theirs].T
            result[theirs] += self._outputs.reshape(-1, frames)[:, own].T
            done, self._filled = theirs.stop, own.stop % frames
            if not self._filled:
                self._outputs = self._tail.after(self._inputs)


class Fir:
    """A `Fir` filters through (outputs, inputs, taps) paths, or each of `channels` through one."""

    def __init__(self, paths: Array, channels: int) -> None:
        self._single = paths.shape[:2] == (1, 1)
        self._channels = channels if self._single else paths.shape[1]
        each, head = channels if self._single else 1, head_taps(paths.shape[-1])
        self._paths = [[_OnePath(taps, each) for taps in row] for row in paths[..., :head]]
        self._tail = _StreamedTail(paths, each) if head < paths.shape[-1] else None

    def __call__(self, samples: Array) -> Array:
        samples = kernel_input(samples, self._channels)
        result = self._through_heads(samples)
        if self._tail:
            self._tail.add(samples, result)
        return result

    def _through_heads(self, samples: Array) -> Array:
        if self._single:
            return self._paths[0][0](samples)
        result = np.zeros((len(samples), len(self._paths)))
        for output, row in enumerate(self._paths):
            for column, through in enumerate(row):
                result[:, output] += through(samples[:, column])
        return result
