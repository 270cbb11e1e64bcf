"""anc-stream process"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from anc_stream.jobs.settings import Settings
from anc_stream.options.declaring import without_none
from anc_stream.options.validation import build

from . import console, options


@click.command(
    "process",
    cls=options.Command,
    common="--plant --primary --secondary --algo --taps --output --report",
    short_help="Control one noise, and save the residual.",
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
      anc-stream process noise.wav --algo mine.py --param step=0.05
      anc-stream process white --textbook --steps 0.6,0.3 --json
      ffmpeg -i film.mp4 -f wav - | anc-stream process - -o quiet.wav
    """
    build(Settings, without_none(flags))  # a mistake need not wait for the imports
    from anc_stream import processing, result
    from anc_stream.jobs.job import job_from_keywords
    from anc_stream.pipeline import default_output

    with console.working("Processing") as progress:
        job = job_from_keywords(flags.pop("input"), flags)
        done = processing.process_job(job, output or default_output(job), report, force, progress)
    console.show(done, result.as_json(done) if as_json else None)
