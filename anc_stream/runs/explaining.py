"""`explain`, for the command line and for Python."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

from numpy.typing import ArrayLike

from anc_stream.acoustics.loading import File
from anc_stream.analysis.bounds import explain_stream
from anc_stream.analysis.explanation import Explanation
from anc_stream.options import implemented_by
from anc_stream.plant import Plant
from anc_stream.runs.chain import prepare_run
from anc_stream.runs.job import Job, job_from_keywords
from anc_stream.runs.settings import Settings
from anc_stream.stream import Block, Stream


def explain_job(
    job: Job, progress: Callable[[float, float | None], None] | None = None
) -> tuple[Explanation, Stream]:
    """Also returns the stream that it has read."""
    if job.changes:
        warning = (
            f"These bounds are for the plant as it is before {job.changes[0].seconds:g} s, on the "
            "whole recording. For a later one, give it as --plant."
        )
        job = replace(job, changes=(), warnings=(*job.warnings, warning))
    stream, design = prepare_run(job)

    def blocks() -> Iterator[Block]:
        for block in stream:
            yield block
            if progress:
                progress(block.start + len(block), stream.frames)
        if progress:
            progress(0, None)  # how long the solving takes is not known

    return explain_stream(replace(stream, blocks=blocks), design), stream


def _explain(source: File | ArrayLike, **options: Any) -> Explanation:
    return explain_job(job_from_keywords(source, options))[0]


@implemented_by(_explain, Settings)
def explain(  # type: ignore[empty-body]
    source: File | ArrayLike,
    *,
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
    block_size: int | None = None,
) -> Explanation:
    """Find what limits the reduction: the references, the latency, or the filter's length.

    The arguments are those of `process`. The bounds are for the true paths, so estimates of them
    change nothing.

    Examples
    --------
    >>> found = explain("white", seconds=2, plant=Plant([0] * 40 + [1], [0, 1]), taps=16)
    >>> found.limited_by, found.suggested_taps
    ('taps', 64)
    """
