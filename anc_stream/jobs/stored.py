"""Turn a saved run back into the job that made it."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

from anc_stream.acoustics.latency import latency_frames
from anc_stream.acoustics.paths import delayed
from anc_stream.acoustics.settings import PATH_FIELDS
from anc_stream.control.registry import is_code
from anc_stream.errors import UsageError
from anc_stream.files.names import is_pipe, split_name
from anc_stream.jobs.job import EarlierResult, Job, make_job, split_keywords
from anc_stream.jobs.recipes import admit_algorithms, merge_settings
from anc_stream.jobs.settings import Settings
from anc_stream.jobs.tunes import as_custom
from anc_stream.options.validation import build
from anc_stream.sinks.diagnostics.reading import SavedRun
from anc_stream.sources.digest import Role
from anc_stream.tools.study.contenders import Contender, customs_of

_PLANT_FIELDS = ("plant", *PATH_FIELDS, "plant_rate")
_RIVALS = {"rpm": ("tach", "pulses"), "tach": ("rpm",)}
_CHANGING_THE_SAMPLES = {"pulses", "seconds", "channels", "seed", "rate", *_PLANT_FIELDS}
_CHANGING_NO_RESULT = {
    *("save", "encoding", "optimum", "full_scale"),
    *("block_size", "trace_every", "anr_forgetting"),
}


def _find_source(saved: SavedRun, role: Role) -> str:
    """Where it was, or else beside the diagnostics."""
    name: str | None = saved.settings.get(role)
    if name is None or is_pipe(name):
        remedy = "an INPUT" if role == "input" else f"--{role}"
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
    stored = map(saved.settings.get, get_args(Role))  # A constant speed is a number.
    names = (split_name(_present_name(saved, name)) for name in stored if isinstance(name, str))
    return [Path(name.file) for name in names if name]


def job_without_code(saved: SavedRun, changes: Mapping[str, Any] | None = None) -> Job:
    """For the run's signals before control, which no user's algorithm is needed for."""
    has_code = is_code(saved.settings.get("algo", ""))
    plain = {"algo": "fxnlms", "textbook": False} if has_code else {}
    return stored_job(saved, {**plain, **(changes or {})})


def stored_job(
    saved: SavedRun, changes: Mapping[str, Any], contenders: Sequence[Contender] = ()
) -> Job:
    """The plant and the initial weights come from the file, unless `changes` replace them."""
    settings = dict(saved.settings)
    changes = {**changes, **admit_algorithms([settings], [each.algo for each in contenders])}
    named, in_memory = split_keywords(changes)
    replaced = {*changes, *(other for name in changes for other in _RIVALS.get(name, ()))}
    digests = tuple(digest for digest in saved.digests if digest.role not in replaced)
    for digest in digests:
        settings[digest.role] = _find_source(saved, digest.role)
    for name in replaced - named.keys():
        settings.pop(name, None)
    if not saved.complete or _CHANGING_THE_SAMPLES & set(changes):
        digests = ()
    # These files need not exist any more. Their names are put back only for the record.
    names = {name: settings.pop(name, None) for name in (*_PLANT_FIELDS, "initial_weights")}
    names["plant_at"] = tuple(settings.pop("plant_at", ()))
    # The stored paths are those that ran, and the setting would add the latency a second time.
    latency = latency_frames(saved.settings.get("latency", 0), saved.rate)
    plant, later = delayed(saved.plant, saved.changes, -latency, saved.rate)
    keeps_changes = not {"plant", "plant_at"} & set(changes)
    stored: dict[str, Any] = {
        "plant": None if "plant" in changes else plant,
        "plant_at": [(each.seconds, each.plant) for each in later] if keeps_changes else None,
        "initial_weights": None if "initial_weights" in changes else saved.initial_weights,
    }
    merged = build(Settings, merge_settings(settings, named))
    custom = customs_of(contenders).get(merged.algo)
    if saved.tune and not {"algo", "tune"} & set(changes):
        custom = as_custom(merged.algo, saved.tune)
    job = make_job(merged, custom, files=(saved.path,), **stored | in_memory)
    if custom and "algo" not in changes and custom.digest != saved.algo_digest:
        warning = f"{custom.name} is not the code that it was in the saved run."
        job = replace(job, warnings=(*job.warnings, warning))
    if "plant" not in changes:
        kept = {name: value for name, value in names.items() if name not in changes}
        job = replace(job, settings=replace(job.settings, **kept))
    earlier = None
    if saved.complete and set(changes) <= _CHANGING_NO_RESULT:
        earlier = EarlierResult(saved.version, saved.findings.levels.total_db, digests)
    return replace(job, digests=digests, earlier=earlier)
