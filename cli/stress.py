"""anc-stream stress"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from anc_stream.jobs.settings import Settings
from anc_stream.options.declaring import without_none
from anc_stream.options.validation import build

from . import console, options

_REWORDED = {
    "seconds": "How much of the input each run takes. [12]",
    "fault": "Try only this one. `anc-stream list faults` shows them. [all]",
}


@click.command(
    "stress",
    cls=options.Command,
    common="--plant --algo --allow --fault --output",
    short_help="Find how loud it gets after a fault.",
)
@click.argument("input")
@click.option(
    "--allow", default=6.0, metavar="DB", help="The loudest 100 ms that pass, over control off. [6]"
)
@options.output_option("PAGE.html", "A page to hear them all. [STEM.stress.html]")
@options.json_option
@options.force_option
@options.settings_options(without=["save", "encoding", "optimum", "aim"], reworded=_REWORDED)
@click.pass_obj
def command(
    typed: str, /, allow: float, output: Path | None, as_json: bool, force: bool, **flags: Any
) -> int:
    """Run a controller with each fault in turn, and find how loud it gets and when it recovers.

    The faults include reversed wires, an unplugged loudspeaker, a dead microphone and wind. The
    controller is never told of them. The exit status is 1 if a run fails.

    \b
    Examples:
      anc-stream stress noise.wav --plant duct --allow 12
      anc-stream stress noise.wav --plant duct --algo mine.py
      anc-stream stress noise.wav --plant headphone --topology hybrid --fault unplugged
    """
    build(Settings, without_none(flags))  # a mistake need not wait for the imports
    from anc_stream.jobs.job import job_from_keywords
    from anc_stream.pipeline import input_stem
    from anc_stream.tools.study.stress import command as stressing

    with console.working("Stressing") as progress:
        job = job_from_keywords(flags.pop("input"), flags)
        output = output or Path(f"{input_stem(job.source)}.stress.html")
        found = stressing.stress_job(job, allow, output, force, progress, typed)
    console.show(found, stressing.as_json(found) if as_json else None)
    return 0 if found.passed else 1
