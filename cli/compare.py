"""anc-stream compare"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from anc_stream.control.registry import USUALLY_COMPARED

from . import console, options


@click.command(
    "compare",
    cls=options.Command,
    common="--algo --plant --vary --trials --output",
    short_help="Rank algorithms or settings on one noise.",
)
@click.argument("input")
@options.algos_option(f"Repeatable. [{', '.join(USUALLY_COMPARED)}]")
@click.option(
    "--tune", metavar="TUNE.json", multiple=True, help="A tune to run beside those. Repeatable."
)
@click.option(
    "--vary",
    metavar="NAME=A,B,C",
    multiple=True,
    help="Run each value of an option, or of a parameter of an algorithm or the source. "
    "Repeat it for every combination.",
)
@click.option("--trials", default=1, metavar="N", help="Average N runs of each, seed by seed. [1]")
@click.option(
    "--label",
    "labels",
    metavar="NAME=TEXT",
    multiple=True,
    help="Show TEXT for an algorithm, or for a name or value that is varied. Repeatable.",
)
@options.output_option(
    "FILE", "A page to hear them all, or a .pdf, .svg or .png plot. [STEM.compare.html]"
)
@options.json_option
@options.force_option
@options.settings_options(without=["algo", "tune", "save", "encoding", "optimum", "aim"])
@click.pass_obj
def command(
    typed: str,
    /,
    algo: tuple[str, ...],
    vary: tuple[str, ...],
    trials: int,
    labels: tuple[str, ...],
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
      anc-stream compare alpha-stable --seconds 1 --vary alpha=1.2,1.6,2 --trials 20 -o sweep.pdf
    """
    from anc_stream.pipeline import input_stem
    from anc_stream.tools.study.compare import command as comparing
    from anc_stream.tools.study.variation import parse_labels, parse_variations

    varied = parse_variations(vary)
    output = output or Path(f"{input_stem(flags['input'])}.compare.html")
    with console.working("Comparing") as progress:
        found = comparing.make_comparison(
            flags,
            algo,
            varied,
            trials=trials,
            labels=parse_labels(labels),
            output=output,
            force=force,
            progress=progress,
            command=typed,
        )
    console.show(found, comparing.as_json(found) if as_json else None)
