"""Read a log of a shaft's speed: values with times of their own, which need not be even."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from anc_stream.arrays import Array
from anc_stream.errors import AncError, UsageError
from anc_stream.files import axes, picks, units
from anc_stream.files.audio.recording import Recording, Warn
from anc_stream.files.containers import AUDIO, find_format, open_container
from anc_stream.files.names import FileName
from anc_stream.files.recordings import open_recording, side_by_side
from anc_stream.files.series import stated_rate
from anc_stream.files.variables import Column, Container, own_name, scope_of

Log = Callable[[Warn], Iterator[tuple[Array, Array]]]  # pieces of the times in s, and of rpm

_ROAD_SPEED = re.compile(units.ROAD_SPEEDS, re.I)
_RPM = re.compile(r"rpm(?!/s)|drehzahl|engine.?speed", re.I)
# A heading with no other words names the engine's own speed, or the log's own clock.
_SPEED_WORDS = {"engine", "motor", "shaft", "speed", "rpm", "n", "drehzahl", "motordrehzahl"}
_CLOCK_WORDS = axes.TIME_WORDS | {
    "abs", "absolute", "date", "device", "gps", "local", "log", "rel", "relative", "sample",
    "session", "stamp", "system", "unix", "utc",
}  # fmt: skip
_USUAL_STEPS = (1e-5, 5.0)  # seconds between rows
_SLOWEST = 30  # rpm


@dataclass(frozen=True)
class Channel:
    """A `Channel` is one column of a variable in a log."""

    container: Container = field(compare=False)
    variable: str
    index: int

    @property
    def column(self) -> Column:
        found = self.container.variables[self.variable]
        whole = Column(own_name(self.variable), found.frames)
        return found.columns[self.index] if found.columns else whole

    @property
    def label(self) -> str:
        return self.column.label

    def pieces(self) -> Iterator[Array]:
        """Yield it as (rows, 1), with NaN for a gap. Integers are plain numbers, and not PCM."""
        return (piece.astype(float) for piece in self.container.pieces(self.variable, [self.index]))

    def opening(self) -> Array:
        """Return the first rows, without their gaps."""
        values = next(self.pieces())
        return np.asarray(values[np.isfinite(values)])

    def is_only(self, words: set[str], quantity: units.Quantity) -> bool:
        """Tell whether its heading has nothing but these words and a unit."""
        own = axes.words_in(re.sub(r"[(\[].*", "", self.label))
        return all(word in words | {"in"} or units.unit_size(word, quantity) for word in own)


def even_log(recording: Recording, gain: float = 1) -> Log:
    """Return the recording's one channel, row by row."""
    if recording.channels > 1:
        raise UsageError(
            f"{recording.name} has {recording.channels} channels. Pick the one with the engine's "
            f"speed, as in {recording.name}:{recording.channels}"
        )

    def read(warn: Warn) -> Iterator[tuple[Array, Array]]:
        done = 0
        for piece in recording.pieces(warn):
            yield np.arange(done, done + len(piece)) / recording.rate, gain * piece[:, 0]
            done += len(piece)

    return read


def open_log(source: FileName, rate: float | None, gain: float | None) -> Log:
    """Open a log. `rate` is for one with no times or rate, and a `gain` stands in for any unit."""
    if find_format(Path(source.file)) == AUDIO:
        return even_log(open_recording(source, None), gain=gain or 1)
    container = open_container(Path(source.file))
    speed = _speed_channel(container, source)
    clock = clock_of(speed, is_certain=bool(rate))
    if clock is None and not (rate := stated_rate(container, speed.variable)[0] or rate):
        raise UsageError(
            f"{source} has no column of times and no rate. Name one of its columns time, or give "
            f"the rows per second, as in {source}:rate=50"
        )
    if speed.column.is_garbled:
        raise AncError(f"{source.file} {speed.column.fault}")
    if gain:
        unit = gain * (_size(speed.label) or 1)
    else:
        unit = units.scale_of(speed.label, "speed", source.file) or 1
    doubts = [] if gain else _speed_doubts(speed, unit, source)
    doubts += _clock_doubts(clock, speed) if clock else container.variables[speed.variable].warnings
    seconds = seconds_in(clock) if clock else 1

    def read(warn: Warn) -> Iterator[tuple[Array, Array]]:
        for doubt in doubts:
            warn(doubt)
        done = 0
        for rows in side_by_side([each.pieces() for each in (speed, clock) if each]):
            counted = np.arange(done, done + len(rows)) / (rate or 1)
            done += len(rows)
            yield seconds * rows[:, 1] if clock else counted, unit * rows[:, 0]

    return read


def channels_in(container: Container, pick: str | None = None) -> list[Channel]:
    """List the columns of numbers that the pick means, or else all of them."""
    picked = picks.resolve(container, pick) if pick else None  # a slice joins the container
    variables = container.variables
    channels = [
        Channel(container, name, index)
        for name, variable in variables.items()
        if variable.is_matrix and not variable.refusal and (picked or not variable.is_alias)
        if variable.size > 1 or len(variables) == 1
        for index in range(variable.width)
        if not picked or any(p.variable == name and index in (p.columns or [index]) for p in picked)
    ]
    return [channel for channel in channels if channel.column.length]


def without_clocks(channels: list[Channel]) -> list[Channel]:
    clocks = [clock_of(each) for each in channels[-2:]]
    return [each for each in channels if each not in clocks and not axes.names_a_time(each.label)]


