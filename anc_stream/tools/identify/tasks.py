"""Find the secondary path and any feedback path, from a measurement or a simulation."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from anc_stream.acoustics.latency import latency_frames
from anc_stream.acoustics.measuring.measurement import (
    Measurement,
    open_signals,
    read_measurement,
    simulate_measurement,
)
from anc_stream.arrays import Array
from anc_stream.dsp.responses import relative_error
from anc_stream.errors import AncError, UsageError
from anc_stream.files.names import is_pipe
from anc_stream.jobs.chain import prepare_run
from anc_stream.jobs.job import Job
from anc_stream.jobs.settings import Settings
from anc_stream.streams.plant import input_channels
from anc_stream.streams.stream import input_files
from anc_stream.tools.identify import verdict
from anc_stream.tools.identify.estimate import Identified, identify
from anc_stream.tools.identify.wording import FEEDBACK, NOUNS, SECONDARY, Estimate, Estimates

if TYPE_CHECKING:
    from anc_stream.tools.card.card import Card

_FAINT_FEEDBACK = 1 / 3  # its uncertainty


@dataclass(frozen=True)
class Task:
    measure: Callable[[], Measurement]
    files: list[Path | int]
    taps: int | None
    truth: Array | None = None
    latency: int = 0  # frames of the truth that --latency added


def measured_tasks(
    played: Any, recorded: Any, reference: Any, settings: Settings, taps: int | None
) -> dict[str, Task]:
    if reference is not None and is_pipe(played):
        raise UsageError("With --reference, what was played is read twice, so it must be a file.")
    tasks = {}
    for role, name in ((SECONDARY, recorded), (FEEDBACK, reference)):
        if name is not None:
            sent, heard = open_signals(played, name, settings)
            files = [*input_files(sent), *input_files(heard)]
            tasks[role] = Task(functools.partial(read_measurement, sent, heard), files, taps)
    return tasks


def simulated_tasks(job: Job, gain: float, taps: int | None) -> dict[str, Task]:
    if job.source is None:
        job = job.with_input(f"white:channels={input_channels(job.plant) or 1}")
    (stream, _), settings = prepare_run(job), job.settings
    assert stream.plant is not None
    latency = latency_frames(settings.latency, stream.rate)

    def task(paths: Array, signal: Any) -> Task:
        measure = functools.partial(
            simulate_measurement, stream, paths, signal, gain, settings.seed
        )
        return Task(measure, input_files(stream), taps or paths.shape[-1], paths, latency)

    tasks = {SECONDARY: task(stream.plant.secondary, "disturbance")}
    if stream.plant.feedback_path is not None:
        tasks[FEEDBACK] = task(stream.plant.feedback_path, "reference")
    return tasks


def identify_paths(tasks: Mapping[str, Task]) -> Estimates:
    estimates = []
    for role, task in tasks.items():
        found = identify(task.measure(), task.taps)
        if role == SECONDARY and task.truth is None:
            _check_heard(found)
        error = None if task.truth is None else relative_error(found.paths, task.truth)
        warnings = verdict.warnings_of(found, NOUNS[role])
        is_usable = verdict.is_usable(found)
        estimates.append(Estimate(role, found, error, is_usable, warnings, task.latency))
    return estimates


def measure_on_card(card: Card, seconds: float, taps: int | None) -> Estimates:
    """A feedback path that is too faint to be measured well is taken to be none."""
    from anc_stream.tools.identify.calibration import calibrate

    results, repeated = calibrate(card, seconds, taps)
    estimates = []
    # A microphone need not hear every loudspeaker, as long as it hears one.
    is_any_deaf = not np.any([each.secondary.is_heard for each in results], axis=0).all()
    for role in (SECONDARY, FEEDBACK):
        for index, result in enumerate(results):
            found = result.secondary if role == SECONDARY else result.feedback
            if found is None or (role == FEEDBACK and found.uncertainty > _FAINT_FEEDBACK):
                continue
            needs_all = is_any_deaf and role == SECONDARY
            warnings = [*repeated, *verdict.warnings_of(found, NOUNS[role], needs_all=needs_all)]
            number = index if len(results) > 1 else None
            is_usable = verdict.is_usable(found, needs_all=needs_all)
            estimates.append(Estimate(role, found, None, is_usable, warnings, loudspeaker=number))
    return estimates


def _check_heard(found: Identified) -> None:
    """An error, so that noise never replaces an earlier estimate."""
    if not found.is_heard.any():
        raise AncError(verdict.unheard(found, NOUNS[SECONDARY]))
