"""anc-stream report"""

from __future__ import annotations

from pathlib import Path

import click

from . import console, options


@click.command("report", short_help="Make a page to listen to and look at a run.")
@click.argument("run", metavar="RUN.h5", type=options.PATH)
@options.output_option("PAGE.html", "[RUN.html]")
@options.force_option
def command(run: Path, output: Path | None, force: bool) -> None:
    """Write one self-contained page with a player and plots. It works offline.

    The residual must lie beside RUN.h5. "Control off" is rebuilt from the run's input, unless the
    run saved the disturbance.

    \b
    Example:
      anc-stream report noise.r-sss.h5 -o page.html
    """
    from anc_stream.files.outputs import Outputs, sweep
    from anc_stream.reports.page import write_page
    from anc_stream.reports.tracks import source_files
    from anc_stream.runs.overview import read_overview

    overview = read_overview(run)
    output = output or run.with_suffix(".html")
    sweep(output.parent)
    with (
        Outputs(force=force, inputs=[run, *source_files(overview.saved)]) as outputs,
        console.working("Drawing"),
    ):
        missing = write_page(outputs.claim(output), [overview])
    console.warn(missing)
    click.echo(f"Open {output} in a browser.")
