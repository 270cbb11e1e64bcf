"""Turn the record of a saved run back into the job that made it, or into its audio."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from anc_stream import pipeline
from anc_stream.acoustics.latency import latency_frames
from anc_stream.acoustics.paths import delayed
from anc_stream.acoustics.settings import PATH_FIELDS
from anc_stream.arrays import Array
from anc_stream.control.custom.loading import Custom
from anc_stream.control.registry import is_code
from anc_stream.errors import AncError, UsageError
from anc_stream.files.names import is_pipe, split_name
from anc_stream.jobs.job import Job, make_job, split_keywords
from anc_stream.jobs.recipes import admit_algorithms, merge_settings
from anc_stream.jobs.tunes import as_custom
from anc_stream.options.validation import build
from anc_stream.settings import Settings
from anc_stream.sinks.audio import SIGNALS, saved_audio
from anc_stream.sources.digest import Digest, digests_of, with_origin
from anc_stream.streams.record import Run
from anc_stream.streams.stream import Stream, extend
from anc_stream.version import VERSION

_PLANT_FIELDS = ("plant", *PATH_FIELDS, "plant_rate")
_ROLES = {"input", "disturbance", "rpm", "tach"}
_RIVALS = {"rpm": ("tach", "pulses"), "tach": ("rpm",)}
_CHANGING_THE_SAMPLES = {"pulses", "seconds", "channels", "seed", "rate", *_PLANT_FIELDS}
_CHANGING_NO_RESULT = {
    *("save", "encoding", "optimum", "full_scale"),
    *("block_size", "trace_every", "anr_forgetting"),
}


def _find_source(saved: Run, role: str) -> str:
    """Return its name, where it was or else beside the diagnostics."""
    name: str | None = getattr(saved.settings, role)
    if name is None or is_pipe(name):
        remedy = "an INPUT" if role == "input" else f"--{role}"
        raise UsageError(f"The {role} of {saved.path} was a pipe or an array. Give {remedy}.")
    return _present_name(saved, name)


def _present_name(saved: Run, name: str) -> str:
    if os.path.isabs(name) and split_name(name) is None:
        # A pick may hold slashes too, so each of them is tried as the folder's end.
        for slash in reversed(list(re.finditer(r"[/\\]", name))):
            beside = split_name(os.path.join(saved.path.parent, name[slash.end() :]))
            if beside and Path(beside.file).parent == saved.path.parent:
                return str(beside)
    return name


def files_of(saved: Run) -> list[Path]:
    """Return the files that a page of the run reads, and so must not replace."""
    stored = (getattr(saved.settings, role) for role in _ROLES)  # A constant speed is a number.
    names = (split_name(_present_name(saved, name)) for name in stored if isinstance(name, str))
    own = [
        saved.path.with_suffix(f"{infix}{end}")
        for infix in SIGNALS.values()
        for end in (".wav", ".flac")
    ]
    return [saved.path, *own, *(Path(name.file) for name in names if name)]


def job_without_code(saved: Run, changes: Mapping[str, Any] | None = None) -> Job:
    """Return a job for the run's signals before control, which need no user's algorithm."""
    plain = {"algo": "fxnlms", "textbook": False} if is_code(saved.settings.algo) else {}
    return stored_job(saved, {**plain, **(changes or {})}, {})


def _replaced(changes: Mapping[str, Any]) -> set[str]:
    return {*changes, *(other for name in changes for other in _RIVALS.get(name, ()))}


def stored_job(saved: Run, changes: Mapping[str, Any], algos: Mapping[str, Custom | None]) -> Job:
    """Return the job, with the `algos` that the user has named.

    The plant and the initial weights come from the file, unless `changes` replace them.
    """
    settings = dict(vars(saved.settings))
    changes = {**changes, **admit_algorithms([settings], list(algos))}
    named, in_memory = split_keywords(changes)
    for role in saved.digests.keys() & _ROLES - _replaced(changes):
        settings[role] = _find_source(saved, role)
    for name in _replaced(changes) - named.keys():
        settings.pop(name, None)
    # These files need not exist any more. Their names are put back only for the record.
    names = {name: settings.pop(name, None) for name in (*_PLANT_FIELDS, "initial_weights")}
    names["plant_at"] = tuple(settings.pop("plant_at", ()))
    # The stored paths are those that ran, and the setting would add the latency a second time.
    latency = latency_frames(saved.settings.latency, saved.rate)
    plant, later = delayed(saved.plant, saved.changes, -latency, saved.rate)
    keeps_changes = not {"plant", "plant_at"} & set(changes)
    stored: dict[str, Any] = {
        "plant": None if "plant" in changes else plant,
        "plant_at": [(each.seconds, each.plant) for each in later] if keeps_changes else None,
        "initial_weights": None if "initial_weights" in changes else saved.initial_weights,
    }
    merged = build(Settings, merge_settings(settings, named))
    custom = algos.get(merged.algo)
    if saved.tune and not {"algo", "tune"} & set(changes):
        custom = as_custom(merged.algo, saved.tune)
    job = make_job(merged, custom, files=(saved.path,), **stored | in_memory)
    if custom and "algo" not in changes and custom.digest != saved.algo_digest:
        warning = f"{custom.name} is not the code that it was in the saved run."
        job = replace(job, warnings=(*job.warnings, warning))
    if "plant" not in changes:
        kept = {name: value for name, value in names.items() if name not in changes}
        job = replace(job, settings=replace(job.settings, **kept))
    return job


def differences(saved: Run, again: Run, changes: Mapping[str, Any]) -> Iterator[str]:
    """Warn of what a repeated run does not share with the saved one, though it should."""
    if not (saved.complete and again.complete):
        return
    kept = saved.digests.keys() & _ROLES - _replaced(changes)
    changed = sorted(role for role in kept if again.digests.get(role) != saved.digests[role])
    if not _CHANGING_THE_SAMPLES & changes.keys():
        yield from (f"The {role} is not what it was in the saved run." for role in changed)
    level, earlier = again.levels.total_db, saved.levels.total_db
    is_alike = not changed and changes.keys() <= _CHANGING_NO_RESULT
    if is_alike and saved.version != VERSION and abs(level - earlier) > 1e-6:
        yield (
            f"This run differs from the one that anc-stream {saved.version} saved: "
            f"{level:.2f} dB overall, against {earlier:.2f} dB. "
            "Only --textbook results stay the same in every release."
        )


def sound_of(run: Run, signal: str) -> Iterator[Array]:
    """Yield one of a run's signals. A disturbance that was not saved is made again."""
    try:
        pieces = saved_audio(run, signal)
    except AncError:
        if signal != "disturbance":
            raise
        pieces = _rebuilt_disturbance(run)
    yield from pieces


def _not_yet_met(wanted: dict[str, Digest], stream: Stream) -> dict[str, Digest]:
    read = digests_of(stream)
    return {role: each for role, each in wanted.items() if read.get(role) != each}


def _rebuilt_disturbance(run: Run) -> Iterator[Array]:
    """Make it from the stored settings and the input. Its digests must be what they were."""
    stream = pipeline.prepared(job_without_code(run))
    if (stream.rate, stream.channels) != (run.rate, run.microphones):
        raise AncError("the input has changed since the run.")
    whole = stream
    stream = extend(
        stream, lambda: (each.cut(0, max(run.frames - each.start, 0)) for each in whole)
    )
    stream, unmet = with_origin(stream, "control_off", "", signal="disturbance"), run.digests
    for block in stream:  # An interrupted run's digests are of its start, so are met on the way.
        yield block.disturbance
        unmet = _not_yet_met(unmet, stream)
        if not unmet and block.stop >= run.frames:
            return
    unmet = _not_yet_met(unmet, stream)
    if list(unmet) == ["control_off"]:
        raise AncError('a stage of your own changed it. Write it too, with signal="disturbance".')
    if unmet:
        raise AncError("the input has changed since the run.")
