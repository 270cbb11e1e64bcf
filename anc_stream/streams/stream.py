"""Streams, the blocks that they yield, and the typed results that their stages declare.

A stage declares what it knows at once as plain values, and what it will know once it has run as a
`Pending`. Later stages ask for them by type. A stream carries only the results of the stages that
made it, so chains that share a source do not mix theirs.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Generic, TypeVar

import numpy as np

from anc_stream.arrays import Array, Mask
from anc_stream.errors import UsageError
from anc_stream.options.declaring import OptionGroup
from anc_stream.streams.plant import Plant
from anc_stream.streams.trace import Trace

Result = TypeVar("Result")

_MADE_BY = {"disturbance": "apply_paths", "residual": "cancel", "anr_db": "measure_anr"}


def _absent() -> Array:
    return np.empty((0, 0))


@dataclass(frozen=True)
class Block:
    """Consecutive frames of each signal, as ``(frames, channels)`` float64 arrays.

    A signal that no stage has made yet is empty.

    Attributes
    ----------
    start
        The index of the first frame.
    reference, disturbance, antinoise, residual
        x; what the error microphones hear with control off; the loudspeaker signal y; and what
        they hear with control on. After `cancel`, x includes any acoustic feedback.
    anr_db
        The averaged noise reduction at each frame. Negative is quieter. It is NaN where the
        disturbance is silent.
    weights
        The control filters after the last frame: ``(channels, taps)``, or
        ``(loudspeakers, references, taps)`` on a coupled plant. In feedback control each error
        microphone counts as a reference. Hybrid control has the reference microphones' filters
        first, and so ``(channels, 2, taps)`` on a single plant.
    listener_disturbance, listener_residual
        What the plant's listeners hear, with control off and on.
    """

    start: int
    reference: Array
    disturbance: Array = field(default_factory=_absent)
    antinoise: Array = field(default_factory=_absent)
    residual: Array = field(default_factory=_absent)
    anr_db: Array = field(default_factory=_absent)
    weights: Array = field(default_factory=_absent)
    listener_disturbance: Array = field(default_factory=_absent)
    listener_residual: Array = field(default_factory=_absent)
    _source: Array | None = field(default=None, repr=False)  # the input, if it plays in a room
    _trace: Trace | None = field(default=None, repr=False)
    _quiet_reference: Array | None = field(default=None, repr=False)
    _is_silent: Mask | None = field(default=None, repr=False)

    def __len__(self) -> int:
        return len(self.reference)


@dataclass
class Pending(Generic[Result]):
    """A result that a stage fills in as it runs."""

    value: Result | None = None


@dataclass(frozen=True)
class _Revised:
    get: Callable[[], object]


class Warnings:
    """What one stage has warned of so far."""

    def __init__(self, messages: Iterable[str] = ()) -> None:
        self.messages = list(messages)

    def add(self, message: str) -> None:
        if message not in self.messages:
            self.messages.append(message)


@dataclass(frozen=True)
class Signal:
    """A field of `Block` that a stage fills in."""

    name: str
    channels: int


@dataclass(frozen=True)
class InputFile:
    """A file that is read, and so must never be replaced. 0 is the standard input."""

    path: Path | int


@dataclass(frozen=True)
class RecordedDisturbance:
    """The disturbance was recorded, and not made by the plant's primary path."""


@dataclass(frozen=True)
class Interruption:
    """The stream was stopped before its source ended."""


@dataclass(frozen=True)
class Stream:
    """A signal that is computed block by block as it is iterated.

    Attributes
    ----------
    rate
        Frames per second.
    channels
        The reference's channels and, once the paths are applied, the error microphones.
    frames
        The length, if it is known beforehand.
    blocks
        Starts the stream. A stage of your own is ``dataclasses.replace(stream, blocks=...)``.
    plant
        What `apply_paths` was given.
    """

    rate: int
    channels: int
    frames: int | None
    blocks: Callable[[], Iterator[Block]]
    plant: Plant | None = None
    _results: tuple[object, ...] = field(default=(), repr=False)

    def __iter__(self) -> Iterator[Block]:
        return self.blocks()

    @property
    def warnings(self) -> list[str]:
        """What the stages have warned of so far."""
        messages = [text for stage in all_results(self, Warnings) for text in stage.messages]
        return list(dict.fromkeys(messages))


def signal_stream(
    rate: int, channels: int, frames: int | None, pieces: Callable[[], Iterator[Array]]
) -> Stream:
    """The stream whose reference is these pieces, one after another."""
    return Stream(rate, channels, frames, lambda: number_blocks(pieces()))


