"""anc-stream export"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from anc_stream.control.tunes.chips import CHIPS

from . import console, options


@click.command("export", short_help="Write a controller as C, or a tune for a chip.")
@click.argument("source", metavar="RUN.h5|TUNE.json", type=options.PATH)
@click.option(
    "--to", required=True, metavar="FORMAT", help=f"c, or for a tune: {', '.join(CHIPS)}."
)
@options.output_option(
    "DIR|FILE", "A folder for a controller, or a file for a tune.", required=True
)
@click.option(
    "--filter",
    type=click.Choice(["feedforward", "feedback"]),
    help="Of a hybrid tune, the one to write.",
)
@click.option(
    "--invert", is_flag=True, help="Negate a tune, so that it gives what is to be played."
)
@click.option(
    "--precision",
    type=click.Choice(["float", "double"]),
    default="float",
    help="Of a controller's arithmetic. [float]",
)
@click.option("--trained", is_flag=True, help="Start from the run's final weights.")
@click.option("--frozen", is_flag=True, help="Keep those as a fixed filter. Any run allows it.")
@click.option(
    "--prefix", metavar="NAME", default="anc", help="Of its files and its names in C. [anc]"
)
@click.option(
    "--algo", metavar="FILE.py", help="The run's own code, if it is more than plain arithmetic."
)
@click.option("--force", is_flag=True, help="Replace files that have been edited.")
@options.json_option
def command(source: Path, as_json: bool, **chosen: Any) -> None:
    """Write the controller that a run simulated as C99, or a tune's biquads for a chip or a tool.

    A controller comes with a self-test and a README. The loudspeaker must get −y.

    \b
    Examples:
      anc-stream export noise.r-sss.h5 --to c -o firmware
      anc-stream export noise.block-ls.h5 --to c --frozen --prefix left -o firmware
      anc-stream export tune.json --to bes2300 --filter feedback -o feedback.inc
    """
    from anc_stream.tools.export.command import export

    with console.working("Exporting"):
        written = export(source, **chosen)
    console.show(written, written.to_dict() if as_json else None)
