"""The HDF5 diagnostics file. `docs/diagnostics.md` gives its layout."""

from __future__ import annotations

import json
import os
import platform
import sys
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from anc_stream.analysis.spectra import measure_spectra
from anc_stream.arrays import Array
from anc_stream.files import versions
from anc_stream.files.outputs import GuardedFile, Output, Outputs
from anc_stream.sinks.standalone import standalone
from anc_stream.stream import Block, Stream, width
from anc_stream.trace import EVENTS
from anc_stream.version import SOFTWARE, VERSION

_HELD_BYTES = 1 << 20
_CHUNK_BYTES = 1 << 16
_EVENT = np.dtype([("frame", "<i8"), ("controller", "<u2"), ("kind", "u1"), ("count", "<u4")])
_UNITS = {"frame": "frames", "_db": "dB", "_hz": "Hz", "frequency": "Hz", "rate": "Hz"}


def _library_versions() -> dict[str, str]:
    loaded = [
        name
        for name in ("numpy", "numba", "scipy", "soundfile", "soxr", "h5py")
        if name in sys.modules
    ]
    found: dict[str, str] = {name: str(sys.modules[name].__version__) for name in loaded}
    return {"anc-stream": VERSION, "python": platform.python_version(), **found}


@contextmanager
def create_hdf5(output: Output, version: int, kind: str) -> Iterator[tuple[Any, GuardedFile]]:
    guarded = GuardedFile(output)
    try:
        # Without a chunk cache, since rows are only ever appended.
        with h5py.File(guarded, "w", rdcc_nbytes=0, libver=("v108", "v108")) as file:
            file.attrs.update(format_version=version, software=SOFTWARE, kind=kind)
            file.attrs["created"] = datetime.now(UTC).isoformat(timespec="seconds")
            yield file, guarded
            file.attrs["versions"] = json.dumps(_library_versions())
    finally:
        guarded.check()


def store(file: Any, arrays: Mapping[str, Any], **options: Any) -> None:
    for name, values in arrays.items():
        dataset = file.create_dataset(name, data=values, **options)
        for ending, unit in _UNITS.items():
            if name.endswith(ending):
                dataset.attrs["units"] = unit


class _Tables:
    """Datasets that grow along time. A short run's are written once, without chunks to pad."""

    def __init__(self, file: Any) -> None:
        self._file = file
        self._held: defaultdict[str, list[Any]] = defaultdict(list)
        self._bytes = 0

    def append(self, name: str, rows: Any) -> None:
        if len(rows) or name not in self._held:
            self._held[name].append(rows)
            self._bytes += rows.nbytes + 128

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
                store(self._file, {name: rows})
            elif len(rows):
                chunks = (max(1, _CHUNK_BYTES // rows[:1].nbytes), *rows.shape[1:])
                store(self._file, {name: rows}, maxshape=(None, *rows.shape[1:]), chunks=chunks)
        self._bytes = 0


class _Recorder:
    def __init__(self, file: Any, every: int) -> None:
        self.tables, self._every = _Tables(file), every
        self._counts: Array | None = None
        self.last: Block | None = None

    def take(self, block: Block) -> None:
        assert block._trace is not None
        self.last = block
        on_grid = (block.start + len(block)) % self._every == 0
        self._rows(block, slice(None if on_grid else -1))
        snapshots = block._trace.snapshots
        self.tables.append("snapshots/frame", np.array([frame for frame, _ in snapshots], np.int64))
        weights = np.array([weights for _, weights in snapshots], np.float32)
        self.tables.append("snapshots/weights", weights.reshape(-1, *block.weights.shape))
        self.tables.flush()

    def finish(self) -> None:
        if self.last is not None and (self.last.start + len(self.last)) % self._every:
            self._rows(self.last, slice(-1, None))
        self.tables.flush(last=True)

    def _rows(self, block: Block, rows: slice) -> None:
        trace = block._trace
        assert trace is not None
        frame = trace.frame[rows]
        if not len(frame):
            return
        self.tables.append("frame", frame)
        self.tables.append("anr_db", block.anr_db[frame - block.start])
        self.tables.append("step_size", trace.step_size[rows].copy())
        self.tables.append("robust_weight", trace.robust_weight[rows].astype(np.float32))
        if trace.msd_trend.shape[-1]:
            # Only a diverging run leaves the range of float32.
            trends = np.fmax(np.fmin(trace.msd_trend[rows], 3e38), -3e38)
            self.tables.append("msd_trend", trends.astype(np.float32))
        counts = trace.events[rows]
        before = np.zeros_like(counts[:1]) if self._counts is None else self._counts
        self._counts = counts[-1:].copy()
        events = np.zeros(0, _EVENT)
        if (self._counts != before).any():
            added = np.diff(counts, axis=0, prepend=before)
            row, controller, kind = np.nonzero(added)
            events = np.rec.fromarrays(
                [frame[row], controller, kind, added[row, controller, kind]], _EVENT
            )
        self.tables.append("events/log", np.asarray(events, _EVENT))


def diagnostics_sink(stream: Stream, outputs: Outputs, path: Path) -> Stream:
    """Comes last, so that it stores what every other stage has learnt."""
    output, facts = outputs.claim(path), stream._facts

    def blocks() -> Iterator[Block]:
        with create_hdf5(output, versions.DIAGNOSTICS, "run") as (file, guarded):
            recorder = _Recorder(file, facts.settings["trace_every"])
            for block in stream:
                recorder.take(block)
                guarded.check()
                yield block
            recorder.finish()
            if (last := recorder.last) is not None:
                store(file, {**facts.arrays, "weights": last.weights})
                file["events"].attrs["kinds"] = json.dumps(EVENTS)
                file.attrs.update(
                    {"complete": True, **facts.attributes},
                    run_id=outputs.run_id,
                    rate=stream.rate,
                    frames=last.start + len(last),
                    settings=json.dumps(dict(facts.settings)),
                    warnings=json.dumps(stream.warnings),
                )

    return replace(stream, blocks=blocks)


def write_diagnostics(
    stream: Stream, path: str | os.PathLike[str], *, force: bool = False
) -> Stream:
    """Write the HDF5 diagnostics as the blocks pass. The file appears when the stream ends.

    Parameters
    ----------
    stream
        From `measure_anr`.
    force
        Replace a file that anc-stream did not write. An input is never replaced.
    """
    width(stream, "anr_db")
    return standalone(
        stream,
        force,
        lambda inner, outputs: diagnostics_sink(measure_spectra(inner), outputs, Path(path)),
    )
