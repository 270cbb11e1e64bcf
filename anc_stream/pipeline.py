"""One run, from its source to its files."""

from __future__ import annotations

import re
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from anc_stream import interrupts
from anc_stream.acoustics.latency import latency_frames
from anc_stream.acoustics.listeners import scored_listeners, why_unscored
from anc_stream.acoustics.loop.sizing import TapsFromData
from anc_stream.arrays import Array
from anc_stream.errors import UsageError
from anc_stream.files.outputs import Outputs
from anc_stream.jobs.chain import control_and_measure, prepare_run
from anc_stream.jobs.job import Job
from anc_stream.jobs.settings import Settings
from anc_stream.kernels.kernel import Kernel
from anc_stream.meters.history import HistoryKeeper
from anc_stream.meters.results import Findings
from anc_stream.sinks.audio import LISTENER_SIGNALS, SIGNALS, audio_sink
from anc_stream.sinks.diagnostics.writing import diagnostics_sink
from anc_stream.sinks.finished import FinishedRun
from anc_stream.sinks.weights import write_estimate, write_weights
from anc_stream.sources.spec import parse
from anc_stream.streams.plant import Change
from anc_stream.streams.stream import Interruption, all_results, find_result, input_files, result_of
from anc_stream.streams.trace import LearntPaths

Progress = Callable[[float, float | None], None]  # done, and the total if it is known


def no_progress(done: float, total: float | None) -> None:
    pass


def report_share(
    progress: Progress, index: int, count: int, done: float, total: float | None
) -> None:
    """Of one run among several."""
    progress(index + (done / total if total else 0), count)


def input_stem(name: str) -> str:
    spec = parse(name)
    if spec.file is not None:
        return file.stem if isinstance(file := spec.file.on_disk, Path) else "stdin"
    return re.sub(r"\W", "-", spec.noise or f"spib-{spec.spib}")


def default_output(job: Job) -> Path:
    return Path(f"{input_stem(job.source)}.{job.settings.algo_name}.wav")


def output_paths(output: Path, save: Sequence[str]) -> dict[str, Path]:
    """By what they hold."""
    paths = {"residual": output}
    for name in SIGNALS:
        if name in save:
            paths[name] = output.with_suffix(f".{name}{output.suffix}")
    for name, infix in LISTENER_SIGNALS.items() if "listeners" in save else ():
        paths[name] = output.with_suffix(f".{infix}{output.suffix}")
    paths["diagnostics"] = output.with_suffix(".h5")
    for name in ("weights", "estimate"):
        if name in save:
            paths[name] = output.with_suffix(f".{name}.npz")
    return paths


def execute(
    job: Job,
    output: Path | None,
    *,
    force: bool = False,
    keeps_signals: bool = True,
    for_page: bool = False,
    progress: Progress = no_progress,
) -> FinishedRun:
    """Without an output, the signals are kept in memory if it `keeps_signals`."""
    stream, spec = prepare_run(job, full_band=True)
    if "estimate" in job.settings.save and not spec.online:
        raise UsageError("Only a run with --online has an estimate to save.")
    if "weights" in job.settings.save and not spec.has_weights:
        kind = "A tune" if spec.tune else "A Controller class"
        raise UsageError(f"{kind} keeps its own weights, so there are none to save.")
    if for_page and scored_listeners(stream) and "listeners" not in job.settings.save:
        job = job.with_settings(save=(*job.settings.save, "listeners"))
    if "listeners" in job.settings.save and not scored_listeners(stream):
        raise UsageError(f"There are no listeners to save. {why_unscored(stream)}")
    started, preparing = time.perf_counter(), Kernel.seconds_preparing
    stream = control_and_measure(job, stream, spec)
    signals = [*SIGNALS, *(LISTENER_SIGNALS if scored_listeners(stream) else ())]
    kept: dict[str, list[Array]] = {
        name: [] for name in signals if output is None and keeps_signals
    }
    history = HistoryKeeper(job.settings.trace_every)
    planned = {} if output is None else output_paths(output, job.settings.save)
    with interrupts.deferred(), Outputs(force=force, inputs=input_files(stream)) as outputs:
        for name, path in planned.items():
            if name in signals:
                stream = audio_sink(stream, outputs, path, name, job.settings.encoding)
            elif name == "diagnostics":
                stream = diagnostics_sink(stream, outputs, path)
        weights_file, estimate_file = (
            outputs.claim(planned[name], "arrays", name) if name in planned else None
            for name in ("weights", "estimate")
        )
        for block in stream:
            history.take(block)
            for name, parts in kept.items():
                parts.append(getattr(block, name))
            progress(block.start + len(block), stream.frames)
        if weights_file:
            write_weights(weights_file, block.weights, stream.rate, job.settings.topology)
        if estimate_file:
            latency = latency_frames(job.settings.latency, stream.rate)
            write_estimate(estimate_file, result_of(stream, LearntPaths), stream.rate, latency)
        if output is not None and find_result(stream, Interruption) is not None:
            outputs.mark_partial(output.stem)
    elapsed = time.perf_counter() - started
    settings, chosen = result_of(stream, Settings), find_result(stream, TapsFromData)
    return FinishedRun(
        rate=stream.rate,
        frames=block.start + len(block),
        findings=Findings.of(stream),
        history=history.finish(block, stream.rate),
        weights=block.weights,
        tune=spec.tune,
        learnt=find_result(stream, LearntPaths),
        plant=stream.plant or job.plant,
        changes=all_results(stream, Change),
        plant_settings=settings,
        control_settings=settings,
        all_settings=dict(vars(settings)),
        outputs={name: file.path for name, file in zip(planned, outputs.claimed, strict=True)},
        signals={name: np.concatenate(parts) for name, parts in kept.items()},
        warnings=stream.warnings,
        taps_from_seconds=chosen.seconds if chosen else None,
        seconds=max(elapsed - (Kernel.seconds_preparing - preparing), 1e-6),
    )
