"""Read a run's diagnostics back as typed results."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from anc_stream.acoustics.faults import Fault
from anc_stream.arrays import Array
from anc_stream.control.tunes.tune import Tune
from anc_stream.dsp.levels import mean_or_nan
from anc_stream.errors import AncError, file_errors
from anc_stream.files import versions
from anc_stream.files.containers import open_container
from anc_stream.files.hdf5_access import open_hdf5
from anc_stream.files.series import load_whole
from anc_stream.meters.history import History
from anc_stream.meters.learning import Learning
from anc_stream.meters.results import Findings
from anc_stream.options.validation import build
from anc_stream.sinks.diagnostics.layout import read_digests, read_findings
from anc_stream.sinks.tune_files import parse_tune
from anc_stream.sources.digest import Digest
from anc_stream.streams.plant import (
    Change,
    PathsAtRate,
    Plant,
    plant_from_arrays,
    with_references,
    with_room,
    with_unresampled_primary,
)
from anc_stream.streams.room import Room
from anc_stream.streams.trace import LearntPaths

_POINTS = 1500
_READ_NUMBERS = 1 << 20


@dataclass(frozen=True)
class SavedRun:
    path: Path
    version: str  # of the anc-stream that saved it
    run_id: str
    rate: int
    frames: int
    complete: bool
    settings: dict[str, Any]  # a chain built by hand stores only those of its stages
    warnings: list[str]
    digests: list[Digest]
    algo_digest: str | None  # of a user's algorithm
    tune: Tune | None
    plant: Plant
    changes: list[Change]
    initial_weights: Array | None
    findings: Findings

    @property
    def full_scale(self) -> float | None:
        return self.settings.get("full_scale")


def is_diagnostics(name: str) -> bool:
    return os.path.isfile(name) and (name.lower().endswith(".h5") or bool(h5py.is_hdf5(name)))


@contextmanager
def open_diagnostics(path: Path, kind: str = "run") -> Iterator[Any]:
    with file_errors("read", path):
        path.open("rb").close()
    try:
        with open_hdf5(path) as file:
            versions.check_version(path, file.attrs["format_version"], versions.DIAGNOSTICS)
            if file.attrs["kind"] == "live" != kind:
                raise AncError(
                    f"{path} is of a run on a sound card, which can only be reported. To simulate "
                    f"its path, give `process` --secondary {path}"
                )
            if file.attrs["kind"] != kind:
                raise AncError(
                    f"{path} holds averaged trials, not one run. Run their recipe again."
                )
            yield file
    except (OSError, KeyError, json.JSONDecodeError) as error:
        raise AncError(
            f"{path} is damaged, or is not a diagnostics file. Give the .h5 that `process` wrote."
        ) from error


def pool_rows(dataset: Any) -> Array:
    """Return the means of neighbouring rows, without their NaNs, read a piece at a time."""
    pool = -(-len(dataset) // _POINTS)
    piece = max(1, _READ_NUMBERS * len(dataset) // dataset.size)
    sums, counts = np.zeros((2, -(-len(dataset) // pool), *dataset.shape[1:]))
    for start in range(0, len(dataset), piece):
        rows = dataset[start : start + piece].astype(float)
        points, edges = np.unique((start + np.arange(len(rows))) // pool, return_index=True)
        sums[points] += np.add.reduceat(np.where(np.isnan(rows), 0, rows), edges)
        counts[points] += np.add.reduceat(~np.isnan(rows), edges, dtype=float)
    return mean_or_nan(sums, counts)


def read_plant(path: Path, file: Any, group: str, index: int) -> Plant:
    """As any plant file is read, with the same limits. `index` counts the run's plants."""
    container = open_container(path)
    parts: dict[str, Any] = {
        name.removeprefix(f"{group}/"): load_whole(container, variable, f"{path}:{name}")
        for name, variable in container.variables.items()
        if name.startswith(f"{group}/")
    }
    if "secondary" not in parts:
        raise AncError(f"{path} is damaged: it holds no plant.")
    original = None
    if (name := f"unresampled/{index:03d}") in container.variables:
        paths = load_whole(container, container.variables[name], f"{path}:{name}")
        original = PathsAtRate(paths, int(file[name].attrs["rate"]))
    geometry = file[group].attrs.get("room")
    plant = with_room(plant_from_arrays(parts), geometry and build(Room, json.loads(geometry)))
    if references := file["plant"].attrs.get("references"):
        plant = with_references(plant, int(references))
    return with_unresampled_primary(plant, original)


def read_run(path: Path) -> SavedRun:
    with open_diagnostics(path) as file:
        return SavedRun(
            path=path,
            version=str(file.attrs["software"]).split()[-1],
            run_id=file.attrs["run_id"],
            rate=int(file.attrs["rate"]),
            frames=int(file.attrs["frames"]),
            complete=bool(file.attrs["complete"]),
            settings=json.loads(file.attrs["settings"]),
            warnings=json.loads(file.attrs["warnings"]),
            digests=read_digests(file.attrs),
            algo_digest=file.attrs.get("algo_digest"),
            tune=parse_tune(json.loads(file["tune"][()]), path) if "tune" in file else None,
            plant=read_plant(path, file, "plant", 0),
            changes=[
                Change(float(group.attrs["seconds"]), read_plant(path, file, f"plant_at/{name}", n))
                for n, (name, group) in enumerate(file.get("plant_at", {}).items(), 1)
            ],
            initial_weights=file["initial_weights"][()] if "initial_weights" in file else None,
            findings=read_findings(file),
        )


def stored_settings(path: Path) -> dict[str, Any] | None:
    """None if the file is not a run's."""
    if not h5py.is_hdf5(path):
        return None
    with open_hdf5(path) as file:
        return json.loads(file.attrs["settings"]) if file.attrs.get("kind") == "run" else None


def read_last_state(saved: SavedRun) -> tuple[Array, Array | None]:
    """The final weights, and the first controller's final ŝ if it was learnt."""
    with open_diagnostics(saved.path) as file:
        learnt = file["online/estimate"][-1, 0].astype(float) if "online" in file else None
        return file["weights"][()].astype(float), learnt


def read_history(path: Path) -> History:
    with open_diagnostics(path) as file:
        return History(
            seconds=(pool_rows(file["frame"]) + 1) / file.attrs["rate"],
            anr_db=pool_rows(file["anr_db"]),
            step_size=pool_rows(file["step_size"]),
        )


def read_learning(saved: SavedRun) -> Learning | None:
    """None unless the run learnt its secondary path."""
    with open_diagnostics(saved.path) as file:
        if "online" not in file:
            return None
        group = file["online"]
        rows = np.unique(np.linspace(0, len(group["frame"]) - 1, _POINTS).round().astype(int))
        learnt = (
            LearntPaths(int(group["frame"][row]), group["estimate"][row], group["uncertainty"][row])
            for row in rows
        )
        return Learning.of(learnt, saved.plant, saved.changes, Fault.of(saved.settings), saved.rate)
