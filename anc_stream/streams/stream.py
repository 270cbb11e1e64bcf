"""A stream yields blocks, and carries the `Setup` that its stages have settled so far.

A stage never changes the stream that it is given, so chains that share a source do not mix.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from anc_stream.arrays import Array, Mask
from anc_stream.errors import UsageError
from anc_stream.streams.plant import Change, Plant
from anc_stream.streams.trace import Trace

if TYPE_CHECKING:
    from anc_stream.acoustics.faults import Fault
    from anc_stream.acoustics.full_band import WideDisturbance
    from anc_stream.control.spec import ControllerSpec
    from anc_stream.files.outputs import Outputs
    from anc_stream.meters.stage import Recorder
    from anc_stream.sources.digest import Origin

_MADE_BY = {"disturbance": "apply_paths", "residual": "cancel", "anr_db": "measure_anr"}


def _absent() -> Array:
    return np.empty((0, 0))


@dataclass(frozen=True)
class Block:
    """A block holds consecutive frames of each signal, as ``(frames, channels)`` float64 arrays.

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
        The whole filters from x to y after the last frame, with any equaliser in them, which makes
        their length vary: ``(channels, taps)``, or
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
    # The rest is for our own stages.
    source: Array | None = field(default=None, repr=False)  # the input, if it plays in a room
    without_feedback: Array | None = field(default=None, repr=False)  # x, if it has any
    is_silent: Mask | None = field(default=None, repr=False)  # d, if it is anywhere
    trace: Trace | None = field(default=None, repr=False)

    def __len__(self) -> int:
        return len(self.reference)

    @property
    def stop(self) -> int:
        """This is the index of the frame after the last."""
        return self.start + len(self)

    @property
    def quiet_reference(self) -> Array:
        """This is what the reference microphones would hear with control off."""
        return self.reference if self.without_feedback is None else self.without_feedback

    @property
    def sounding(self) -> Mask | slice:
        """This indexes the frames in which any microphone has sound."""
        return slice(None) if self.is_silent is None else np.asarray(~self.is_silent.all(axis=1))

    def cut(self, first: int, stop: int) -> Block:
        """Return these frames of a block that has no weights yet, counted from its start."""
        signals = {k: v[first:stop] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, start=self.start + first, **signals)  # type: ignore[arg-type]


class Warnings(list[str]):
    """This holds what one stage has warned of so far."""

    def add(self, message: str) -> None:
        if message not in self:
            self.append(message)


@dataclass(frozen=True, kw_only=True)
class Setup:
    """The `Setup` holds what the stages so far have settled, all before the first block."""

    # Each stage may add to these.
    settings: Mapping[str, Any] = field(default_factory=dict)
    widths: Mapping[str, int] = field(default_factory=dict)  # the channels of each signal
    origins: tuple[Origin, ...] = ()
    files: tuple[Path | int, ...] = ()  # are read, so never replaced; 0 is the standard input
    warnings: tuple[list[str], ...] = ()  # which grow as the stages run
    own_stages: tuple[str, ...] = ()  # the names of the user's
    # `open_source` sets these,
    trials: range | None = None  # which are side by side as channels
    wide: WideDisturbance | None = None
    # `apply_paths` these,
    changes: tuple[Change, ...] = ()
    is_recorded: bool = False  # the disturbance, which the primary path then does not make
    # `cancel` these,
    spec: ControllerSpec | None = None
    fault: Fault | None = None
    initial_weights: Array | None = None
    taps_from_seconds: float | None = None  # of the data, if they were chosen from it
    # and `measure_anr` and the sinks these.
    recorder: Recorder | None = None
    run_id: str | None = None
    outputs: Outputs | None = None  # if the sinks publish their files together


