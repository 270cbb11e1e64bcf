"""A run over time: the rows on the trace's grid, and the same thinned to what a plot can show."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from anc_stream.arrays import Array
from anc_stream.dsp.levels import COMPLETE_DB, mean_of_measured, mean_or_nan
from anc_stream.streams.stream import Block, trace_of

_CONVERGED_DB = 3.0
_FALLING_DB = 1.0  # over the second half
_PARTS, _STANDARD_ERRORS = 8, 3.0
_POINTS = 2048


@dataclass(frozen=True)
class Rows:
    """Rows of a `Trace`, with the ANR at their frames."""

    frame: NDArray[np.int64]
    anr_db: Array
    step_size: Array
    robust_weight: Array
    msd_trend: Array
    events: Array


def rows_on_grid(block: Block, every: int) -> Rows:
    """A block's trace also has its last frame, which counts only if the grid falls on it."""
    return _pick_rows(block, slice(None) if _ends_on_grid(block, every) else slice(-1))


def closing_rows(last: Block, every: int) -> Rows:
    """The run's last frame, unless `rows_on_grid` has given it."""
    return _pick_rows(last, slice(0) if _ends_on_grid(last, every) else slice(-1, None))


def _ends_on_grid(block: Block, every: int) -> bool:
    return (block.start + len(block)) % every == 0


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
        """The times at which there is sound, and the mean level of the microphones then."""
        level = mean_of_measured(np.maximum(self.anr_db, -COMPLETE_DB), axis=1)
        return self.seconds[~np.isnan(level)], level[~np.isnan(level)]

    @functools.cached_property
    def is_falling(self) -> bool:
        """Whether the level still fell over the second half, by more than it wanders."""
        level = self._sounding[1]
        late = level[len(level) // 2 :]
        if (parts := min(len(late), _PARTS)) < _PARTS // 2:
            return False
        levels = [np.median(part) for part in np.array_split(late, parts)]
        (change, _), covariance = np.polyfit(np.arange(parts) / parts, levels, 1, cov=True)
        return bool(-change > max(_FALLING_DB, _STANDARD_ERRORS * np.sqrt(covariance[0, 0])))

    @property
    def convergence(self) -> float | None:
        """When the ANR first came within 3 dB of its median over the second half, in seconds.

        None if it gained under 3 dB, or has not settled.
        """
        seconds, level = self._sounding
        settled = np.median(level[len(level) // 2 :]) if len(level) else 0
        if settled > -_CONVERGED_DB or self.is_falling:
            return None
        return float(seconds[np.argmax(level <= settled + _CONVERGED_DB)])


class MeanHistory:
    """Over trials of one length."""

    def __init__(self) -> None:
        self._trials = 0

    def add(self, history: History) -> None:
        parts = [history.anr_db, history.step_size, mean_of_measured(history.anr_db, 1) ** 2]
        if self._trials:
            parts = [total + part for total, part in zip(self._sums, parts, strict=True)]
        self._seconds, self._trials = history.seconds, self._trials + 1
        self._sums: list[Array] = parts

    def finish(self) -> History:
        level, step, square = (total / self._trials for total in self._sums)
        variance = np.maximum(square - mean_of_measured(level, 1) ** 2, 0)
        error = np.sqrt(variance / (self._trials - 1)) if self._trials > 1 else None
        return History(self._seconds, level, step, error)


class HistoryKeeper:
    """Pools neighbouring rows ever more widely, so that its memory does not grow."""

    def __init__(self, every: int) -> None:
        self._every, self._rows, self._pool = every, 0, 1
        self._sums: Array | None = None  # Each frame, ANR and step has a sum and a count.

    def take(self, block: Block) -> None:
        self._add(rows_on_grid(block, self._every))

    def _add(self, rows: Rows) -> None:
        if not (count := len(rows.frame)):
            return
        values = np.column_stack([rows.frame + 1, rows.anr_db, rows.step_size])
        values = np.hstack([np.nan_to_num(values), ~np.isnan(values)])
        if self._sums is None:
            self._sums = np.zeros((_POINTS, values.shape[1]))
        while self._rows + count > _POINTS * self._pool:
            pairs = self._sums[::2] + self._sums[1::2]
            self._sums, self._pool = np.vstack([pairs, 0 * pairs]), 2 * self._pool
        points, edges = np.unique((self._rows + np.arange(count)) // self._pool, return_index=True)
        self._sums[points] += np.add.reduceat(values, edges)
        self._rows += count

    def finish(self, last: Block, rate: int) -> History:
        self._add(closing_rows(last, self._every))
        assert self._sums is not None
        sums, counts = np.hsplit(self._sums[self._sums[:, 0] > 0], 2)
        means = mean_or_nan(sums, counts)
        frame, levels, steps = np.hsplit(means, [1, 1 + last.anr_db.shape[1]])
        return History(frame[:, 0] / rate, levels, steps)
