"""Turn a saved run back into the job that made it."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from anc_stream.acoustics.latency import latency_frames
from anc_stream.acoustics.paths import delayed
from anc_stream.acoustics.settings import PATH_FIELDS
from anc_stream.errors import UsageError
from anc_stream.files.names import is_pipe, split_name
from anc_stream.runs.job import EarlierResult, Job, make_job
from anc_stream.runs.recipes import merge_settings
from anc_stream.runs.settings import Settings
from anc_stream.sinks.diagnostics.reading import SavedRun
from anc_stream.sources.digest import Role
from anc_stream.validation import build

_PLANT_FIELDS = ("plant", *PATH_FIELDS, "plant_rate")
_CHANGING_THE_SAMPLES = {"seconds", "channels", "seed", "rate", *_PLANT_FIELDS}
_CHANGING_NO_RESULT = {"save", "encoding", "optimum", "block_size", "trace_every", "anr_forgetting"}


def _find_source(saved: SavedRun, role: Role) -> str:
    """Where it was, or else beside the diagnostics."""
    name: str | None = saved.settings.get(role)
    if name is None or is_pipe(name):
        remedy = "an INPUT" if role == "input" else "--disturbance"
        raise UsageError(f"The {role} of {saved.path} was a pipe or an array. Give {remedy}.")
    return _present_name(saved, name)


def _present_name(saved: SavedRun, name: str) -> str:
    if os.path.isabs(name) and split_name(name) is None:
        # A pick may hold slashes too, so each of them is tried as the folder's end.
        for slash in reversed(list(re.finditer(r"[/\\]", name))):
            beside = split_name(os.path.join(saved.path.parent, name[slash.end() :]))
            if beside and Path(beside.file).parent == saved.path.parent:
                return str(beside)
    return name


def recordings_of(saved: SavedRun) -> list[Path]:
    """The files that repeating the run would read."""
    stored = filter(None, map(saved.settings.get, ("input", "disturbance")))
    names = (split_name(_present_name(saved, name)) for name in stored)
    return [Path(name.file) for name in names if name]


def stored_job(saved: SavedRun, changes: Mapping[str, Any]) -> Job:
    """The plant and the initial weights come from the file, unless `changes` replace them."""
    settings = dict(saved.settings)
    digests = tuple(digest for digest in saved.digests if digest.role not in changes)
    for digest in digests:
        settings[digest.role] = _find_source(saved, digest.role)
    if not saved.complete or _CHANGING_THE_SAMPLES & set(changes):
        digests = ()
    # These files need not exist any more. Their names are put back only for the record.
    names = {name: settings.pop(name, None) for name in (*_PLANT_FIELDS, "initial_weights")}
    names["plant_at"] = tuple(settings.pop("plant_at", ()))
    # The stored paths are those that ran, and the setting would add the latency a second time.
    latency = latency_frames(saved.settings.get("latency", 0), saved.rate)
    plant, later = delayed(saved.plant, saved.changes, -latency, saved.rate)
    keeps_changes = not {"plant", "plant_at"} & set(changes)
    job = make_job(
        build(Settings, merge_settings(settings, changes)),
        plant=None if "plant" in changes else plant,
        plant_at=[(each.seconds, each.plant) for each in later] if keeps_changes else None,
        initial_weights=None if "initial_weights" in changes else saved.initial_weights,
        files=(saved.path,),
    )
    if "plant" not in changes:
        kept = {name: value for name, value in names.items() if name not in changes}
        job = replace(job, settings=replace(job.settings, **kept))
    earlier = None
    if saved.complete and set(changes) <= _CHANGING_NO_RESULT:
        earlier = EarlierResult(saved.version, saved.findings.levels.total_db, digests)
    return replace(job, digests=digests, earlier=earlier)
