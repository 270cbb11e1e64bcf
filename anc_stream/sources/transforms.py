"""These stages reshape a source before it reaches the plant."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from anc_stream import limits
from anc_stream.arrays import Array
from anc_stream.errors import AncError, UsageError, counted
from anc_stream.streams.stream import Block, Stream, Tap, Warnings, extend, number_blocks

_LARGEST_RATIO = 1000
_LARGEST_BLOCK = 1 << 21  # samples
_ONLY_DC = 1e-3  # of its offset, as far as a signal strays from it


def resample(stream: Stream, rate: int) -> Stream:
    """Resample a stream. The resampler looks ahead, so causality holds from its output on."""
    if rate == stream.rate:
        return stream
    ratio = rate / stream.rate
    if not 1 / _LARGEST_RATIO <= ratio <= _LARGEST_RATIO:
        raise UsageError(f"Cannot resample from {stream.rate} Hz to {rate} Hz. Check both rates.")

    def pieces() -> Iterator[Array]:
        import soxr

        resampler = soxr.ResampleStream(stream.rate, rate, stream.channels, dtype="float64")
        taken = 0
        for block in stream:
            taken += len(block)
            # Going up, the blocks must not grow with the ratio.
            size = math.ceil(max(len(block), 1024) / max(ratio, 1))
            for start in range(0, len(block), size):
                samples = np.array(block.reference[start : start + size])
                yield resampler.resample_chunk(samples)
        yield resampler.resample_chunk(np.empty((0, stream.channels)), last=True)
        if int(taken * ratio + 0.5) == 0:
            raise AncError(
                f"{counted(taken, 'frame')} at {stream.rate} Hz would not make one at {rate} Hz. "
                "Give a longer recording."
            )

    frames = None if stream.frames is None else int(stream.frames * ratio + 0.5)
    return replace(stream, rate=rate, frames=frames, blocks=lambda: number_blocks(pieces()))


def first_frames(stream: Stream, frames: int) -> Stream:
    def blocks() -> Iterator[Block]:
        for block in stream:
            yield Block(block.start, block.reference[: frames - block.start])
            if block.stop >= frames:
                return

    known = None if stream.frames is None else min(frames, stream.frames)
    return replace(stream, frames=known, blocks=blocks)


def pick_channels(stream: Stream, channels: Sequence[int], name: str) -> Stream:
    """Pick these channels, counted from 1."""
    if max(channels) > stream.channels:
        raise UsageError(
            f"There is no channel {max(channels)}: "
            f"{name} has {counted(stream.channels, 'channel')}."
        )
    columns = [channel - 1 for channel in channels]

    def blocks() -> Iterator[Block]:
        for block in stream:
            yield Block(block.start, np.take(block.reference, columns, axis=1))

    return replace(stream, channels=len(columns), blocks=blocks)


def check_samples(stream: Stream, name: str, channels: Sequence[int] | None = None) -> Stream:
    """Refuse a signal that is empty or not finite. `channels` are the columns' numbers."""

    def blocks() -> Iterator[Block]:
        block = None
        for block in stream:
            samples = block.reference
            if not (samples.max() <= limits.AMPLITUDE and samples.min() >= -limits.AMPLITUDE):
                frame, column = np.argwhere(~(np.abs(samples) <= limits.AMPLITUDE))[0]
                value = samples[frame, column]
                kind = "a huge"
                if not np.isfinite(value):
                    kind = "a NaN" if np.isnan(value) else "an infinite"
                channel = channels[column] if channels else column + 1
                frame += block.start
                raise AncError(
                    f"{name} has {kind} sample in channel {channel} "
                    f"at {frame / stream.rate:.4f} s (frame {frame}). Repair it or cut it out."
                )
            yield block
        if block is None:
            raise AncError(f"{name} holds no audio. Check that it was saved completely.")

    return replace(stream, blocks=blocks)


def warn_if_constant(stream: Stream, name: str, channels: Sequence[int] | None = None) -> Stream:
    """Warn of silence or DC in what has been read so far, since a later stage may stop early."""
    warnings, numbers = Warnings(), np.array(channels or range(1, stream.channels + 1))

    def blocks() -> Iterator[Block]:
        first, is_constant = None, np.ones(stream.channels, bool)
        for block in stream:
            if is_constant.any():
                first = block.reference[0].copy() if first is None else first
                strayed = np.abs(block.reference[:, is_constant] - first[is_constant]).max(axis=0)
                is_constant[is_constant] = strayed <= _ONLY_DC * np.abs(first[is_constant])
                faults = {
                    "is silent": is_constant & (first == 0),
                    "holds only a constant offset (DC), and no sound": is_constant & (first != 0),
                }
                warnings[:] = [
                    f"{name} {fault}{_in_channels(numbers[found], stream.channels)}."
                    for fault, found in faults.items()
                    if found.any() and block.stop > 1
                ]
            yield block

    return extend(stream, blocks, warnings)


def _in_channels(numbers: Array, count: int) -> str:
    if len(numbers) == count:
        return ""
    listed = ", ".join(map(str, numbers[:8])) + (" and more" if len(numbers) > 8 else "")
    return f" in channel{'s' if len(numbers) > 1 else ''} {listed}"


def in_blocks(stream: Stream, frames: int | None) -> Stream:
    """Cut blocks of `frames`, as far as that fits in memory. By default, take whatever comes."""
    if frames is None:
        return stream
    size = min(frames, max(1024, _LARGEST_BLOCK // stream.channels))

    def pieces() -> Iterator[Array]:
        tap = Tap(stream)
        while len(samples := tap.take(size)):
            yield samples

    return replace(stream, blocks=lambda: number_blocks(pieces()))
