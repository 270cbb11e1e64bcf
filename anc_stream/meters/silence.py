"""Find the frames in which the disturbance is silent, so that levels can leave them out.

A channel is silent where it stays 120 dB under its peak so far for a tenth of a second or more.
That is the padding of a clip, but neither a zero crossing nor the delay of a path.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from anc_stream.arrays import Array, Mask
from anc_stream.streams.stream import Block

SHORTEST_SILENCE = 0.1  # seconds
NEGLIGIBLE = 1e-6  # of the peak's amplitude


class _Detector:
    """This follows each channel's peak, and how long it has been negligible against that."""

    def __init__(self, frames: int, channels: int) -> None:
        self._frames = frames
        self._peak, self._quiet = np.zeros(channels), np.zeros(channels, np.int64)

    @property
    def is_in_doubt(self) -> bool:
        """This tells whether the latest frames may yet turn out to begin a silence."""
        return bool(((self._quiet > 0) & (self._quiet < self._frames)).any())

    def push(self, samples: Array) -> Mask | None:
        """Return where a silence has lasted long enough, or None if it has nowhere."""
        peak = np.maximum(self._peak, np.maximum(samples.max(axis=0), -samples.min(axis=0)))
        probes = np.concatenate([samples[:: self._frames], samples[-1:]])
        if (np.abs(probes) > NEGLIGIBLE * peak).all():  # No silence fits between two of them.
            self._peak, self._quiet = peak, 0 * self._quiet
            return None
        sizes, frame = np.abs(samples), np.arange(len(samples))[:, None]
        is_heard = sizes > NEGLIGIBLE * np.maximum(np.maximum.accumulate(sizes), self._peak)
        quiet = frame - np.maximum.accumulate(np.where(is_heard, frame, -1 - self._quiet))
        self._peak, self._quiet = peak, quiet[-1]
        return quiet >= self._frames if quiet.max() >= self._frames else None


def mark_silence(blocks: Iterable[Block], rate: int, channels: int) -> Iterator[Block]:
    """Attach the silent frames to each block. One that ends quietly waits for the next."""
    frames = max(round(SHORTEST_SILENCE * rate), 1)
    detector, held = _Detector(frames, channels), deque[tuple[Block, Mask | None]]()

    def release() -> Block:
        first = held[0][0]
        if any(lasted is not None for _, lasted in held):
            # A frame is silent if a silence has lasted long enough within that time after it.
            ahead = [np.zeros((len(b), channels), bool) if m is None else m for b, m in held]
            joined = np.concatenate(ahead)[: len(first) + frames]
            counts = np.cumsum(np.pad(joined, ((1, frames), (0, 0))), axis=0)
            if (is_silent := counts[frames:][: len(first)] > counts[: len(first)]).any():
                first = replace(first, is_silent=is_silent)
        held.popleft()
        return first

    for block in blocks:
        held.append((block, detector.push(block.disturbance)))
        while held and not (detector.is_in_doubt and _frames_ahead(held) < frames):
            yield release()
    while held:
        yield release()


def _frames_ahead(held: deque[tuple[Block, Mask | None]]) -> int:
    first, last = held[0][0], held[-1][0]
    return last.stop - first.start - len(first)
