"""anc-stream explain"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from anc_stream.options import declared_options, without_none
from anc_stream.runs.settings import Settings
from anc_stream.validation import build

from . import console, options

# The bounds are those of linear filters, so the amplifier's limit has no place in them.
_OPTIONS = [
    name
    for name, declared in declared_options(Settings).items()
    if (declared.section in ("Input", "Plant") and name != "limit")
    or name in ("topology", "taps", "block_size")
]


@click.command("explain", cls=options.Command, short_help="Say why it is not quieter.")
@click.argument("input")
@click.option("--report", is_flag=True, help="Also write a page with plots.")
@options.output_option("PAGE.html", "That page; implies --report. [STEM.explain.html]")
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
    settings = build(Settings, without_none(flags))

    from anc_stream.files.names import STDIN, short_name
    from anc_stream.files.outputs import Outputs, sweep
    from anc_stream.runs.explaining import explain_job
    from anc_stream.runs.job import make_job
    from anc_stream.runs.single import input_stem
    from anc_stream.sinks import explanation, summary

    job = make_job(settings)
    if report and output is None:
        output = Path(f"{input_stem(job.source)}.explain.html")
    with (
        Outputs(force=force, inputs=job.inputs) as outputs,
        console.working("Explaining") as progress,
    ):
        if output is not None:
            sweep(output.parent)
        page = None if output is None else outputs.claim(output)
        found, stream = explain_job(job, progress)
        setup = summary.plant_lines(
            settings, stream.plant or job.plant, found.rate, stream.channels
        )
        if page:
            from anc_stream.reports.explanation import write_explanation

            title = "the standard input" if job.source == STDIN else short_name(job.source)
            write_explanation(page, found, title, setup, typed)
    console.warn(found.warnings)
    if as_json:
        console.print_json(explanation.as_json(found) | {"outputs": [str(output)] if page else []})
        return
    click.echo("\n".join([*setup, "", explanation.as_text(found)]))
    if page:
        click.echo(f"\nFor the plots, open {output} in a browser.")
