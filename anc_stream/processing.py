"""`process` runs the pipeline on one noise."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from anc_stream.arrays import Array
from anc_stream.files.outputs import Outputs, sweep
from anc_stream.jobs.job import Job, job_from_keywords
from anc_stream.options.keywords import Reporting, takes
from anc_stream.result import Result
from anc_stream.running import execute
from anc_stream.settings import ProcessOptions
from anc_stream.sinks.audio import SIGNALS
from anc_stream.sinks.naming import input_stem
from anc_stream.streams.record import Run
from anc_stream.streams.stream import Block


def _run_in_memory(job: Job, call: Reporting) -> Run:
    parts = defaultdict[str, list[Array]](list)

    def keep(block: Block) -> None:
        for name in SIGNALS:
            if (signal := getattr(block, name)).size:
                parts[name].append(signal)

    run = execute(job, take=keep, progress=call.progress)
    return replace(run, signals={name: np.concatenate(each) for name, each in parts.items()})


def process_job(job: Job, call: Reporting, usual: Path | None = None) -> Run:
    """Run a job as the call asks: in memory, or to files and perhaps a page."""
    output = call.path(lambda: usual or f"{input_stem(job.source)}.{job.settings.algo_name}.wav")
    page_path = call.page_beside(output)
    if output is None:
        return _run_in_memory(job, call)
    sweep(output.parent)
    with Outputs(force=call.force, inputs=job.inputs if page_path else ()) as pages:
        page = page_path and pages.claim(page_path, "page")
        run = execute(job, output, force=call.force, for_page=call.report, progress=call.progress)
        if page and not run.complete:
            pages.claimed.pop().discard()
        elif page:
            from anc_stream.repeating import sound_of
            from anc_stream.sinks.page.run_page import write_page

            warnings = run.warnings + write_page(page, run, sound_of)
            run = replace(run, outputs=run.outputs | {"page": page.path}, warnings=warnings)
    return run


@takes(ProcessOptions)
def process(call: ProcessOptions) -> Result:
    """Play a noise through a plant, control it, and measure how much quieter it got.

    Each keyword is the option of ``anc-stream process`` with that name. Those that differ in
    Python come first.

    Parameters
    ----------
    source
        A recording, such as ``"a.wav"`` or ``"a.mat:mics:2"``, ``"-"`` for the standard input,
        a source such as ``"white"``, or a ``(frames,)`` or ``(frames, channels)`` array.
        8- to 32-bit integers are scaled as PCM.
    output
        The residual's file, with the diagnostics beside it. Without one nothing is written, and
        the result holds the signals, so that memory grows with their length.
    rate
        Of arrays, synthetic sources and files that store none, in Hz. An array needs one,
        unless the plant has one.
    channels
        Counted from 1, as on the command line.
    plant
        Also a `Plant`.
    plant_at
        Names, files or `Plant` objects, by the time in seconds.
    disturbance
        Also a ``(frames, microphones)`` array, at `rate` or else at the rate of the run.
    algo
        Also an ``update`` function or a ``Controller`` class of your own.
    tune
        Also what a tune's file holds, such as the ``tune`` that `design` returns.
    rpm
        Also a ``(frames,)`` array at the input's rate, or ``(rows, 2)`` of seconds and rpm.
    tach
        Also a ``(frames,)`` array at the input's rate.
    report
        Also write a page beside the `output`.
    params
        The algorithm's parameters by name, as with ``--param``.
    initial_weights
        Also an array shaped like `Result.weights`, or ``(taps,)`` for every channel.

    Raises
    ------
    UsageError
        If an argument is wrong.
    AncError
        If the run fails. It leaves no file behind.

    Examples
    --------
    >>> result = process("white", seconds=1)
    >>> result.residual.shape
    (16000, 1)
    >>> bool(result.anr_db[0] < -24)
    True
    """
    return Result(process_job(job_from_keywords(call.source, call.shared), call))
