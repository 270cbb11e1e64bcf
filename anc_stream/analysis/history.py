"""A run over time: the rows on the trace's grid, and the same thinned to what a plot can show."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from anc_stream.arrays import Array
from anc_stream.stream import Block, trace_of

_CONVERGED_DB = 3.0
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

    @property
    def convergence(self) -> float | None:
        """When the ANR first came within 3 dB of its median over the second half, in seconds."""
        mean = self.anr_db.mean(axis=1)
        settled = np.median(mean[len(mean) // 2 :])
        if settled > -_CONVERGED_DB:
            return None
        return float(self.seconds[np.argmax(mean <= settled + _CONVERGED_DB)])


class HistoryKeeper:
    """Pools neighbouring rows ever more widely, so that its memory does not grow."""

    def __init__(self, every: int) -> None:
        self._every, self._rows, self._pool = every, 0, 1
        self._sums: Array | None = None  # of 1, the frame, the ANRs and the steps

    def take(self, block: Block) -> None:
        self._add(rows_on_grid(block, self._every))

    def _add(self, rows: Rows) -> None:
        if not (count := len(rows.frame)):
            return
        values = np.column_stack([np.ones(count), rows.frame + 1, rows.anr_db, rows.step_size])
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
        used = self._sums[self._sums[:, 0] > 0]
        frame, levels, steps = np.hsplit(used[:, 1:] / used[:, :1], [1, 1 + last.anr_db.shape[1]])
        return History(frame[:, 0] / rate, levels, steps)
