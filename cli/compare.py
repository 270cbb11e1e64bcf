"""anc-stream compare"""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

import click

from anc_stream.control.registry import BLOCK_LS
from anc_stream.options import without_none
from anc_stream.runs.settings import Settings
from anc_stream.validation import build

from . import console, options

_USUAL = ("fxnlms", "sss", "r-sss", BLOCK_LS)


@click.command("compare", cls=options.Command, short_help="Rank several algorithms on one noise.")
@click.argument("input")
@options.algos_option(", ".join(_USUAL))
@options.output_option("PAGE.html", "[STEM.compare.html]")
@options.json_option
@options.force_option
@options.settings_options(without=["algo", "save", "encoding", "optimum"])
@click.pass_obj
def command(
    typed: str,
    /,
    algos: tuple[str, ...],
    output: Path | None,
    as_json: bool,
    force: bool,
    **flags: Any,
) -> None:
    """Run several algorithms on the same signal, rank them, and write a page to hear them all.

    \b
    Examples:
      anc-stream compare noise.wav --plant duct
      anc-stream compare alpha-stable --textbook --algo sss --algo r-sss
    """
    changes = without_none(flags)
    gradient_only = any(map(changes.get, ("textbook", "decorrelate", "whiten")))
    algos = algos or tuple(algo for algo in _USUAL if algo != BLOCK_LS or not gradient_only)
    variants = [build(Settings, changes | {"algo": algo}) for algo in algos]

    from anc_stream.files.outputs import Outputs, sweep
    from anc_stream.reports.page import write_page
    from anc_stream.runs.comparison import compare
    from anc_stream.runs.job import make_job
    from anc_stream.runs.single import input_stem
    from anc_stream.sinks import summary

    job = make_job(variants[0])
    output = output or Path(f"{input_stem(job.source)}.compare.html")
    sweep(output.parent)
    with (
        Outputs(force=force, inputs=job.inputs) as outputs,
        tempfile.TemporaryDirectory(prefix="anc-stream-") as scratch,
    ):
        page = outputs.claim(output)
        with console.working("Comparing") as progress:
            comparison = compare(job, variants, Path(scratch), progress)
            warnings = comparison.warnings + write_page(page, comparison.runs, comparison, typed)
    console.warn(warnings)
    if as_json:
        ranking = [
            {
                "algo": run.settings.algo,
                "total_db": run.levels.total_db,
                "settled_db": run.levels.total_settled_db,
                "audible_db": run.levels.audible_db,
                "settled_audible_db": run.levels.settled_audible_db,
                "anr_db": run.levels.anr_db.tolist(),
                "converged_seconds": run.history.convergence,
                "gap_db": comparison.gap(run),
                "settled_gap_db": comparison.settled_gap(run),
                "speed": comparison.speeds[run.settings.algo],
            }
            for run in comparison.runs
        ]
        console.print_json(
            {
                "ranking": ranking,
                "failed": comparison.failures,
                "optimum_db": comparison.optimum_db,
                "settled_optimum_db": comparison.settled_optimum_db,
                "settled_audible_optimum_db": comparison.settled_audible_optimum_db,
                "outputs": [str(output)],
                "warnings": warnings,
            }
        )
        return
    console.print_table(comparison.table())
    if comparison.optimum_db is not None:
        band = " above 20 Hz" if comparison.is_by_ear else ""
        click.echo(
            "\nThe gap is to the best fixed filter, which reaches "
            f"{comparison.ranked_optimum_db:.1f} dB{band} in the second half."
        )
    best = comparison.runs[0]
    if note := summary.idealised_note(best.settings, best.saved.plant):
        click.echo(note)
    click.echo(f"To listen, open {output} in a browser.")
