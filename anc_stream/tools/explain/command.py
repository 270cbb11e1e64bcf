"""`explain` finds what limits the reduction."""

from collections.abc import Iterator
from dataclasses import replace

from anc_stream import pipeline
from anc_stream.files.outputs import Outputs
from anc_stream.jobs.job import job_from_keywords
from anc_stream.kernels.parallel import one_blas_thread
from anc_stream.options.keywords import takes
from anc_stream.sinks.naming import input_stem
from anc_stream.sinks.setup import input_title, plant_lines
from anc_stream.streams.stream import Block, extend
from anc_stream.tools.explain.bounds import explain_stream
from anc_stream.tools.explain.explanation import Explanation
from anc_stream.tools.explain.settings import ExplainOptions


@takes(ExplainOptions)
def explain(call: ExplainOptions) -> Explanation:
    """Find what limits the reduction: the references, the latency, or the filter's length.

    The arguments are those of `process`, but `output` is a page with plots. The bounds are for the
    true paths, so an estimate of them changes only the default taps and equaliser.

    Examples
    --------
    >>> found = explain("white", seconds=2, plant=Plant([0] * 40 + [1], [0, 1]), taps=16)
    >>> found.limited_by, found.suggested_taps
    ('taps', 64)
    """
    job = replace(job_from_keywords(call.source, call.shared), counts_full_band=True)
    output = call.page(lambda: f"{input_stem(job.source)}.explain.html")
    if job.changes:
        warning = (
            f"These bounds are for the plant as it is before {job.changes[0].seconds:g} s, on the "
            "whole recording. For a later one, give it as --plant."
        )
        job = replace(job, changes=(), warnings=(*job.warnings, warning))

    def blocks() -> Iterator[Block]:
        for block in stream:
            yield block
            call.progress(block.stop, stream.frames)
        call.progress(0, None)  # how long the solving takes is not known

    with Outputs(force=call.force, inputs=job.inputs) as outputs:
        page = outputs.claim_sole(output, "page", "explain")
        stream = pipeline.prepared(job)
        plant = stream.plant or job.plant
        setup = plant_lines(job.settings, plant, stream.rate, stream.channels)
        with one_blas_thread():
            found = explain_stream(
                extend(stream, blocks), stream.spec, setup, [page.path] if page else []
            )
        if page:
            from anc_stream.tools.explain.page import write_explanation

            write_explanation(
                page, found, input_title(job.settings.input), setup, call.command_line
            )
    return found
