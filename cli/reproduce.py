"""anc-stream reproduce"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from anc_stream.options.declaring import without_none
from anc_stream.sinks.tables import table_text

from . import console, options


@click.command("reproduce", short_help="Redraw the paper's figures, and check its claims.")
@click.argument("figures", metavar="[FIGURE]...", nargs=-1)
@options.output_option("DIR", "[reproduction]", default="reproduction")
@click.option(
    "--factory",
    metavar="INPUT",
    help="A factory recording. [spib:factory1 if fetched, or a stand-in]",
)
@click.option("--hammering", metavar="INPUT", help="A hammering recording. [a stand-in]")
@options.algos_option("Add it to the figures that compare step rules. Repeatable.")
@options.settings_options(only=["seed", "spib_dir", "params"], reworded={"params": "Of --algo."})
@options.trials_option
@options.jobs_option
@options.force_option
def command(
    figures: tuple[str, ...],
    output: Path,
    algo: tuple[str, ...],
    params: dict[str, float] | None,
    factory: str | None,
    hammering: str | None,
    jobs: int | None,
    force: bool,
    **flags: Any,
) -> None:
    """Run the experiments of the switched step-size paper (arXiv 2601.16382), as printed.

    Writes figNN.png and figNN.h5 for each FIGURE (2 to 22), claims.md, and table1.md for the
    FIGURE table1. By default, all of them.

    \b
    Examples:
      anc-stream reproduce -o reproduction
      anc-stream reproduce 5 15 --algo mine.py
      anc-stream reproduce 19 20 22 --factory factory1.wav --hammering hammer.flac
    """
    from anc_stream.tools.paper.guests import Guests
    from anc_stream.tools.paper.reproduction import reproduce
    from anc_stream.tools.study.trials.curves import EARLY_AND_STEADY

    with console.working("Reproducing", milestones=True) as progress:
        done = reproduce(
            figures,
            output,
            without_none(flags),
            guests=Guests(algo, params or {}),
            factory=factory,
            hammering=hammering,
            jobs=jobs,
            force=force,
            progress=progress,
        )
    console.warn(done.warnings)
    if claims := done.claims[1:]:
        click.echo(table_text([[row[0], row[-1], row[1]] for row in done.claims], left=3))
        holding = sum(row[-1] == "yes" for row in claims)
        click.echo(f"\n{holding} of {len(claims)} claims hold; claims.md has the figures.")
    if done.guests[1:]:
        click.echo("\nThe running level in dB, beside the paper's rule:")
        click.echo(f"{table_text(done.guests, left=3)}\n{EARLY_AND_STEADY}\n")
    click.echo(f"Wrote {len(done.outputs)} files to {output}.")
