"""`process`, the Python form of the command of the same name."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

from numpy.typing import ArrayLike

from anc_stream import interrupts
from anc_stream.acoustics.loading import File
from anc_stream.control.custom.loading import Algorithm
from anc_stream.errors import UsageError
from anc_stream.files.names import is_pipe
from anc_stream.files.outputs import Outputs, sweep
from anc_stream.jobs.job import Job, job_from_keywords
from anc_stream.jobs.overview import read_overview
from anc_stream.jobs.settings import Settings
from anc_stream.jobs.tunes import GivenTune
from anc_stream.options.declaring import options_among, with_help_of
from anc_stream.pipeline import Progress, execute, no_progress
from anc_stream.result import Result, public_result
from anc_stream.streams.plant import Plant


def _can_be_rebuilt(job: Job) -> bool:
    """Whether the disturbance can, from what the diagnostics store."""
    sources = [each for each in (job.source, job.disturbance, job.speed) if each is not None]
    return all(isinstance(each, str | float) and not is_pipe(each) for each in sources)


def process_job(
    job: Job, output: File | None, report: bool, force: bool, progress: Progress = no_progress
) -> Result:
    if output is None:
        if report:
            raise UsageError("A report is written beside the output, so give an output too.")
        return public_result(execute(job, None, progress=progress))
    if not (output := Path(output)).name:
        raise UsageError(f"-o {output} is a folder. Give a file name that ends in .wav or .flac.")
    if report and not _can_be_rebuilt(job):
        job = replace(job, settings=replace(job.settings, save=(*job.settings.save, "disturbance")))
    sweep(output.parent)
    with Outputs(force=force, inputs=job.inputs if report else ()) as pages:
        page = pages.claim(output.with_suffix(".html"), "page") if report else None
        run = execute(job, output, force=force, for_page=report, progress=progress)
        if page and interrupts.received():
            pages.claimed.pop().discard()
        elif page:
            from anc_stream.sinks.page.run_page import write_page

            missing = write_page(page, read_overview(run.outputs["diagnostics"]))
            outputs = run.outputs | {"page": page.path}
            run = replace(run, outputs=outputs, warnings=run.warnings + missing)
    return public_result(run)


@with_help_of(Settings)
def process(
    source: File | ArrayLike,
    *,
    output: File | None = None,
    report: bool = False,
    force: bool = False,
    save: Sequence[str] = (),
    encoding: Literal["float", "pcm16", "pcm24"] | None = None,
    rate: int | None = None,
    seconds: float | None = None,
    channels: Sequence[int] | None = None,
    seed: int = 0,
    background: float | None = None,
    spib_dir: File | None = None,
    plant: File | Plant | None = None,
    primary: File | None = None,
    secondary: File | None = None,
    secondary_estimate: File | None = None,
    reference_path: File | None = None,
    feedback_path: File | None = None,
    feedback_estimate: File | None = None,
    plant_at: Mapping[float, File | Plant] | None = None,
    plant_rate: int | None = None,
    latency: float = 0.0,
    disturbance: File | ArrayLike | None = None,
    measurement_noise: float = 0.0,
    fault: str | None = None,
    fault_at: float | None = None,
    algo: Algorithm = "r-sss",
    tune: GivenTune | None = None,
    aim: Literal["microphones", "listeners"] | None = None,
    orders: Sequence[float] | None = None,
    rpm: File | ArrayLike | None = None,
    tach: File | ArrayLike | None = None,
    pulses: float | None = None,
    textbook: bool = False,
    topology: Literal["feedforward", "feedback", "hybrid"] = "feedforward",
    taps: int | None = None,
    steps: Sequence[float] | None = None,
    robust_weight: Literal["mcc", "ehcf"] | None = None,
    decorrelate: bool = False,
    whiten: bool | None = None,
    weighting: str | None = None,
    params: Mapping[str, float] | None = None,
    estimate_error: float | None = None,
    online: bool = False,
    online_taps: int | None = None,
    limit: float | None = None,
    leak: float = 0.0,
    freeze_after: float | None = None,
    initial_weights: File | ArrayLike | None = None,
    optimum: bool = False,
    full_scale: float | None = None,
    anr_forgetting: float = 0.999,
    trace_every: int = 100,
    block_size: int | None = None,
) -> Result:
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
    job = job_from_keywords(source, options_among(locals(), Settings))
    return process_job(job, output, report, force)
