"""Keep a run's rows on the trace's grid, and thin them to what a plot can show."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from anc_stream.arrays import Array
from anc_stream.dsp.levels import COMPLETE_DB, mean_of_measured, mean_or_nan
from anc_stream.errors import UsageError
from anc_stream.streams.stream import Block
from anc_stream.streams.trace import Trace

_CONVERGED_DB = 3.0
_FALLING_DB = 1.0  # over the second half
_PARTS, _STANDARD_ERRORS = 8, 3.0
_POINTS = 2048


@dataclass(frozen=True)
class Rows:
    """These are rows of a `Trace`, with the ANR at their frames."""

    frame: NDArray[np.int64]
    anr_db: Array
    step_size: Array
    robust_weight: Array
    msd_trend: Array
    events: Array


def trace_of(block: Block) -> Trace:
    if block.trace is None:
        raise UsageError(
            "A stage after cancel() made a new Block, which loses the controller's diagnostics. "
            "Change blocks with dataclasses.replace."
        )
    return block.trace


def rows_on_grid(block: Block, every: int) -> Rows:
    """Return a block's rows. Its last frame counts only if the grid falls on it."""
    return _pick_rows(block, slice(None) if _ends_on_grid(block, every) else slice(-1))


def closing_rows(last: Block, every: int) -> Rows:
    """Return the row of the run's last frame, unless `rows_on_grid` has given it."""
    return _pick_rows(last, slice(0) if _ends_on_grid(last, every) else slice(-1, None))


def _ends_on_grid(block: Block, every: int) -> bool:
    return (block.stop) % every == 0


def _pick_rows(block: Block, rows: slice) -> Rows:
    trace = trace_of(block)
    return Rows(
        frame=trace.frame[rows],
        anr_db=block.anr_db[trace.frame[rows] - block.start],
        step_size=trace.step_size[rows].copy(),  # a view would keep the whole trace alive
        robust_weight=trace.robust_weight[rows],
        msd_trend=trace.msd_trend[rows],
        events=trace.events[rows],
    )


@dataclass(frozen=True)
class History:
    seconds: Array
    anr_db: Array  # (points, microphones)
    step_size: Array  # (points, controllers)
    error_db: Array | None = None  # of a mean over trials and microphones, the standard error

    @functools.cached_property
    def _sounding(self) -> tuple[Array, Array]:
        """These are the times with sound, and the mean level of the microphones then."""
        level = mean_of_measured(np.maximum(self.anr_db, -COMPLETE_DB), axis=1)
        return self.seconds[~np.isnan(level)], level[~np.isnan(level)]

    @functools.cached_property
    def is_falling(self) -> bool:
        """This tells whether the level still fell over the second half, by more than it wanders."""
        level = self._sounding[1]
        late = level[len(level) // 2 :]
        if (parts := min(len(late), _PARTS)) < _PARTS // 2:
            return False
        levels = [np.median(part) for part in np.array_split(late, parts)]
        (change, _), covariance = np.polyfit(np.arange(parts) / parts, levels, 1, cov=True)
        return bool(-change > max(_FALLING_DB, _STANDARD_ERRORS * np.sqrt(covariance[0, 0])))

    @property
    def convergence(self) -> float | None:
        """After this many seconds, the ANR first came within 3 dB of its second half's median.

        None if it gained under 3 dB, or has not settled.
        """
        seconds, level = self._sounding
        settled = np.median(level[len(level) // 2 :]) if len(level) else 0
        if settled > -_CONVERGED_DB or self.is_falling:
            return None
        return float(seconds[np.argmax(level <= settled + _CONVERGED_DB)])


class HistoryKeeper:
    """This pools neighbouring rows ever more widely, so that its memory does not grow."""

    def __init__(self, every: int) -> None:
        self._every, self._rows, self._pool = every, 0, 1
        self._sums: Array | None = None  # Each frame, ANR and step has a sum and a count.

    def take(self, block: Block) -> None:
        rows = rows_on_grid(block, self._every)
        self.add(rows.frame, rows.anr_db, rows.step_size)

    def add(self, frame: NDArray[np.int64], anr_db: Array, step_size: Array) -> None:
        if not (count := len(frame)):
            return
        values, self._microphones = np.column_stack([frame + 1, anr_db, step_size]), len(anr_db.T)
        values = np.hstack([np.nan_to_num(values), ~np.isnan(values)])
        if self._sums is None:
            self._sums = np.zeros((_POINTS, values.shape[1]))
        while self._rows + count > _POINTS * self._pool:
            pairs = self._sums[::2] + self._sums[1::2]
            self._sums, self._pool = np.vstack([pairs, 0 * pairs]), 2 * self._pool
        points, edges = np.unique((self._rows + np.arange(count)) // self._pool, return_index=True)
        self._sums[points] += np.add.reduceat(values, edges)
        self._rows += count

    def finish(self, last: Block | None, rate: int) -> History:
        if last:
            rows = closing_rows(last, self._every)
            self.add(rows.frame, rows.anr_db, rows.step_size)
        assert self._sums is not None
        sums, counts = np.hsplit(self._sums[self._sums[:, 0] > 0], 2)
        means = mean_or_nan(sums, counts)
        frame, levels, steps = np.hsplit(means, [1, 1 + self._microphones])
        return History(frame[:, 0] / rate, levels, steps)
