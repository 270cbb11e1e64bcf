"""Streams and the blocks that they yield."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from anc_stream.arrays import Array
from anc_stream.errors import UsageError
from anc_stream.trace import Trace

if TYPE_CHECKING:
    from anc_stream.plant import Plant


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
        they hear with control on.
    anr_db
        The averaged noise reduction at each frame. Negative is quieter.
    weights
        The control filters after the last frame: ``(channels, taps)``, or
        ``(loudspeakers, references, taps)`` on a coupled plant.
    """

    start: int
    reference: Array
    disturbance: Array = field(default_factory=_absent)
    antinoise: Array = field(default_factory=_absent)
    residual: Array = field(default_factory=_absent)
    anr_db: Array = field(default_factory=_absent)
    weights: Array = field(default_factory=_absent)
    _trace: Trace | None = field(default=None, repr=False)

    def __len__(self) -> int:
        return len(self.reference)


@dataclass
class Facts:
    """What the stages learn as they run, for the sinks and the summary.

    Each stage writes to a layer of its own and sees those upstream, so chains that share a source
    do not mix their results.
    """

    warnings: ChainMap[str, None] = field(default_factory=ChainMap)
    settings: ChainMap[str, Any] = field(default_factory=ChainMap)
    attributes: ChainMap[str, Any] = field(default_factory=ChainMap)  # for the HDF5 root
    arrays: ChainMap[str, Any] = field(default_factory=ChainMap)  # HDF5 datasets, by path
    files: ChainMap[Path | int, None] = field(default_factory=ChainMap)  # read, so never replaced
    channels: ChainMap[str, int] = field(default_factory=ChainMap)  # of each signal made so far

    def warn(self, message: str) -> None:
        self.warnings[message] = None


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
    _facts: Facts = field(default_factory=Facts, repr=False)

    def __iter__(self) -> Iterator[Block]:
        return self.blocks()

    @property
    def warnings(self) -> list[str]:
        """What the stages have warned of so far."""
        return list(self._facts.warnings)


def signal_stream(
    rate: int, channels: int, frames: int | None, pieces: Callable[[], Iterator[Array]]
) -> Stream:
    """The stream whose reference is these pieces, one after another."""
    return Stream(rate, channels, frames, lambda: numbered(pieces()))


def numbered(pieces: Iterator[Array]) -> Iterator[Block]:
    start = 0
    for samples in pieces:
        if len(samples):
            yield Block(start, samples)
            start += len(samples)


def branch(stream: Stream, **channels: int) -> Stream:
    """The stream with a new layer of facts, for a stage that makes these signals."""
    facts = Facts(**{name: layers.new_child() for name, layers in vars(stream._facts).items()})
    facts.channels.update(channels)
    return replace(stream, _facts=facts)


def width(stream: Stream, signal: str) -> int:
    """The channels of one of the stream's signals, which some stage must have made."""
    if signal in stream._facts.channels:
        return stream._facts.channels[signal]
    if signal == "reference":
        return stream.channels
    stage = _MADE_BY.get(signal, "cancel")
    raise UsageError(f"This stream has no {signal} yet. Pass it through {stage}() first.")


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
