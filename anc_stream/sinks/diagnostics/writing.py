"""Write a run's diagnostics as its blocks pass."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from anc_stream.acoustics.changes import plants_of
from anc_stream.arrays import Array
from anc_stream.control.spec import ControllerSpec
from anc_stream.files import versions
from anc_stream.files.outputs import Output
from anc_stream.meters.history import Rows, closing_rows, rows_on_grid, trace_of
from anc_stream.meters.stage import record_of
from anc_stream.options.declaring import without_none
from anc_stream.options.keywords import File
from anc_stream.sinks.diagnostics.hdf5 import GrowingTables, create_hdf5, store_datasets
from anc_stream.sinks.diagnostics.layout import as_datasets, digests_as_attributes
from anc_stream.sinks.sink import with_sink
from anc_stream.sources.digest import digests_of, with_origin
from anc_stream.streams.plant import plant_arrays, provenance
from anc_stream.streams.record import Run
from anc_stream.streams.stream import Block, Stream
from anc_stream.streams.trace import LearntPaths

_SINCE_VERSION_3 = {
    *("weighting", "full_scale", "fault", "fault_at", "tune", "aim"),
    *("orders", "rpm", "tach", "pulses"),
}
_EVENT = np.dtype([("frame", "<i8"), ("controller", "<u2"), ("kind", "u1"), ("count", "<u4")])


class _Rows:
    """This writes the datasets that grow with the run."""

    def __init__(self, file: Any, spec: ControllerSpec) -> None:
        self._tables, self._every = GrowingTables(file), spec.settings.trace_every
        self._taps = spec.longest_filter * spec.has_weights  # of a snapshot, until the end
        self._counts: Array | None = None
        self._last_learnt = -1

    def take(self, block: Block) -> None:
        self._last = block
        self._append(rows_on_grid(block, self._every))
        snapshots = trace_of(block).snapshots
        frames = np.array([frame for frame, _ in snapshots], np.int64)
        weights = np.array([weights for _, weights in snapshots], np.float32)
        shape = len(frames), *block.weights.shape[:-1], self._taps
        self._tables.append("snapshots/frame", frames)
        self._tables.append("snapshots/weights", weights.reshape(shape))
        for learnt in trace_of(block).learnt[:-1]:
            self._append_learnt(learnt)
        self._tables.flush()

    def _append_learnt(self, learnt: LearntPaths) -> None:
        self._tables.append("online/frame", np.array([learnt.frame], np.int64))
        self._tables.append("online/estimate", learnt.paths[None].astype(np.float32))
        self._tables.append("online/uncertainty", learnt.uncertainty[None])
        self._last_learnt = learnt.frame

    def finish(self, learnt: LearntPaths | None) -> None:
        if learnt and learnt.frame != self._last_learnt:
            self._append_learnt(learnt)
        self._append(closing_rows(self._last, self._every))
        self._tables.narrow("snapshots/weights", self._last.weights.shape[-1])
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


def _store_record(file: Any, run: Run) -> None:
    for reading in run.readings.values():
        store_datasets(file, as_datasets(reading, reading.group) if reading.group else {})
    store_datasets(file.create_group("plant"), plant_arrays(run.plant))
    known = provenance(run.plant)
    room = known.room and json.dumps(vars(known.room))
    facts = {"name": known.name and json.dumps(known.name), "references": known.references}
    file["plant"].attrs.update(without_none({"room": room, **facts}))
    for index, change in enumerate(run.changes):
        group = file.create_group(f"plant_at/{index:03d}")
        store_datasets(group, plant_arrays(change.plant))
        group.attrs["seconds"] = change.seconds
    for index, plant in enumerate([run.plant, *(change.plant for change in run.changes)]):
        if original := provenance(plant).unresampled_primary:
            store_datasets(file, {f"unresampled/{index:03d}": original.paths})
            file[f"unresampled/{index:03d}"].attrs["rate"] = original.rate
    store_datasets(
        file, without_none({"weights": run.weights, "initial_weights": run.initial_weights})
    )
    file["events"].attrs["kinds"] = json.dumps(run.events.kinds)
    if run.tune:
        from anc_stream.sinks.tune_files import tune_fields

        file["tune"] = json.dumps(tune_fields(run.tune))
    own_stages = json.dumps(run.own_stages) if run.own_stages else None
    file.attrs.update(
        without_none({"algo_digest": run.algo_digest, "own_stages": own_stages}),
        **digests_as_attributes(run.digests),
        run_id=run.run_id,
        complete=run.complete,
        rate=run.rate,
        frames=run.frames,
        settings=json.dumps(_stored(vars(run.settings))),
        warnings=json.dumps(run.warnings),
    )


def _stored(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Leave out the settings of later versions unless they are set, for older releases to read."""
    unset = dict.fromkeys(_SINCE_VERSION_3) | {"equalise": False}
    return {k: v for k, v in settings.items() if k not in unset or v is not unset[k]}


def _version(stream: Stream) -> int:
    """Return the lowest format that can hold the run."""
    assert stream.plant is not None
    has_feedback = any(plant.feedback_path is not None for _, plant in plants_of(stream))
    has_more = stream.spec.equaliser or provenance(stream.plant).references
    if has_feedback or has_more or stream.setup.own_stages:
        return versions.WITH_MEASURED_SIGNS
    has_places = stream.plant.listeners or provenance(stream.plant).room
    if has_places or _SINCE_VERSION_3 & _stored(stream.setup.settings).keys():
        return versions.WITH_MORE_SETTINGS
    spec, has_paths = stream.spec, stream.plant.reference_path is not None or stream.setup.changes
    has_loops = spec.fed_back or spec.online or spec.custom or has_paths
    return versions.WITH_LOOPS if has_loops else versions.FIRST


@contextmanager
def _sink(output: Output, stream: Stream) -> Iterator[Callable[[Block], None]]:
    with create_hdf5(output, _version(stream), "run") as (file, guarded):
        rows = _Rows(file, stream.spec)

        def take(block: Block) -> None:
            rows.take(block)
            guarded.check()

        yield take
        run = record_of(stream)
        rows.finish(run.learnt)
        _store_record(file, replace(run, digests=digests_of(stream)))


def write_diagnostics(stream: Stream, path: File, *, force: bool = False) -> Stream:
    """Write the HDF5 diagnostics as the blocks pass. The file appears when the stream ends.

    If you leave the loop before that, what was done is kept in a ``.partial`` file.

    Parameters
    ----------
    stream
        From `measure_anr`.
    force
        Also replace an edited result, or any other file. An input is never replaced.
    """
    stream.width("anr_db")
    if stream.setup.own_stages:  # which may have made it other than the input and the plant do
        stream = with_origin(stream, "control_off", "The disturbance", signal="disturbance")
    return with_sink(stream, _sink, Path(path), ("diagnostics", "run"), force=force)