def number_blocks(pieces: Iterator[Array]) -> Iterator[Block]:
    start = 0
    for samples in pieces:
        if len(samples):
            yield Block(start, samples)
            start += len(samples)


def declare(stream: Stream, *results: object) -> Stream:
    return replace(stream, _results=(*stream._results, *results))


def join_results(stream: Stream, other: Stream) -> Stream:
    """For a stage that also reads the source `other`, whose settings are not this stream's."""
    joined = [each for each in other._results if not isinstance(each, OptionGroup)]
    return replace(stream, _results=(*joined, *stream._results))


def all_results(stream: Stream, kind: type[Result]) -> list[Result]:
    """Those that are known by now, from the source downstream."""
    return [value for value in map(_value_of, stream._results) if isinstance(value, kind)]


def revise_results(
    stream: Stream, kind: type[Result], revise: Callable[[Result], Result]
) -> Stream:
    """Show later stages each result of this kind in another form, whenever it comes."""

    def revised(result: object) -> object:
        value = _value_of(result)
        return revise(value) if isinstance(value, kind) else value

    results = [
        _Revised(functools.partial(revised, each)) if isinstance(each, (Pending, kind)) else each
        for each in stream._results
    ]
    return replace(stream, _results=tuple(results))


def _value_of(result: object) -> object:
    if isinstance(result, _Revised):
        return result.get()
    return result.value if isinstance(result, Pending) else result


def find_result(stream: Stream, kind: type[Result]) -> Result | None:
    """That of the latest stage to give one."""
    return next(reversed(all_results(stream, kind)), None)


def result_of(stream: Stream, kind: type[Result]) -> Result:
    if (found := find_result(stream, kind)) is None:
        raise LookupError(f"No stage of this stream has given {kind.__name__} yet.")
    return found


def input_files(stream: Stream) -> list[Path | int]:
    return [file.path for file in all_results(stream, InputFile)]


def with_trace(block: Block, trace: Trace) -> Block:
    return replace(block, _trace=trace)


def with_silence(block: Block, is_silent: Mask) -> Block:
    return replace(block, _is_silent=is_silent)


def silence_of(block: Block) -> Mask | None:
    """Return where each microphone's disturbance is silent, or None if it is nowhere."""
    return block._is_silent


def with_heard_reference(block: Block, heard: Array) -> Block:
    return replace(block, reference=heard, _quiet_reference=block.reference)


def with_source(block: Block) -> Block:
    """Keep the input, whatever becomes of the reference."""
    return replace(block, _source=block.reference)


def source_of(block: Block) -> Array | None:
    return block._source


def quiet_reference(block: Block) -> Array:
    """What the reference microphones would hear with control off."""
    return block.reference if block._quiet_reference is None else block._quiet_reference


def trace_of(block: Block) -> Trace:
    if block._trace is None:
        raise UsageError(
            "A stage after cancel() made a new Block, which loses the controller's diagnostics. "
            "Change blocks with dataclasses.replace."
        )
    return block._trace


def signal_channels(stream: Stream, signal: str) -> int:
    """The channels of one of the stream's signals, which some stage must have made."""
    for made in reversed(all_results(stream, Signal)):
        if made.name == signal:
            return made.channels
    if signal == "reference":
        return stream.channels
    stage = _MADE_BY.get(signal, "cancel")
    raise UsageError(f"This stream has no {signal} yet. Pass it through {stage}() first.")


def read_ahead(stream: Stream, frames: int) -> tuple[list[Block], Stream]:
    """The first blocks, with `frames` frames or all there are, and the stream as if unread.

    It goes on from those blocks the first time, so that this works on a pipe too.
    """
    started, opening = iter(stream), []
    for block in started:
        opening.append(block)
        if block.start + len(block) >= frames:
            break
    unused = [itertools.chain(list(opening), started)]
    return opening, replace(stream, blocks=lambda: unused.pop() if unused else iter(stream))


class Tap:
    """Hands out a stream's reference in pieces of any length."""

    def __init__(self, stream: Stream) -> None:
        self._blocks = iter(stream)
        self._held = np.empty((0, stream.channels))

    def take(self, frames: int) -> Array:
        """The next `frames` frames, or as many as are left."""
        parts, count = [self._held], len(self._held)
        while count < frames and (block := next(self._blocks, None)) is not None:
            parts.append(block.reference)
            count += len(block)
        joined = np.concatenate(parts) if len(parts) > 1 else self._held
        self._held = joined[frames:]
        return joined[:frames]
