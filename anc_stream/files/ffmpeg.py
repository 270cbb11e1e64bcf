"""Whatever else ffmpeg can decode, if it is installed."""

from __future__ import annotations

import io
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from anc_stream.arrays import Array
from anc_stream.errors import AncError
from anc_stream.files import wav
from anc_stream.files.recording import Recording, Warn


@contextmanager
def _ffmpeg(path: Path, name: str) -> Iterator[tuple[io.BufferedIOBase, wav.Header]]:
    command = ["ffmpeg", "-v", "error", "-nostdin", "-protocol_whitelist", "file"]
    command += ["-i", f"file:{path}", "-map", "0:a:0", "-c:a", "pcm_f64le", "-f", "wav", "-"]
    # In a session of its own, so that Ctrl-C reaches us first and is not taken for the file's end.
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, start_new_session=True
    ) as process:
        try:
            pipe: Any = process.stdout
            if not wav.is_wav(start := pipe.read(12)):
                raise AncError(
                    f"{name} is not audio that libsndfile or ffmpeg can read. Check the file."
                )
            yield pipe, wav.read_header(pipe, start, name)
            if not pipe.peek(1) and process.wait():
                raise AncError(f"ffmpeg could not decode all of {name}. The file may be damaged.")
        finally:
            process.kill()


def open_with_ffmpeg(path: Path, name: str) -> Recording:
    if shutil.which("ffmpeg") is None:
        raise AncError(
            f"{name} is not audio that libsndfile can read. If it is M4A, video or the like, "
            "install ffmpeg, or convert it elsewhere: ffmpeg -i INPUT converted.wav"
        )
    with _ffmpeg(path, name) as (_, header):
        pass

    def read(warn: Warn) -> Iterator[Array]:
        with _ffmpeg(path, name) as (pipe, _):
            yield from wav.read_samples(pipe, header, None, name, warn)

    return Recording(name, header.rate, header.channels, None, read)
