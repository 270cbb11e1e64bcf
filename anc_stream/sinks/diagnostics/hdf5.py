"""Create our HDF5 files, and datasets in them that grow along time."""

from __future__ import annotations

import json
import platform
import sys
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Any

import h5py
import numpy as np

from anc_stream.files.outputs import GuardedFile, Output
from anc_stream.files.seals import BLANK_SEAL
from anc_stream.version import SOFTWARE, VERSION

_HELD_BYTES = 1 << 20
_CHUNK_BYTES = 1 << 16
_LIBRARIES = ("numpy", "llvmlite", "numba", "scipy", "soundfile", "soxr", "h5py")
_UNITS = {"frame": "frames", "_db": "dB", "_hz": "Hz", "frequency": "Hz", "rate": "Hz"}


def _library_versions() -> dict[str, str]:
    loaded = [name for name in _LIBRARIES if name in sys.modules]
    found: dict[str, str] = {name: str(sys.modules[name].__version__) for name in loaded}
    return {"anc-stream": VERSION, "python": platform.python_version(), **found}


@contextmanager
def create_hdf5(output: Output, version: int, kind: str) -> Iterator[tuple[Any, GuardedFile]]:
    guarded = GuardedFile(output)
    try:
        # Without a chunk cache, since rows are only ever appended.
        with h5py.File(guarded, "w", rdcc_nbytes=0, libver=("v108", "v108")) as file:
            file.attrs.update(format_version=version, software=SOFTWARE, kind=kind, seal=BLANK_SEAL)
            file.attrs["created"] = datetime.now(UTC).isoformat(timespec="seconds")
            yield file, guarded
            file.attrs["versions"] = json.dumps(_library_versions())
    finally:
        guarded.check()


def store_datasets(file: Any, arrays: Mapping[str, Any], **options: Any) -> None:
    for name, values in arrays.items():
        dataset = file.create_dataset(name, data=values, **options)
        for ending, unit in _UNITS.items():
            if name.endswith(ending):
                dataset.attrs["units"] = unit


class GrowingTables:
    """These datasets grow along time. A short run's are written once, without chunks to pad."""

    def __init__(self, file: Any) -> None:
        self._file = file
        self._held: defaultdict[str, list[Any]] = defaultdict(list)
        self._bytes = 0

    def append(self, name: str, rows: Any) -> None:
        if len(rows) or name not in self._held:
            self._held[name].append(rows)
            self._bytes += rows.nbytes + 128

    def narrow(self, name: str, width: int) -> None:
        """Cut the last axis of all the rows so far."""
        self._held[name] = [rows[..., :width] for rows in self._held[name]]
        if name in self._file:
            self._file[name].resize(width, axis=self._file[name].ndim - 1)

    def flush(self, last: bool = False) -> None:
        if self._bytes < _HELD_BYTES and not last:
            return
        for name, parts in self._held.items():
            rows = np.concatenate(parts)
            self._held[name] = [rows[:0].copy()]
            if name in self._file:
                dataset = self._file[name]
                dataset.resize(len(dataset) + len(rows), axis=0)
                dataset[len(dataset) - len(rows) :] = rows
            elif last:
                store_datasets(self._file, {name: rows})
            elif len(rows):
                chunks = (max(1, _CHUNK_BYTES // rows[:1].nbytes), *rows.shape[1:])
                store_datasets(
                    self._file, {name: rows}, maxshape=(None, *rows.shape[1:]), chunks=chunks
                )
        self._bytes = 0
