"""Find the secondary path and any feedback path, from a measurement or a simulation."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from anc_stream import pipeline
from anc_stream.acoustics.latency import latency_frames
from anc_stream.acoustics.measuring import measurement as measuring
from anc_stream.arrays import Array
from anc_stream.dsp.responses import relative_error
from anc_stream.errors import AncError, UsageError
from anc_stream.files.names import is_pipe, short_name
from anc_stream.files.outputs import Outputs
from anc_stream.jobs.job import Job
from anc_stream.settings import Settings
from anc_stream.streams.plant import Plant, input_channels
from anc_stream.tools.identify import verdict
from anc_stream.tools.identify.estimate import Estimate, estimate_paths

Found = tuple[list[Estimate], list[str]]  # with the flags of `process` that use them, if any can


@dataclass(frozen=True)
class Task:
    """A `Task` has opened its inputs, and measures once the outputs are claimed."""

    title: str
    inputs: list[Path | int]
    run: Callable[[Outputs], Found]
    is_on_card: bool = False


def _title(source: object) -> str:
    return short_name(str(source)) if isinstance(source, str | os.PathLike) else "arrays"


def recorded_task(
    played: Any, recorded: Any, reference: Any, settings: Settings, taps: int | None, file: str
) -> Task:
    if reference is not None and is_pipe(played):
        raise UsageError("With --reference, what was played is read twice, so it must be a file.")
    pairs = [
        measuring.open_signals(played, x, settings) for x in (recorded, reference) if x is not None
    ]

    def run(_: Outputs) -> Found:
        estimates, flags = list[Estimate](), []
        for pair, flag in zip(pairs, ("--secondary", "--feedback-path"), strict=False):
            found = estimate_paths(measuring.read_measurement(*pair), taps)
            if not (estimates or found.is_heard.any()):  # so that noise never replaces an estimate
                raise AncError(verdict.unheard(found))
            estimates.append(verdict.judged(replace(found, is_feedback=bool(estimates))))
            flags += [flag, file] * estimates[-1].is_usable
        return estimates, flags

    return Task(_title(recorded), [f for pair in pairs for x in pair for f in x.setup.files], run)


def simulated_task(
    job: Job, given: Mapping[str, Any], gain: float, taps: int | None, file: str
) -> Task:
    """Prepare Eriksson's method. Of the options `given`, the flags repeat those of the plant."""
    if job.source is None:
        job = job.with_input(f"white:channels={input_channels(job.plant) or 1}")
    stream, seed = pipeline.prepared(job), job.settings.seed
    plant, latency = stream.plant, latency_frames(job.settings.latency, stream.rate)
    assert plant is not None
    truths: dict[str, tuple[Array | None, Any]] = {
        "--secondary-estimate": (plant.secondary, "disturbance"),
        "--feedback-estimate": (plant.feedback_path, "reference"),
    }

    def run(_: Outputs) -> Found:
        estimates, flags = list[Estimate](), []
        for name in ("plant", "plant_rate", "latency"):
            if name in given and not isinstance(given[name], Plant):
                flags += [f"--{name.replace('_', '-')}", str(given[name])]
        for flag, (truth, signal) in truths.items():
            if truth is not None:
                measurement = measuring.simulate_measurement(stream, truth, signal, gain, seed)
                found = estimate_paths(measurement, taps or truth.shape[-1])
                error = relative_error(found.paths, truth)
                found = replace(found, is_feedback=bool(estimates), true_error=error)
                estimates.append(verdict.judged(found))
                # A run adds its --latency to the estimates too.
                cut = f":taps={latency + 1}-{found.taps}" * bool(latency)
                flags += [flag, file + cut] * estimates[-1].is_usable
        return estimates, flags if 0 <= latency < estimates[0].taps else []

    return Task(_title(given["plant"]), list(stream.setup.files), run)