@dataclass(frozen=True)
class Stream:
    """A stream is a signal that is computed block by block as it is iterated.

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
    setup: Setup = field(default_factory=Setup, repr=False)

    def __post_init__(self) -> None:
        """Note a stage that is not ours, since no saved run can hold it."""
        if not str(getattr(self.blocks, "__module__", "")).startswith("anc_stream."):
            name = getattr(self.blocks, "__qualname__", type(self.blocks).__name__)
            stages = dict.fromkeys([*self.setup.own_stages, name.partition(".<locals>")[0]])
            object.__setattr__(self, "setup", replace(self.setup, own_stages=tuple(stages)))

    def __iter__(self) -> Iterator[Block]:
        return self.blocks()

    @property
    def warnings(self) -> list[str]:
        """These are what the stages have warned of so far."""
        return list(dict.fromkeys(itertools.chain(*self.setup.warnings)))

    @property
    def spec(self) -> ControllerSpec:
        """This describes the controller, once `cancel` has settled it."""
        assert self.setup.spec is not None
        return self.setup.spec

    @property
    def listeners(self) -> int:
        """This counts the listeners that are scored."""
        return self.setup.widths.get("listener_disturbance", 0)

    def width(self, signal: str) -> int:
        """Return the channels of a signal, which some stage must have made."""
        if signal not in self.setup.widths and signal != "reference":
            stage = _MADE_BY.get(signal, "cancel")
            raise UsageError(f"This stream has no {signal} yet. Pass it through {stage}() first.")
        return self.setup.widths.get(signal, self.channels)


def extend(
    stream: Stream,
    blocks: Callable[[], Iterator[Block]] | None = None,
    warnings: list[str] | None = None,
    **settled: Any,
) -> Stream:
    """Return the stream after one more stage, with what that adds to its `Setup`."""
    settled["warnings"] = () if warnings is None else (warnings,)
    for name, value in settled.items():
        if isinstance(before := getattr(stream.setup, name), dict):
            settled[name] = before | value
        elif isinstance(before, tuple):
            settled[name] = (*before, *value)
    return replace(stream, blocks=blocks or stream.blocks, setup=replace(stream.setup, **settled))


def signal_stream(
    rate: int, channels: int, frames: int | None, pieces: Callable[[], Iterator[Array]]
) -> Stream:
    """Return the stream whose reference is these pieces, one after another."""
    return Stream(rate, channels, frames, lambda: number_blocks(pieces()))


def number_blocks(pieces: Iterable[Array]) -> Iterator[Block]:
    start = 0
    for samples in pieces:
        if len(samples):
            yield Block(start, samples)
            start += len(samples)


def at_most(blocks: Iterable[Block], frames: int) -> Iterator[Block]:
    """Cut any block that is longer than `frames` into even parts, without waiting for more."""
    for block in blocks:
        if len(block) <= frames:
            yield block
            continue
        size = -(-len(block) // -(-len(block) // frames))
        yield from (block.cut(first, first + size) for first in range(0, len(block), size))


def read_ahead(stream: Stream, frames: int) -> tuple[list[Block], Stream]:
    """Return the first blocks, with `frames` frames or all there are, and the stream as if unread.

    It goes on from those blocks the first time, so that this works on a pipe too.
    """
    started, opening = iter(stream), []
    for block in started:
        opening.append(block)
        if block.stop >= frames:
            break
    unused = [itertools.chain(list(opening), started)]
    return opening, extend(stream, lambda: unused.pop() if unused else iter(stream))


class Tap:
    """A `Tap` hands out a stream's reference in pieces of any length."""

    def __init__(self, stream: Stream) -> None:
        self._blocks = iter(stream)
        self._held = np.empty((0, stream.channels))

    def take(self, frames: int) -> Array:
        """Return the next `frames` frames, or as many as are left."""
        parts, count = [self._held], len(self._held)
        while count < frames and (block := next(self._blocks, None)) is not None:
            parts.append(block.reference)
            count += len(block)
        joined = np.concatenate(parts) if len(parts) > 1 else self._held
        self._held = joined[frames:]
        return joined[:frames]
