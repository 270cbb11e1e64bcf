"""Read a run's diagnostics back as typed results."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import h5py
import numpy as np

from anc_stream.arrays import Array
from anc_stream.dsp.levels import mean_or_nan
from anc_stream.errors import AncError, file_errors
from anc_stream.files import versions
from anc_stream.files.containers import open_container
from anc_stream.files.hdf5_access import open_hdf5
from anc_stream.files.series import load_whole
from anc_stream.meters.history import History, HistoryKeeper
from anc_stream.meters.learning import Learning
from anc_stream.meters.stage import METERS
from anc_stream.options.validation import build
from anc_stream.settings import Settings
from anc_stream.sinks.diagnostics.layout import read_digests, read_result
from anc_stream.sinks.tune_files import parse_tune
from anc_stream.streams.plant import (
    Change,
    PathsAtRate,
    Plant,
    noted,
    plant_from_arrays,
    with_references,
)
from anc_stream.streams.record import Reading, Run
from anc_stream.streams.room import Room
from anc_stream.streams.trace import LearntPaths

_POINTS = 1500
_READ_NUMBERS = 1 << 20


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
    """Read the run's plant of this `index` as any plant file is read, with the same limits."""
    container = open_container(path)
    parts: dict[str, Any] = {
        name.removeprefix(f"{group}/"): load_whole(container, variable, f"{path}:{name}")
        for name, variable in container.variables.items()
        if name.startswith(f"{group}/")
    }
    if "secondary" not in parts:
        raise AncError(f"{path} is damaged: it holds no plant.")
    original = None
    if (key := f"unresampled/{index:03d}") in container.variables:
        paths = load_whole(container, container.variables[key], f"{path}:{key}")
        original = PathsAtRate(paths, int(file[key].attrs["rate"]))
    attributes = file[group].attrs
    room = build(Room, json.loads(attributes["room"])) if "room" in attributes else None
    plant, name = plant_from_arrays(parts), json.loads(attributes.get("name", "null"))
    if references := file["plant"].attrs.get("references"):
        plant = with_references(plant, int(references))
    return noted(plant, name=name, room=room, unresampled_primary=original)


def read_run(path: Path) -> Run:
    with open_diagnostics(path) as file:
        settings = build(Settings, json.loads(file.attrs["settings"]))
        run = Run(
            settings=settings,
            label=settings.algo_name,
            rate=int(file.attrs["rate"]),
            frames=int(file.attrs["frames"]),
            plant=read_plant(path, file, "plant", 0),
            changes=[
                Change(float(group.attrs["seconds"]), read_plant(path, file, f"plant_at/{name}", n))
                for n, (name, group) in enumerate(file.get("plant_at", {}).items(), 1)
            ],
            initial_weights=file["initial_weights"][()] if "initial_weights" in file else None,
            weights=file["weights"][()].astype(float),
            tune=parse_tune(json.loads(file["tune"][()]), path) if "tune" in file else None,
            learnt=_learnt(file["online"], -1) if "online" in file else None,
            history=_read_history(file),
            readings=_read_readings(file),
            digests=read_digests(file.attrs),
            algo_digest=file.attrs.get("algo_digest"),
            own_stages=tuple(json.loads(file.attrs.get("own_stages", "[]"))),
            complete=bool(file.attrs["complete"]),
            warnings=json.loads(file.attrs["warnings"]),
            run_id=file.attrs["run_id"],
            version=str(file.attrs["software"]).split()[-1],
            outputs={"diagnostics": path},
        )
        if online := file.get("online"):
            rows = np.unique(np.linspace(0, len(online["frame"]) - 1, _POINTS).round().astype(int))
            run.readings["Learning"] = Learning.of(run, (_learnt(online, row) for row in rows))
        return run


def _read_readings(file: Any) -> dict[str, Reading]:
    """Read each kind that a meter's module defines or uses, in the meters' order."""
    kinds: list[type[Reading]] = []
    for module in (resolve_name(name.partition(":")[0]) for name in METERS):
        used = [kind for kind in Reading.__subclasses__() if kind.__name__ in vars(module)]
        kinds += [kind for kind in used if kind.__module__ == module.__name__] + used
    return {
        kind.__name__: read_result(file, kind, kind.group)
        for kind in dict.fromkeys(kinds)
        if kind.group and (kind.group in file or kind.group in ("summary", "events"))
    }


def _learnt(online: Any, row: int) -> LearntPaths:
    estimate = online["estimate"][row].astype(float)
    return LearntPaths(int(online["frame"][row]), estimate, online["uncertainty"][row])


def _read_history(file: Any) -> History:
    """Pool the rows as the run itself did, a piece at a time."""
    keeper, columns = HistoryKeeper(1), [file[name] for name in ("frame", "anr_db", "step_size")]
    piece = max(1, _READ_NUMBERS // columns[1].shape[1])
    for start in range(0, len(columns[0]), piece):
        keeper.add(*(each[start : start + piece] for each in columns))
    return keeper.finish(None, file.attrs["rate"])


def saved_structure(path: Path) -> dict[str, Any]:
    """Return `topology` and `equalise` of the run which saved these weights, if one of ours did."""
    usual = {"topology": "feedforward", "equalise": False}
    if path.name.lower().endswith(".npz"):
        with np.load(path) as saved:
            stored = {name: saved[name].item() for name in usual if name in saved}
            return usual | stored if "format_version" in saved else stored
    if not h5py.is_hdf5(path):
        return {}
    with open_hdf5(path) as file:
        return usual | json.loads(file.attrs["settings"]) if file.attrs.get("kind") == "run" else {}
