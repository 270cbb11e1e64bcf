"""Open recordings of the Signal Processing Information Base, from a folder or from the cache."""

import os
from pathlib import Path

import numpy as np

from anc_stream.errors import AncError
from anc_stream.files.audio.opening import open_audio_file
from anc_stream.files.containers import AUDIO, HDF5, MATLAB, find_format, open_container
from anc_stream.sources.recordings import open_array, recorded_stream
from anc_stream.streams.stream import Stream

RATE = 19_980  # the .mat files do not store it
SUFFIXES = (".mat", ".wav")


def folder(named: str | None) -> Path:
    import platformdirs

    chosen = named or os.environ.get("ANC_STREAM_SPIB_DIR")
    return Path(chosen) if chosen else platformdirs.user_cache_path("anc-stream") / "spib"


def find(name: str, named_folder: str | None) -> Path | None:
    candidates = (folder(named_folder) / f"{name}{suffix}" for suffix in SUFFIXES)
    return next((path for path in candidates if path.is_file()), None)


def locate(name: str, named_folder: str | None) -> Path:
    if (path := find(name, named_folder)) is None:
        option = f" --spib-dir {named_folder}" if named_folder else ""
        raise AncError(
            f"spib:{name} is not in {folder(named_folder)}. Download it with: "
            f"anc-stream fetch spib:{name}{option}"
        )
    return path


def open_spib(path: Path, suffix: str) -> Stream:
    """Open a stored recording, which must be in the format that its `suffix` stands for."""
    from anc_stream.files import picks, series

    if find_format(path) not in ((AUDIO,) if suffix == ".wav" else (MATLAB, HDF5)):
        raise AncError(f"{path} is not a recording. Delete it, and fetch it again.")
    if suffix == ".wav":
        return recorded_stream(open_audio_file(path, str(path)))
    container = open_container(path)
    samples = np.ravel(series.select(container, picks.resolve(container, None)[0]).load())
    if samples.dtype.kind in "iu" or np.abs(samples).max() > 2:
        samples = samples.astype(np.float32) / 32768  # 16-bit counts, however they are stored
    return recorded_stream(open_array(samples, RATE))
