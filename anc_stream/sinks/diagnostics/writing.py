"""Write a run's diagnostics as its blocks pass."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from anc_stream.acoustics.changes import plants_of
from anc_stream.acoustics.loop.stage import CodeDigest, InitialWeights
from anc_stream.arrays import Array
from anc_stream.control.settings import ControlSettings
from anc_stream.control.tunes.tune import Tune
from anc_stream.files import versions
from anc_stream.files.outputs import Outputs
from anc_stream.meters.history import Rows, closing_rows, rows_on_grid
from anc_stream.meters.results import Findings
from anc_stream.meters.spectra import measure_spectra
from anc_stream.options.declaring import OptionGroup
from anc_stream.sinks.diagnostics.hdf5 import GrowingTables, create_hdf5, store
from anc_stream.sinks.diagnostics.layout import as_datasets, digests_as_attributes
from anc_stream.sinks.standalone import standalone_sink
from anc_stream.sinks.tune_files import tune_fields
from anc_stream.sources.digest import Digest, DisturbanceName
from anc_stream.streams.plant import (
    Change,
    plant_arrays,
    room_of,
    stated_references,
    unresampled_primary,
)
from anc_stream.streams.stream import (
    Block,
    Interruption,
    Stream,
    all_results,
    find_result,
    result_of,
    signal_channels,
    trace_of,
)
from anc_stream.streams.trace import EventTotals, LearntPaths

_SINCE_VERSION_3 = {
    *("weighting", "full_scale", "fault", "fault_at", "tune", "aim"),
    *("orders", "rpm", "tach", "pulses"),
}
_EVENT = np.dtype([("frame", "<i8"), ("controller", "<u2"), ("kind", "u1"), ("count", "<u4")])


class _Recorder:
    def __init__(self, file: Any, every: int) -> None:
        self._tables, self._every = GrowingTables(file), every
        self._counts: Array | None = None
        self._last_learnt = -1

    def take(self, block: Block) -> None:
        self._append(rows_on_grid(block, self._every))
        snapshots = trace_of(block).snapshots
        frames = np.array([frame for frame, _ in snapshots], np.int64)
        weights = np.array([weights for _, weights in snapshots], np.float32)
        self._tables.append("snapshots/frame", frames)
        self._tables.append("snapshots/weights", weights.reshape(len(frames), *block.weights.shape))
        for learnt in trace_of(block).learnt:
            self._append_learnt(learnt)
        self._tables.flush()

    def _append_learnt(self, learnt: LearntPaths) -> None:
        self._tables.append("online/frame", np.array([learnt.frame], np.int64))
        self._tables.append("online/estimate", learnt.paths[None].astype(np.float32))
        self._tables.append("online/uncertainty", learnt.uncertainty[None])
        self._last_learnt = learnt.frame

    def finish(self, last: Block, learnt: LearntPaths | None) -> None:
        if learnt and learnt.frame != self._last_learnt:
            self._append_learnt(learnt)
        self._append(closing_rows(last, self._every))
        self._tables.flush(last=True)

    def _append(self, rows: Rows) -> None:
        if not len(rows.frame):
            return
        self._tables.append("frame", rows.frame)
        self._tables.append("anr_db", rows.anr_db)
        self._tables.append("step_size", rows.step_size)
        self._tables.append("robust_weight", rows.robust_weight.astype(np.float32))
        if rows.msd_trend.shape[-1]:
            # Only a diverging run leaves the range of float32.
            trends = np.fmax(np.fmin(rows.msd_trend, 3e38), -3e38)
            self._tables.append("msd_trend", trends.astype(np.float32))
        self._tables.append("events/log", self._new_events(rows))

    def _new_events(self, rows: Rows) -> np.typing.NDArray[np.void]:
        before = np.zeros_like(rows.events[:1]) if self._counts is None else self._counts
        self._counts = rows.events[-1:].copy()
        if (self._counts == before).all():
            return np.zeros(0, _EVENT)
        added = np.diff(rows.events, axis=0, prepend=before)
        row, controller, kind = np.nonzero(added)
        columns = [rows.frame[row], controller, kind, added[row, controller, kind]]
        return np.asarray(np.rec.fromarrays(columns, _EVENT), _EVENT)


def _store_results(file: Any, finished: Stream, last: Block) -> None:
    assert finished.plant is not None
    store(file, as_datasets(Findings.of(finished)))
    store(file.create_group("plant"), plant_arrays(finished.plant))
    if room := room_of(finished.plant):
        file["plant"].attrs["room"] = json.dumps(vars(room))
    if references := stated_references(finished.plant):
        file["plant"].attrs["references"] = references
    for index, change in enumerate(all_results(finished, Change)):
        group = file.create_group(f"plant_at/{index:03d}")
        store(group, plant_arrays(change.plant))
        group.attrs["seconds"] = change.seconds
    for index, (_, plant) in enumerate(plants_of(finished)):
        if original := unresampled_primary(plant):
            store(file, {f"unresampled/{index:03d}": original.paths})
            file[f"unresampled/{index:03d}"].attrs["rate"] = original.rate
    store(file, {"weights": last.weights})
    if start := find_result(finished, InitialWeights):
        store(file, {"initial_weights": start.weights})
    file["events"].attrs["kinds"] = json.dumps(result_of(finished, EventTotals).kinds)
    if code := find_result(finished, CodeDigest):
        file.attrs["algo_digest"] = code.digest
    if tune := find_result(finished, Tune):
        file["tune"] = json.dumps(tune_fields(tune))
    file.attrs.update(
        digests_as_attributes(all_results(finished, Digest)),
        complete=find_result(finished, Interruption) is None,
        rate=finished.rate,
        frames=last.start + len(last),
        settings=json.dumps(_stored_settings(finished)),
        warnings=json.dumps(finished.warnings),
    )


def _stored_settings(stream: Stream) -> dict[str, Any]:
    """Those of version 3 are left out unless they are set, so that older releases can read it."""
    settings: dict[str, Any] = {}
    for group in all_results(stream, OptionGroup):
        settings |= vars(group)
    if disturbance := find_result(stream, DisturbanceName):
        settings["disturbance"] = disturbance.name
    return {k: v for k, v in settings.items() if v is not None or k not in _SINCE_VERSION_3}


def _version(stream: Stream) -> int:
    """The lowest that can hold the run."""
    assert stream.plant is not None
    has_feedback = any(plant.feedback_path is not None for _, plant in plants_of(stream))
    if has_feedback or stated_references(stream.plant):
        return versions.WITH_MEASURED_SIGNS
    has_places = stream.plant.listeners or room_of(stream.plant)
    if has_places or _SINCE_VERSION_3 & _stored_settings(stream).keys():
        return versions.WITH_MORE_SETTINGS
    settings = result_of(stream, ControlSettings)
    has_loops = (
        settings.topology != "feedforward"
        or settings.online
        or settings.is_custom
        or stream.plant.reference_path is not None
        or find_result(stream, Change) is not None
    )
    return versions.WITH_LOOPS if has_loops else versions.FIRST


def diagnostics_sink(stream: Stream, outputs: Outputs, path: Path) -> Stream:
    """Comes last, so that it stores the results of every other stage."""
    output = outputs.claim(path, "diagnostics")

    def blocks() -> Iterator[Block]:
        with create_hdf5(output, _version(stream), "run") as (file, guarded):
            file.attrs["run_id"] = outputs.run_id
            recorder = _Recorder(file, result_of(stream, ControlSettings).trace_every)
            block = None
            for block in stream:
                recorder.take(block)
                guarded.check()
                yield block
            if block is not None:
                recorder.finish(block, find_result(stream, LearntPaths))
                _store_results(file, stream, block)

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
        Also replace an edited result, or any other file. An input is never replaced.
    """
    signal_channels(stream, "anr_db")
    return standalone_sink(
        stream,
        force,
        lambda inner, outputs: diagnostics_sink(measure_spectra(inner), outputs, Path(path)),
    )
