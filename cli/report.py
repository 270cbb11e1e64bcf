"""This command makes the page of a saved run."""

from typing import Any

import click

from anc_stream.display.showing import Shown
from anc_stream.tools import report as tool

from .declaring import command


@command(tool.ReportOptions, "Drawing", json=False)
@click.argument("run", metavar="RUN.h5")
def report(**flags: Any) -> Shown:
    """Write one self-contained page with a player and plots. It works offline.

    The residual must lie beside RUN.h5. "Control off" is rebuilt from the run's input, unless the
    run saved the disturbance.

    \b
    Example:
      anc-stream report noise.r-sss.h5 -o page.html
    """
    return tool.report(**flags)
