"""Measure the reduction on a real rig: the level with control on, against stretches with it off.

That holds only while the noise stays as it was. The controller's own idea of the noise, d̂, serves
to tell when it has not, and never enters a figure.
"""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from anc_stream.arrays import Array
from anc_stream.dsp.levels import decibels, power_db
from anc_stream.meters.bins import Bins

CELL_SECONDS = 0.1
OFF, CHANGING, ON, UNMATCHED = range(4)  # a cell's state; the last is on, in a fainter noise
_LEAST_OFF, _KEPT, _RECENT = 3, 20, 5  # cells
_LEAST_SHARE = 0.2  # of the second half, that must have counted
_CHANGED = 2.0  # in power, of d̂
_MOST_BINS = 1024


@dataclass(frozen=True)
class Cell:
    first: int  # its frame
    power: Array  # (microphones,)
    density: Array  # (frequencies,), the mean of the microphones
    rebuilt: float  # the power of d̂


@dataclass(frozen=True)
class Interval:
    """An `Interval` holds at most the last two seconds of a stretch with control off or on."""

    first: int
    frames: int
    level_db: Array  # against full scale, (microphones,)
    density_db: Array


@dataclass(frozen=True, eq=False)
class LiveLevels:
    """These are the levels of a run. A change is None where nothing was measured."""

    total_db: float | None
    settled_db: float | None
    settled_by_microphone_db: Array | None
    worst_db: float | None
    changed_share: float  # of the time with control on, in which the noise was not as measured
    frequency: Array = field(repr=False)
    off: Interval | None = field(repr=False)  # the last
    on: Interval | None = field(repr=False)


class OnAndOff:
    def __init__(self, rate: int, frames: int, flush_cells: int) -> None:
        """Start with cells of so many `frames`. A switch is heard for `flush_cells`."""
        self._rate, self._frames, self._flush = rate, frames, flush_cells
        self._window = np.hanning(frames + 1)[:-1, None]
        self._stretches = {OFF: deque[Cell](maxlen=_KEPT), ON: deque[Cell](maxlen=_KEPT)}
        self._measured: dict[int, list[Cell]] = {}  # the last stretch of each kind that sufficed
        self._recent = deque[Cell](maxlen=_RECENT)
        self._sums, self._worst_db = Bins(1, _MOST_BINS), -np.inf
        self._switch, self._steady = OFF, flush_cells
        self._cells = self._on_cells = self._changed_cells = 0
        self.has_changed = False  # the noise, since it was last measured

    def _cell(self, samples: Array, rebuilt: float) -> Cell:
        samples = samples - samples.mean(axis=0)
        spectrum = np.abs(np.fft.rfft(self._window * samples, axis=0)) ** 2
        density = 2 * spectrum.mean(axis=1) / (self._rate * np.sum(self._window**2))
        return Cell(self._cells * self._frames, samples.var(axis=0), density, rebuilt)

    def push(self, samples: Array, switch: Array, rebuilt: float) -> int:
        """Take a cell and return its state. `switch` is how far control was on, from 0 to 1."""
        cell = self._cell(samples, rebuilt)
        position = ON if switch.min() == 1 else OFF if switch.max() == 0 else CHANGING
        self._steady = self._steady + 1 if position == self._switch else 0
        self._switch = position
        self._recent.append(cell)
        state = position if self._steady >= self._flush else CHANGING
        if position != OFF and OFF in self._measured:
            state = self._count(cell, state)
        for kind, stretch in self._stretches.items():
            stretch.append(cell) if kind == state else stretch.clear()
            if len(stretch) >= _LEAST_OFF:
                self._measured[kind] = list(stretch)
                self.has_changed &= kind == ON
        self._cells += 1
        return state

    def _count(self, cell: Cell, state: int) -> int:
        """Count a cell unless the noise has fallen, which would flatter the result."""
        off = self._measured[OFF]
        before = np.mean([each.power for each in off], axis=0)
        self._worst_db = max(self._worst_db, float(decibels(cell.power, before).max()))
        if state != ON:
            return state
        now, then = (np.mean([each.rebuilt for each in cells]) for cells in (self._recent, off))
        has_changed = not then / _CHANGED <= now <= then * _CHANGED
        self.has_changed |= has_changed
        self._on_cells, self._changed_cells = self._on_cells + 1, self._changed_cells + has_changed
        if min(now, _CHANGED * cell.rebuilt) < then / _CHANGED:
            return UNMATCHED
        self._sums.add(self._cells, np.array([cell.power, before, np.ones_like(before)]))
        return ON

    def present(self) -> tuple[float, float | None]:
        """Return the level against full scale, and against control off as it was last measured."""
        power, off = np.mean([each.power for each in self._recent]), self._measured.get(OFF)
        change = float(decibels(power, np.mean([each.power for each in off]))) if off else None
        return float(power_db(power)), change

    def _stretch(self, kind: int) -> Interval | None:
        if (cells := self._measured.get(kind)) is None:
            return None
        power = power_db(np.mean([cell.power for cell in cells], axis=0))
        density = power_db(np.mean([cell.density for cell in cells], axis=0))
        return Interval(cells[0].first, len(cells) * self._frames, power, density)

    def finish(self) -> LiveLevels:
        whole = late = None
        if self._sums.sums:
            times, sums = self._sums.table()
            whole, late = sums.sum(axis=0), sums[times >= self._cells / 2].sum(axis=0)
            late = late if late[2, 0] >= max(_LEAST_OFF, _LEAST_SHARE * self._cells / 2) else None
        return LiveLevels(
            total_db=None if whole is None else float(decibels(*whole[:2].sum(axis=1))),
            settled_db=None if late is None else float(decibels(*late[:2].sum(axis=1))),
            settled_by_microphone_db=None if late is None else decibels(*late[:2]),
            worst_db=self._worst_db if np.isfinite(self._worst_db) else None,
            changed_share=self._changed_cells / max(self._on_cells, 1),
            frequency=np.fft.rfftfreq(self._frames, 1 / self._rate).astype(float),
            off=self._stretch(OFF),
            on=self._stretch(ON),
        )
