"""Read a tachometer's pulses as a logic analyser lists them: by the times of their edges."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from anc_stream import limits
from anc_stream.arrays import Array
from anc_stream.errors import AncError
from anc_stream.files import axes, picks, units
from anc_stream.files.audio.recording import Warn
from anc_stream.files.names import FileName
from anc_stream.files.series import check_cells
from anc_stream.files.variables import Container
from anc_stream.sources.logs import (
    Channel,
    channels_in,
    clock_of,
    rises,
    seconds_in,
    without_clocks,
)

_LOWEST_RATE, _SAMPLES_PER_PULSE = 16_000, 32
_LONGEST_PERIOD = 0.5  # seconds
_PIECE = 1 << 16


@dataclass(frozen=True)
class Edges:
    rising: Array  # the times, in seconds
    start: float  # of the list, as is the end
    end: float

    @property
    def rate(self) -> float:
        """Return a rate at which each pulse has a sample of its own."""
        period = max(np.median(np.diff(self.rising)), _SAMPLES_PER_PULSE / limits.RATE)
        return float(max(_SAMPLES_PER_PULSE / period, _LOWEST_RATE))

    def ages(self, warn: Warn) -> Iterator[tuple[Array, Array]]:
        """Yield even times, and how much of a sample before each an edge came, or else −1."""
        rate = self.rate
        places, frames = (self.rising - self.start) * rate, int((self.end - self.start) * rate) + 1
        for first in range(0, frames, _PIECE):
            samples = np.arange(first, min(first + _PIECE, frames))
            latest = np.searchsorted(places, samples, side="right") - 1
            age = samples - places[latest]
            yield self.start + samples / rate, np.where((latest >= 0) & (age < 1), age, -1)


def edges_in(container: Container, source: FileName) -> Edges | None:
    """Read times with one of two levels, or times alone. Return None for a sampled signal."""
    found = channels_in(container, source.pick)
    clock: Channel | None
    if len(found) == 1 and rises(found[0].opening()):
        clock, level = found[0], None
    else:
        lines = without_clocks(found)
        if not lines or any(len(np.unique(each.opening())) > 2 for each in lines):
            return None
        level, *others = [each for each in lines if np.diff(each.opening()).any()] or lines
        if (clock := clock_of(level)) is None or _is_sampled(clock, level):
            return None
        if others:
            raise AncError(
                f"{source} has pulses on several channels. Pick one, as in {source.file}:NAME. "
                f"It holds {picks.describe_contents(container)}."
            )
    for each in filter(None, (clock, level)):
        check_cells(container.variables[each.variable], [each.index], source.file)
    times = seconds_in(clock) * _whole(clock)
    if not rises(times):
        raise AncError(f"The times of {source} run backwards, or have gaps. Sort its rows.")
    rising = times[1:][np.flatnonzero(np.diff(_whole(level)) > 0)] if level else times
    if len(rising) < 2:
        raise AncError(f"{source} lists no pulses. Check the channel.")
    if np.median(np.diff(rising)) > _LONGEST_PERIOD and not units.unit_in(clock.label, "time"):
        raise AncError(
            f"The pulses of {source} are too far apart for times in seconds. "
            'Head those with their unit, as in "time (ms)".'
        )
    return Edges(rising, times[0], times[-1])


def _is_sampled(clock: Channel, level: Channel) -> bool:
    """Tell whether there is a row for each sample, rather than for each change."""
    axis = axes.recognise_axis(clock.label, clock.opening(), is_first=True)
    has_rate = axis and axis.rate and axis.rate <= limits.RATE
    return bool(has_rate and np.count_nonzero(np.diff(level.opening())) < len(level.opening()) / 2)


def _whole(channel: Channel) -> Array:
    return np.concatenate([*channel.pieces()])[:, 0]
