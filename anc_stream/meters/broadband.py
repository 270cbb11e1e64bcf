"""Measure control on against control off over the whole band: overall, settled and worst."""

import copy
from dataclasses import dataclass

import numpy as np

from anc_stream.arrays import Array, Mask, kernel_input
from anc_stream.dsp.levels import decibels
from anc_stream.meters.bursts import Bursts
from anc_stream.meters.energies import Energies
from anc_stream.meters.silence import NEGLIGIBLE


@dataclass(frozen=True)
class EnergyChange:
    """This holds the energies with control on and off, each as (whole and audible, channels)."""

    on: Array
    off: Array

    @property
    def each_db(self) -> Array:
        return decibels(self.on[0], self.off[0])

    @property
    def total_db(self) -> float:
        return float(decibels(self.on[0].sum(), self.off[0].sum()))

    @property
    def audible_db(self) -> float:
        return float(decibels(self.on[1].sum(), self.off[1].sum()))


class BroadbandMeter:
    """Levels count only the frames with sound. The worst 100 ms may lie anywhere."""

    def __init__(self, rate: int, channels: int) -> None:
        self._channels, self.frames, self.sounding_frames = channels, 0, 0
        self._all = self._sounding = Energies(rate, channels), Energies(rate, channels)
        self._bursts = Bursts(self._all[0].cells_per_second, channels)

    def push(self, on: Array, off: Array, sounding: Mask | slice) -> None:
        on, off = (kernel_input(each, self._channels) for each in (on, off))
        if self._sounding is self._all and not isinstance(sounding, slice):
            self._sounding = copy.deepcopy(self._all)
        self._bursts.push(self._all[0].push(on), self._all[1].push(off))
        self.frames += len(on)
        on, off = on[sounding], off[sounding]
        self.sounding_frames += len(on)
        if self._sounding is not self._all:
            self._sounding[0].push(on)
            self._sounding[1].push(off)

    def changes(self) -> tuple[EnergyChange, EnergyChange]:
        """Return the change over all of the sound, and over its second half."""
        (all_on, late_on), (all_off, late_off) = (each.finish() for each in self._sounding)
        has_sound = late_off[0] > NEGLIGIBLE**2 * all_off[0]
        return EnergyChange(all_on, all_off), EnergyChange(
            late_on, np.where(has_sound, late_off, 0)
        )

    def worst(self) -> tuple[Array, Array]:
        """Return each channel's worst 100 ms in dB, and its middle in seconds."""
        level_db, cell = self._bursts.finish(max(self.sounding_frames, 1) / max(self.frames, 1))
        return level_db, cell / self._all[0].cells_per_second
