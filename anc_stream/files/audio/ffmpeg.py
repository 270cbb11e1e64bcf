"""Decode with ffmpeg what libsndfile cannot, if it is installed."""

import io
import re
import shutil
import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from anc_stream.arrays import Array
from anc_stream.errors import AncError
from anc_stream.files.audio import wav
from anc_stream.files.audio.recording import Recording, Warn, cut_short
from anc_stream.files.scratch import scratch_folder

_HEADERLESS = "If it has no header, state its layout, as in FILE:s16le:channels=2."
# What our own end of the pipe says of timestamps is no fault in the file.
_HARMLESS = re.compile(r"non monotonically increasing dts|Last message repeated|^\s*$")
# ffmpeg closes up a gap in the timestamps without a word. This filter passes every frame, and logs
# the time of a gap. Those of Vorbis jitter by up to 448 samples.
_REPORT_GAPS = (
    "aselect='if(gt(n,0)*gt(t-ld(0),512/sample_rate),print(ld(0),16));"
    "st(0,t+samples_n/sample_rate);1'"
)


def _first_error(log: IO[bytes]) -> str | None:
    """Word the first error among the lines that have come since the last call."""
    for line in log:
        if not _HARMLESS.search(text := line.decode(errors="replace")):
            text = re.sub(r"^(\[.*?\] )+", "", text).strip().rstrip(".")[:100]
            if re.fullmatch(r"-?\d+\.\d+", text):
                return f"Its timestamps have a gap at {float(text):.3f} s, which was closed up"
            return f"ffmpeg says: {text}"
    return None


@contextmanager
def _ffmpeg(
    path: Path, name: str
) -> Iterator[tuple[io.BufferedIOBase, wav.Header, Callable[[], str | None]]]:
    command = ["ffmpeg", "-v", "error", "-nostdin", "-protocol_whitelist", "file"]
    command += ["-i", f"file:{path}", "-map", "0:a:0", "-af", _REPORT_GAPS]
    command += ["-c:a", "pcm_f64le", "-f", "wav", "-"]
    with (
        scratch_folder() as folder,
        (folder / "log").open("wb") as written,
        (folder / "log").open("rb") as log,
        # In a session of its own, so that Ctrl-C reaches us first and does not pass for the end.
        subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=written, start_new_session=True
        ) as process,
    ):
        try:
            pipe: Any = process.stdout
            if not wav.is_wav(start := pipe.read(12)):
                raise AncError(
                    f"{name} is not audio that libsndfile or ffmpeg can read. {_HEADERLESS}"
                )
            yield pipe, wav.read_header(pipe, start, name), lambda: _first_error(log)
            if not pipe.peek(1) and process.wait():
                raise AncError(f"ffmpeg could not decode all of {name}. The file may be damaged.")
        finally:
            process.kill()


def open_with_ffmpeg(path: Path, name: str, *, is_cut: bool) -> Recording:
    if shutil.which("ffmpeg") is None:
        raise AncError(
            f"{name} is not audio that libsndfile can read. If it is M4A, video or the like, "
            "install ffmpeg, or convert it elsewhere: ffmpeg -i INPUT converted.wav "
            f"{_HEADERLESS}"
        )
    with _ffmpeg(path, name) as (_, header, _):
        pass

    def read(warn: Warn) -> Iterator[Array]:
        error, done = None, 0
        with _ffmpeg(path, name) as (pipe, _, new_error):
            pieces = wav.read_samples(pipe, replace(header, data_bytes=None), name, warn)
            while True:
                samples = next(pieces, None)
                if error is None and (error := new_error()):
                    warn(f"{name} is damaged, and may have lost audio. {error}.")
                if samples is None:
                    break
                done += len(samples)
                yield samples
        if is_cut and error is None:
            warn(cut_short(name, done / header.rate))

    return Recording(name, header.rate, header.channels, None, read)
