"""Open recordings and arrays as streams."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from anc_stream.arrays import Array
from anc_stream.errors import UsageError
from anc_stream.files.audio.recording import Recording, Warn
from anc_stream.files.recordings import as_samples
from anc_stream.files.variables import piece_frames
from anc_stream.streams.stream import Stream, Warnings, extend, signal_stream


def recorded_stream(recording: Recording) -> Stream:
    warnings = Warnings()
    stream = signal_stream(
        recording.rate, recording.channels, recording.frames, lambda: recording.pieces(warnings.add)
    )
    return extend(stream, warnings=warnings)


def open_array(values: Any, rate: int) -> Recording:
    try:
        array = np.asarray(values)
    except ValueError:
        raise UsageError("The array is not rectangular.") from None
    if array.dtype.kind not in "biuf" or array.ndim not in (1, 2) or array.size == 0:
        raise UsageError(
            "The array must hold real numbers, as (frames,) or (frames, channels), but it is "
            f"{array.dtype} with shape {array.shape}."
        )
    array = array.reshape(len(array), -1)
    frames, channels = array.shape
    if channels > max(frames, 32):
        raise UsageError(
            f"The array has shape {array.shape}, which looks transposed. Arrays are "
            "(frames, channels), so pass its .T."
        )

    def read(warn: Warn) -> Iterator[Array]:
        size = piece_frames(channels)
        for start in range(0, frames, size):
            yield as_samples(array[start : start + size])

    return Recording("The array", rate, channels, frames, read)
