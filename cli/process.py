"""anc-stream process"""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from anc_stream import interrupts
from anc_stream.errors import UsageError
from anc_stream.options import without_none
from anc_stream.runs.settings import Settings
from anc_stream.validation import build

from . import console, options

if TYPE_CHECKING:
    from anc_stream.runs.job import Job


@click.command(
    "process", cls=options.Command, short_help="Control one noise, and save the residual."
)
@click.argument("input")
@options.output_option("OUT.wav", "The residual, with OUT.h5 beside it. [STEM.ALGO.wav]")
@options.report_option
@options.json_option
@options.force_option
@options.settings_options()
def command(output: Path | None, report: bool, as_json: bool, force: bool, **flags: Any) -> None:
    """Play a noise through acoustic paths, control it, and save what the error microphone hears.

    INPUT is a recording (audio, .mat, .npy, HDF5, text and more), - for a pipe, or a source such as
    white, coloured, bursty, alpha-stable:alpha=1.2,gamma=0.3, hammering or spib:factory1.
    FILE:VARIABLE:N picks a variable, and channels from 1.

    \b
    Examples:
      anc-stream process noise.wav --algo r-sss --report
      anc-stream process noise.wav --plant duct --algo block-ls --optimum
      anc-stream process noise.wav --primary paths.mat:P --secondary paths.mat:S --plant-rate 16000
      anc-stream process both.wav:1 --disturbance both.wav:2 --secondary secondary.npz
      anc-stream process white --textbook --steps 0.6,0.3 --json
      ffmpeg -i film.mp4 -f wav - | anc-stream process - -o quiet.wav
    """
    settings = build(Settings, without_none(flags))
    from anc_stream.runs.job import make_job

    run_job(make_job(settings), output, report, as_json, force)


def run_job(job: Job, output: Path | None, report: bool, as_json: bool, force: bool) -> None:
    from anc_stream.files.names import is_pipe
    from anc_stream.files.outputs import Outputs, sweep
    from anc_stream.runs.single import execute, input_stem
    from anc_stream.sinks import summary

    if job.source is None:
        raise UsageError("The recipe names no input. Give one after it.")
    output = output or Path(f"{input_stem(job.source)}.{job.settings.algo}.wav")
    if not output.name:
        raise UsageError(f"-o {output} is a folder. Give a file name that ends in .wav or .flac.")
    sources = [name for name in (job.source, job.disturbance) if name]
    if report and any(map(is_pipe, sources)):
        # The page needs the disturbance, and a pipe cannot be read again.
        job = replace(job, settings=replace(job.settings, save=(*job.settings.save, "disturbance")))
    sweep(output.parent)
    with (
        console.working("Processing") as progress,
        Outputs(force=force, inputs=job.inputs) as pages,
    ):
        page = pages.claim(output.with_suffix(".html")) if report else None
        result = execute(job, output, force=force, progress=progress)
        if page and interrupts.received():
            pages.claimed.pop().discard()
        elif page:
            from anc_stream.reports.page import write_page
            from anc_stream.runs.overview import read_overview

            notes = write_page(page, [read_overview(output.with_suffix(".h5"))])
            outputs = result.outputs | {"page": page.path}
            result = replace(result, outputs=outputs, warnings=result.warnings + notes)
    console.warn(result.warnings)
    if as_json:
        console.print_json(summary.as_json(result))
    else:
        click.echo(summary.as_text(result))
