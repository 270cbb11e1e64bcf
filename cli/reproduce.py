"""This command redraws the paper."""

from typing import Any

import click

from anc_stream.display.showing import Shown
from anc_stream.tools.paper import reproduction

from .declaring import command


@command(reproduction.ReproduceOptions, "Reproducing", milestones=True, json=False)
@click.argument("figures", metavar="[FIGURE]...", nargs=-1)
def reproduce(**flags: Any) -> Shown:
    """Run the experiments of the switched step-size paper (arXiv 2601.16382), as printed.

    Writes figNN.png and figNN.h5 for each FIGURE (2 to 22), claims.md, and table1.md for the
    FIGURE table1. By default, all of them.

    \b
    Examples:
      anc-stream reproduce -o reproduction
      anc-stream reproduce 5 15 --algo mine.py
      anc-stream reproduce 19 20 22 --factory factory1.wav --hammering hammer.flac
    """
    return reproduction.reproduce(**flags)
