"""Run a job's pipeline to its end, and publish its files together."""

import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from anc_stream import interrupts, pipeline
from anc_stream.files.outputs import Outputs
from anc_stream.jobs.job import Job
from anc_stream.kernels.kernel import Kernel
from anc_stream.meters.stage import record_of
from anc_stream.options.keywords import Progress, no_progress
from anc_stream.sinks.naming import check_saved, output_paths
from anc_stream.streams.record import Run
from anc_stream.streams.stream import Block, extend


def execute(
    job: Job,
    output: Path | None = None,
    *,
    force: bool = False,
    for_page: bool = False,
    take: Callable[[Block], None] = lambda block: None,
    progress: Progress = no_progress,
) -> Run:
    """Return the run's record. `take` sees each block.

    A run `for_page` also saves the audio that a page plays and could not rebuild.
    """
    stream, save = pipeline.measured(replace(job, counts_full_band=True)), job.settings.save
    check_saved(stream, save)
    save += ("listeners",) * bool(for_page and stream.listeners)
    save += ("disturbance",) * (for_page and not job.has_named_signals)
    files = output_paths(output, save) if output else {}
    started, compiling = time.perf_counter(), Kernel.seconds_preparing
    with interrupts.deferred(), Outputs(force=force, inputs=stream.setup.files) as outputs:
        stream = pipeline.written(extend(stream, outputs=outputs), job, files)
        claimed = {each.path: each for each in outputs.claimed}
        for block in stream:
            take(block)
            progress(block.stop, stream.frames)
        run = record_of(stream)
        if output and not run.complete:
            outputs.mark_partial(output.stem)
    seconds = time.perf_counter() - started - (Kernel.seconds_preparing - compiling)
    published = {name: claimed[path].path for name, path in files.items()}
    return replace(run, outputs=published, work_seconds=max(seconds, 1e-6))