def clock_of(channel: Channel, *, is_certain: bool = False) -> Channel | None:
    """Find a channel's times: a column that is named so, or else the first, if none has a name.

    A plain name wins, then a clock that advances with each row, and then the nearest before it.
    Only a plain name `is_certain`.
    """
    container, own = channel.container, channel.container.variables[channel.variable]
    first = Channel(container, channel.variable, 0)
    named = [
        each
        for each in channels_in(container)
        if each != channel
        and axes.names_a_time(each.label)
        and container.variables[each.variable].frames == own.frames
        and scope_of(each.variable) == scope_of(channel.variable)
    ]
    if not (named or own.is_signals or first == channel or any(c.label for c in own.columns)):
        return first if not is_certain and rises(first.opening()) else None
    plain = [each for each in named if each.is_only(_CLOCK_WORDS, "time")]
    return max(
        plain or [each for each in named if not is_certain and rises(each.opening())],
        key=lambda each: (
            _advance(each.opening()) > 0.5,
            _advance(each.opening()) > 0.9,
            (each.variable, each.index) < (channel.variable, channel.index),
            each.variable == channel.variable,
            each.index if each.index < channel.index else -each.index,
        ),
        default=None,
    )


def rises(times: Array) -> bool:
    return bool(len(times) > 1 and (np.diff(times) >= 0).all() and times[-1] > times[0])


def seconds_in(clock: Channel) -> float:
    """Return the unit of the times, which without a heading is seconds, or shown by an epoch."""
    name, times = str(clock.container.path), clock.opening()
    if not len(times):
        raise AncError(f"{name} {clock.column.fault or 'has no times that are numbers.'}")
    return units.scale_of(clock.label, "time", name) or units.epoch_unit(times[0]) or 1


def _advance(times: Array) -> float:
    """Return the share of the rows that are later than the one before."""
    return float(np.count_nonzero(np.diff(times) > 0) / max(len(times) - 1, 1))


def _speed_channel(container: Container, source: FileName) -> Channel:
    found = channels_in(container, source.pick)
    if len(found) > 1:
        found = _likeliest(without_clocks(found))
    if len(found) != 1:
        if not channels_in(container):
            picks.resolve(container, None)  # says why the file holds no numbers
        raise AncError(
            f"Cannot tell which part of {source} is the engine's speed. Pick one, as in "
            f"{source.file}:NAME. It holds {picks.describe_contents(container)}."
        )
    if _ROAD_SPEED.search(label := found[0].label) or axes.names_a_time(label):
        raise AncError(f"{label!r} in {source.file} is not the speed of a shaft. Give its rpm.")
    return found[0]


def _likeliest(channels: list[Channel]) -> list[Channel]:
    """Keep those that are headed as the engine's own speed, or else as any speed in rpm."""
    in_rpm = [each for each in channels if _RPM.search(each.label) or _size(each.label) == 1]
    own = [
        each
        for each in channels
        if (each in in_rpm or _size(each.label)) and each.is_only(_SPEED_WORDS, "speed")
    ]
    return own or in_rpm or channels


def _size(label: str) -> float | None:
    """Return the unit of a heading in rpm, if it has a known one."""
    return units.known_size(label, "speed")


def _speed_doubts(speed: Channel, unit: float, source: FileName) -> list[str]:
    table = speed.container.variables[speed.variable]
    running = unit * speed.opening()[speed.opening() > 0]
    if table.thousands_doubt and ((running < _SLOWEST) & (running % 1 > 0)).any():
        raise AncError(f"{source.file} {table.thousands_doubt}")
    if len(running) and np.quantile(running, 0.2) < _SLOWEST:
        return [
            f"The speed in {source} is often under {_SLOWEST} rpm. If it has another unit, "
            f"put that in its heading, or give the factor, as in {source}:gain=60"
        ]
    is_named = re.search("speed", speed.label, re.I) or _size(speed.label)
    if table.columns and not (source.pick or is_named or speed.is_only(_SPEED_WORDS, "speed")):
        return [f"{speed.label!r} in {source} was taken as the engine's speed, in rpm."]
    return []


def _clock_doubts(clock: Channel, speed: Channel) -> list[str]:
    name, label, doubts = clock.container.path, clock.label, []
    if axes.names_a_time(label) and not clock.is_only(_CLOCK_WORDS, "time"):
        doubts.append(f"{label!r} in {name} was taken as its clock.")
    times, speeds = next(side_by_side([clock.pieces(), speed.pieces()])).T
    if untimed := np.count_nonzero(np.isnan(times) & np.isfinite(speeds)):
        doubts.append(f"{name} has no time for {untimed:,} of its speeds, which were skipped.")
    times = seconds_in(clock) * times[np.isfinite(times + speeds)]
    if len(times) < 4:
        return doubts
    step = (times[-1] - times[0]) / (len(times) - 1)
    if step >= 0 and _advance(times) < 0.6:
        doubts.append(f"Several rows of {name} share each time, so only the last of them counts.")
    if step > 0 and not (units.unit_in(label, "time") or _USUAL_STEPS[0] < step < _USUAL_STEPS[1]):
        doubts.append(
            f"The times of {name} have no unit, and were read as {step:.3g} s a row. "
            'If that is wrong, head them with their unit, as in "time (ms)".'
        )
    return doubts
