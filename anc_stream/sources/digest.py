"""Keep a digest of a source's samples, by which the signal can be recognised later."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
import xxhash

from anc_stream.streams.stream import Block, Stream, extend

Role = Literal["input", "disturbance", "rpm", "tach", "control_off"]


@dataclass
class Digest:
    """A digest covers the frames that were read so far, before any resampling."""

    rate: int
    frames: int = 0
    value: str = ""


@dataclass(frozen=True)
class Origin:
    """An `Origin` is one of the signals that a run reads, as it was given."""

    role: Role
    name: str  # for messages
    digest: Digest
    given: str | None  # the name that opens it, unless it is an array


def with_origin(
    stream: Stream, role: Role, name: str, given: str | None = None, signal: str = "reference"
) -> Stream:
    """Keep the digest of one of the stream's signals, as far as that has been read."""
    digest = Digest(stream.rate)

    def blocks() -> Iterator[Block]:
        hasher = xxhash.xxh3_128()
        for block in stream:
            hasher.update(np.ascontiguousarray(getattr(block, signal), "<f8").data)
            digest.frames, digest.value = block.stop, f"xxh3-128:{hasher.hexdigest()}"
            yield block

    return extend(stream, blocks, origins=[Origin(role, name, digest, given)])


def digests_of(stream: Stream) -> dict[str, Digest]:
    """Return those of what the stream has read so far, by role."""
    return {each.role: each.digest for each in stream.setup.origins if each.digest.frames}
