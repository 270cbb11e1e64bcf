"""anc-stream compare"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from anc_stream.control.registry import USUALLY_COMPARED

from . import console, options


@click.command(
    "compare", cls=options.Command, short_help="Rank algorithms or settings on one noise."
)
@click.argument("input")
@options.algos_option(f"Repeatable. [{', '.join(USUALLY_COMPARED)}]")
@click.option(
    "--vary",
    metavar="NAME=A,B,C",
    multiple=True,
    help="Run each value of an option or a parameter. Repeat it for every combination.",
)
@options.output_option("PAGE.html", "To hear them all. [STEM.compare.html]")
@options.json_option
@options.force_option
@options.settings_options(without=["algo", "save", "encoding", "optimum"])
@click.pass_obj
def command(
    typed: str,
    /,
    algo: tuple[str, ...],
    vary: tuple[str, ...],
    output: Path | None,
    as_json: bool,
    force: bool,
    **flags: Any,
) -> None:
    """Run several algorithms on the same signal, rank them, and write a page to hear them all.

    Each --param goes to the algorithms that have it.

    \b
    Examples:
      anc-stream compare noise.wav --plant duct
      anc-stream compare noise.wav --plant duct --algo block-ls --vary latency=0,1,2,4
      anc-stream compare noise.wav --algo mine.py --algo r-sss --vary step=0.01,0.03,0.1
      anc-stream compare alpha-stable --textbook --algo sss --algo r-sss
    """
    from anc_stream.api import comparing
    from anc_stream.runs.single import input_stem
    from anc_stream.runs.variation import parse_variations

    varied = parse_variations(vary)
    output = output or Path(f"{input_stem(flags['input'])}.compare.html")
    with console.working("Comparing") as progress:
        found = comparing.make_comparison(flags, algo, varied, output, force, progress, typed)
    console.show(found, comparing.as_json(found) if as_json else None)
