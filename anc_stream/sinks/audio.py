"""WAV and FLAC files, at their true level."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Literal

from anc_stream.errors import counted, unknown
from anc_stream.files.audio_writers import encode, open_writer, sample_bits
from anc_stream.files.outputs import Outputs
from anc_stream.sinks.settings import Encoding
from anc_stream.sinks.standalone import standalone_sink
from anc_stream.streams.stream import Block, Stream, Warnings, declare, signal_channels

SIGNALS = ("residual", "reference", "disturbance", "antinoise")
# With what each adds to its file's name
LISTENER_SIGNALS = {"listener_residual": "listeners", "listener_disturbance": "listeners-off"}


def audio_sink(
    stream: Stream, outputs: Outputs, path: Path, signal: str, encoding: str | None
) -> Stream:
    """Claims `path` at once, and writes as the blocks pass."""
    channels = signal_channels(stream, signal)
    bits = sample_bits(path, encoding, stream.rate, channels)
    output, warnings = outputs.claim(path, "audio"), Warnings()

    def blocks() -> Iterator[Block]:
        writer = open_writer(output, stream.rate, channels, bits, outputs.run_id)
        beyond = 0
        with contextlib.closing(writer):
            for block in stream:
                encoded, count = encode(getattr(block, signal), bits)
                writer.write(encoded)
                beyond += count
                yield block
        if beyond:
            fate = (
                "The file holds them whole, but players will clip them: lower the gain to listen."
                if bits == 32
                else "They were clipped. A float WAV would keep them."
            )
            warnings.add(
                f"The {signal.replace('_', ' ')} has {counted(beyond, 'sample')} beyond ±1. {fate}"
            )

    return declare(replace(stream, blocks=blocks), warnings)


def write_audio(
    stream: Stream,
    path: str | os.PathLike[str],
    *,
    signal: Literal["residual", "reference", "disturbance", "antinoise"] = "residual",
    encoding: Encoding | None = None,
    force: bool = False,
) -> Stream:
    """Write one signal as the blocks pass. The file appears once the stream has run to its end.

    Parameters
    ----------
    path
        Ends in ``.wav`` or ``.flac``.
    encoding
        By default 32-bit float for WAV, and 24 bits for FLAC.
    force
        Also replace an edited result, or any other file. An input is never replaced.
    """
    if signal not in SIGNALS:
        raise unknown("signal", signal, SIGNALS)
    sample_bits(Path(path), encoding, stream.rate, signal_channels(stream, signal))
    return standalone_sink(
        stream,
        force,
        lambda inner, outputs: audio_sink(inner, outputs, Path(path), signal, encoding),
    )
