"""Find the secondary path and any feedback path, from a measurement or a simulation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from anc_stream.acoustics import identification
from anc_stream.acoustics.identification import Identified
from anc_stream.acoustics.measurement import Measurement, open_measurement, simulate_measurement
from anc_stream.arrays import Array
from anc_stream.errors import UsageError
from anc_stream.files.names import is_pipe
from anc_stream.files.numpy_files import write_paths
from anc_stream.files.outputs import Outputs
from anc_stream.runs.chain import prepare_run
from anc_stream.runs.job import Job
from anc_stream.runs.settings import Settings
from anc_stream.streams.plant import input_channels

SECONDARY, FEEDBACK = "secondary_estimate", "feedback_estimate"


@dataclass(frozen=True)
class Task:
    measurement: Measurement
    taps: int
    truth: Array | None = None


@dataclass(frozen=True)
class Estimate:
    found: Identified
    drift: float | None
    error: float | None  # against the true path, in a simulation


def measured_tasks(
    played: Any, recorded: Any, reference: Any, settings: Settings, taps: int | None
) -> dict[str, Task]:
    if reference is not None and is_pipe(played):
        raise UsageError("With --reference, what was played is read twice, so it must be a file.")
    taps = taps or identification.DEFAULT_TAPS
    return {
        role: Task(open_measurement(played, name, settings, taps), taps)
        for role, name in ((SECONDARY, recorded), (FEEDBACK, reference))
        if name is not None
    }


def simulated_tasks(job: Job, gain: float, taps: int | None) -> dict[str, Task]:
    if job.source is None:
        job = job.with_input(f"white:channels={input_channels(job.plant) or 1}")
    (stream, _), settings = prepare_run(job), job.settings
    assert stream.plant is not None
    secondary, feedback = stream.plant.secondary, stream.plant.feedback_path
    measurement = simulate_measurement(stream, secondary, "disturbance", gain, settings.seed)
    tasks = {SECONDARY: Task(measurement, taps or secondary.shape[-1], secondary)}
    if feedback is not None:
        measurement = simulate_measurement(stream, feedback, "reference", gain, settings.seed)
        tasks[FEEDBACK] = Task(measurement, taps or feedback.shape[-1], feedback)
    return tasks


def identify_paths(
    tasks: Mapping[str, Task], output: Path | None, force: bool
) -> dict[str, Estimate]:
    """They are saved under their roles' names."""
    files = [file for task in tasks.values() for file in task.measurement.files]
    with Outputs(force=force, inputs=files) as outputs:
        file = output and outputs.claim(output)
        estimates = {role: _estimate(task) for role, task in tasks.items()}
        if file:
            paths = {role: each.found.paths for role, each in estimates.items()}
            write_paths(file, paths, estimates[SECONDARY].found.rate)
    return estimates


def _estimate(task: Task) -> Estimate:
    found = identification.identify(task.measurement, task.taps)
    error = None if task.truth is None else identification.relative_error(found.paths, task.truth)
    return Estimate(found, task.measurement.drift, error)


def identification_warnings(estimates: Mapping[str, Estimate]) -> list[str]:
    warnings = estimates[SECONDARY].found.warnings
    others = estimates[FEEDBACK].found.warnings if FEEDBACK in estimates else []
    return [
        *warnings,
        *(f"Of the feedback path: {text}" for text in others if text not in warnings),
    ]
