"""Read a diagnostics file, and turn it back into the job that made it."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py

from anc_stream.acoustics.settings import PATH_FIELDS
from anc_stream.errors import AncError, UsageError, file_errors
from anc_stream.files import versions
from anc_stream.files.audio import is_pipe
from anc_stream.files.containers import open_container
from anc_stream.plant import Plant
from anc_stream.runs.job import Job, make_job
from anc_stream.runs.recipes import merged
from anc_stream.runs.settings import Settings
from anc_stream.validation import build

_PLANT_FIELDS = ("plant", *PATH_FIELDS, "plant_rate")


def is_diagnostics(name: str) -> bool:
    return os.path.isfile(name) and (name.lower().endswith(".h5") or bool(h5py.is_hdf5(name)))


@contextmanager
def open_run(path: Path) -> Iterator[Any]:
    with file_errors("read", path):
        path.open("rb").close()
    try:
        with h5py.File(path, "r", locking=False) as file:
            versions.check_version(path, file.attrs["format_version"], versions.DIAGNOSTICS)
            if file.attrs["kind"] != "run":
                raise AncError(
                    f"{path} holds averaged trials, not one run. Run their recipe again."
                )
            yield file
    except (OSError, KeyError, json.JSONDecodeError) as error:
        raise AncError(
            f"{path} is damaged, or is not a diagnostics file. Give the .h5 that `process` wrote."
        ) from error


def stored_plant(path: Path) -> Plant:
    container = open_container(path)
    names = [name for name in container.variables if name.startswith("plant/")]
    parts: dict[str, Any] = {name.removeprefix("plant/"): container.load(name) for name in names}
    if "secondary" not in parts:
        raise AncError(f"{path} is damaged: it holds no plant.")
    return Plant(parts.pop("primary", None), **parts)


def stored_job(path: Path, changes: Mapping[str, Any]) -> Job:
    """The plant and the initial weights come from the file, unless `changes` replace them."""
    with open_run(path) as file:
        saved, attributes = json.loads(file.attrs["settings"]), dict(file.attrs)
        start = file["initial_weights"][()] if "initial_weights" in file else None
    digests = {}
    for role in ("input", "disturbance"):
        if role in changes or f"{role}_digest" not in attributes:
            continue
        if saved.get(role) is None or is_pipe(saved[role]):
            remedy = "an INPUT" if role == "input" else "--disturbance"
            raise UsageError(f"The {role} of {path} was a pipe or an array. Give {remedy}.")
        beside = path.with_name(os.path.basename(saved[role]))
        if os.path.isabs(saved[role]) and not os.path.exists(saved[role]) and beside.is_file():
            saved[role] = str(beside)
        if attributes["complete"] and not {
            "seconds",
            "channels",
            "seed",
            "rate",
            *_PLANT_FIELDS,
        } & set(changes):
            digests[f"{role}_digest"] = attributes[f"{role}_digest"]
    named = {name: saved.pop(name) for name in (*_PLANT_FIELDS, "initial_weights") if name in saved}
    job = make_job(
        build(Settings, merged(saved, changes)),
        plant=None if "plant" in changes else stored_plant(path),
        initial_weights=None if "initial_weights" in changes else start,
        files=(path,),
    )
    kept = (
        {}
        if "plant" in changes
        else {name: value for name, value in named.items() if name not in changes}
    )
    return replace(job, settings=replace(job.settings, **kept), digests=digests)
