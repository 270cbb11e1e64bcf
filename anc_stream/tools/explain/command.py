"""`explain` finds what limits the reduction."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Literal

from numpy.typing import ArrayLike

from anc_stream.acoustics.loading import File
from anc_stream.files.outputs import Outputs
from anc_stream.jobs.chain import prepare_run
from anc_stream.jobs.job import Job, job_from_keywords
from anc_stream.jobs.settings import Settings
from anc_stream.kernels.parallel import one_blas_thread
from anc_stream.options.declaring import options_among, with_help_of
from anc_stream.pipeline import Progress, no_progress
from anc_stream.sinks import summary
from anc_stream.streams.plant import Plant
from anc_stream.streams.stream import Block
from anc_stream.tools.explain.bounds import explain_stream
from anc_stream.tools.explain.explanation import Explanation as Explanation


def explain_job(
    job: Job, output: File | None, force: bool, progress: Progress = no_progress, command: str = ""
) -> Explanation:
    if job.changes:
        warning = (
            f"These bounds are for the plant as it is before {job.changes[0].seconds:g} s, on the "
            "whole recording. For a later one, give it as --plant."
        )
        job = replace(job, changes=(), warnings=(*job.warnings, warning))

    def blocks() -> Iterator[Block]:
        for block in stream:
            yield block
            progress(block.start + len(block), stream.frames)
        progress(0, None)  # how long the solving takes is not known

    with Outputs(force=force, inputs=job.inputs) as outputs:
        page = outputs.claim_sole(output, "page", "explain")
        stream, spec = prepare_run(job, full_band=True)
        plant = stream.plant or job.plant
        setup = summary.plant_lines(job.settings, plant, stream.rate, stream.channels)
        with one_blas_thread():
            found = explain_stream(
                replace(stream, blocks=blocks), spec, setup, [page.path] if page else []
            )
        if page:
            from anc_stream.tools.explain.page import write_explanation

            write_explanation(page, found, summary.input_title(job.settings.input), setup, command)
    return found


@with_help_of(Settings)
def explain(
    source: File | ArrayLike,
    *,
    output: File | None = None,
    force: bool = False,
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
    topology: Literal["feedforward", "feedback", "hybrid"] = "feedforward",
    taps: int | None = None,
    weighting: str | None = None,
    block_size: int | None = None,
) -> Explanation:
    """Find what limits the reduction: the references, the latency, or the filter's length.

    The arguments are those of `process`, but `output` is a page with plots. The bounds are for the
    true paths, so estimates of them change nothing.

    Examples
    --------
    >>> found = explain("white", seconds=2, plant=Plant([0] * 40 + [1], [0, 1]), taps=16)
    >>> found.limited_by, found.suggested_taps
    ('taps', 64)
    """
    job = job_from_keywords(source, options_among(locals(), Settings))
    return explain_job(job, output, force)
