"""The main job is one chain of the public stages: source, paths, cancel, meters and sinks."""

from pathlib import Path

from anc_stream.acoustics.loop.stage import cancel, settle_controller
from anc_stream.acoustics.paths import apply_paths
from anc_stream.jobs.job import Job
from anc_stream.meters.stage import measure_anr
from anc_stream.sinks.audio import SIGNALS, write_audio
from anc_stream.sinks.diagnostics.writing import write_diagnostics
from anc_stream.sinks.weights import write_learnt
from anc_stream.sources.opening import open_source
from anc_stream.streams.stream import Stream


def disturbed(job: Job) -> Stream:
    """Return what the microphones hear with control off."""
    source = open_source(job.input, **job.source_options)
    stream = apply_paths(
        source,
        job.plant,
        disturbance=job.open_disturbance(source),
        plant_at={change.seconds: change.plant for change in job.changes},
        latency=job.settings.latency,
        measurement_noise=job.settings.measurement_noise,
    )
    return job.attach(stream)


def controlled(job: Job) -> Stream:
    return cancel(disturbed(job), **job.controller_options)


def measured(job: Job) -> Stream:
    return measure_anr(controlled(job), forgetting=job.settings.anr_forgetting)


def written(stream: Stream, job: Job, files: dict[str, Path]) -> Stream:
    """Add a sink for each file. The diagnostics come last, to store every stage's warnings."""
    for signal in filter(files.get, SIGNALS):
        stream = write_audio(stream, files[signal], signal=signal, encoding=job.settings.encoding)
    for subject in filter(files.get, ("weights", "estimate")):
        stream = write_learnt(stream, files[subject], subject)
    return write_diagnostics(stream, files["diagnostics"]) if "diagnostics" in files else stream


def prepared(job: Job) -> Stream:
    """Return the stream as the controller would meet it, for a tool that runs none."""
    return settle_controller(disturbed(job), **job.controller_options)
