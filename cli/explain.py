"""Define the command `anc-stream explain`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from anc_stream.jobs.settings import Settings
from anc_stream.options.declaring import declared_options, without_none
from anc_stream.options.validation import build

from . import console, options

# The bounds are those of linear filters, so the amplifier's limit and faults have no place in them.
_OPTIONS = [
    name
    for name, declared in declared_options(Settings).items()
    if (declared.section in ("Input", "Plant") and name not in ("limit", "fault", "fault_at"))
    or name in ("topology", "taps", "weighting", "block_size")
]


@click.command(
    "explain",
    cls=options.Command,
    common="--plant --secondary --disturbance --latency --report",
    short_help="Say why it is not quieter.",
)
@click.argument("input")
@click.option("--report", is_flag=True, help="Also write a page with plots.")
@options.output_option("PAGE.html", "The report's page; implies --report. [STEM.explain.html]")
@options.json_option
@options.force_option
@options.settings_options(only=_OPTIONS)
@click.pass_obj
def command(
    typed: str, /, report: bool, output: Path | None, as_json: bool, force: bool, **flags: Any
) -> None:
    """Find what limits the reduction: the references, the latency, or the filter's length.

    It gives what any linear filter could cancel, what a long causal one could through the secondary
    path, and what the chosen taps could. Each is scored on samples that it was not fitted to.

    \b
    Examples:
      anc-stream explain noise.wav --plant duct --taps 128
      anc-stream explain both.wav:1 --disturbance both.wav:2 --secondary secondary.npz --report
    """
    build(Settings, without_none(flags))  # a mistake need not wait for the imports
    from anc_stream.jobs.job import job_from_keywords
    from anc_stream.pipeline import input_stem
    from anc_stream.tools.explain import command as explaining

    with console.working("Explaining") as progress:
        job = job_from_keywords(flags.pop("input"), flags)
        if report and output is None:
            output = Path(f"{input_stem(job.source)}.explain.html")
        found = explaining.explain_job(job, output, force, progress, typed)
    console.show(found, found.to_dict() if as_json else None)
