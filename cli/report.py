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
    from anc_stream.tools.report import report

    with console.working("Drawing"):
        written = report(run, output=output, force=force)
    console.show(written)
