"""Keep a signal's energy over time, whole and above 20 Hz, in memory that does not grow.

A high-pass filter at the full rate would cost as much as a short controller. So the signal is cut
into cells of about a millisecond. What varies inside a cell is audible, and only the cells' means
are filtered.
"""

from __future__ import annotations

import math

import numpy as np

from anc_stream.arrays import Array
from anc_stream.dsp.levels import AUDIBLE_HZ
from anc_stream.kernels.kernel import Kernel, piece
from anc_stream.kernels.vectors import flush_subnormals

_CELLS_PER_SECOND = 1000
_DAMPINGS = (1.9319, 1.4142, 0.5176)  # of a Butterworth filter's three sections
_MOST_MARKS, _MARK_NUMBERS = 4096, 1 << 18
# Rows of the state, which has a column for each channel
_SUM, _SQUARES, _BASE, _WHOLE, _AUDIBLE, _FILTER = range(6)
# The counters
_FILLED, _CELLS, _EVERY, _MARKED = range(4)


@piece
def _close_cell(state: Array, sections: Array, frames: int, is_first: bool) -> None:
    for c in range(state.shape[1]):
        mean = state[_SUM, c] / frames
        if is_first:  # so that an offset makes no click
            state[_BASE, c] = mean
        passed = mean - state[_BASE, c]
        for k in range(len(sections)):
            row, into = _FILTER + 2 * k, sections[k, 0] * passed
            passed = into + state[row, c]
            state[row, c] = state[row + 1, c] - 2 * into - sections[k, 1] * passed
            state[row + 1, c] = into - sections[k, 2] * passed
        inside = max(state[_SQUARES, c] - frames * mean * mean, 0.0)
        state[_WHOLE, c] += state[_SQUARES, c]
        state[_AUDIBLE, c] += inside + frames * passed * passed
        state[_SUM, c] = state[_SQUARES, c] = 0.0


@piece
def _mark(state: Array, marks: Array, counters: Array) -> None:
    """Note the energies so far. When the marks are full, every other one goes."""
    for c in range(state.shape[1]):
        marks[counters[_MARKED], 0, c] = state[_WHOLE, c]
        marks[counters[_MARKED], 1, c] = state[_AUDIBLE, c]
    counters[_MARKED] += 1
    if counters[_MARKED] == len(marks):
        counters[_MARKED], counters[_EVERY] = len(marks) // 2, 2 * counters[_EVERY]
        for i in range(len(marks) // 2):
            for c in range(state.shape[1]):
                marks[i, 0, c], marks[i, 1, c] = marks[2 * i, 0, c], marks[2 * i, 1, c]


def _take(
    signal: Array,
    cell: int,
    sections: Array,
    state: Array,
    marks: Array,
    counters: Array,
    closed: Array,
) -> None:
    flushing, done, first = flush_subnormals(True), 0, counters[_CELLS]
    sums, squares = state[_SUM], state[_SQUARES]
    while done < len(signal):
        stop = min(done + cell - counters[_FILLED], len(signal))
        if signal.shape[1] == 1:  # in registers
            total, squared = sums[0], squares[0]
            for n in range(done, stop):
                total, squared = total + signal[n, 0], squared + signal[n, 0] * signal[n, 0]
            sums[0], squares[0] = total, squared
        else:
            for n in range(done, stop):
                frame = signal[n]
                for c in range(len(frame)):
                    sums[c] += frame[c]
                    squares[c] += frame[c] * frame[c]
        counters[_FILLED] += stop - done
        done = stop
        if counters[_FILLED] == cell:
            for c in range(len(squares)):
                closed[counters[_CELLS] - first, c] = squares[c]
            _close_cell(state, sections, cell, counters[_CELLS] == 0)
            counters[_FILLED], counters[_CELLS] = 0, counters[_CELLS] + 1
            if counters[_CELLS] == counters[_MARKED] * counters[_EVERY]:
                _mark(state, marks, counters)
    flush_subnormals(flushing)


_KERNEL = Kernel(_take, vectorise=True)


class Energies:
    def __init__(self, rate: int, channels: int) -> None:
        self._cell = max(1, rate // _CELLS_PER_SECOND)
        self.cells_per_second = rate / self._cell
        k = math.tan(math.pi * min(AUDIBLE_HZ * self._cell / rate, 0.45))
        sections = np.array([[1, 2 * (k * k - 1), 1 - d * k + k * k] for d in _DAMPINGS])
        self._sections = sections / np.array([[1 + d * k + k * k] for d in _DAMPINGS])
        self._state = np.zeros((_FILTER + 2 * len(_DAMPINGS), channels))
        self._marks = np.zeros((min(_MOST_MARKS, _MARK_NUMBERS // channels // 2 * 2), 2, channels))
        self._counters = np.array([0, 0, 1, 1], np.int64)

    def push(self, signal: Array) -> Array:
        """Take samples from `kernel_input`, and return the energies of the completed cells."""
        closed = np.empty(((self._counters[_FILLED] + len(signal)) // self._cell, signal.shape[1]))
        state = self._state, self._marks, self._counters
        _KERNEL(signal, self._cell, self._sections, *state, closed)
        return closed

    def finish(self) -> tuple[Array, Array]:
        """Return the overall and the second half's energy, as (whole and audible, channels)."""
        state, (filled, cells, every, marked) = self._state, self._counters
        open_cell = [
            state[_SQUARES],
            np.maximum(state[_SQUARES] - state[_SUM] ** 2 / max(filled, 1), 0),
        ]
        everything = state[[_WHOLE, _AUDIBLE]] + open_cell
        middle = min(round((cells + filled / self._cell) / 2 / every), marked - 1)
        return everything, np.maximum(everything - self._marks[middle], 0)
