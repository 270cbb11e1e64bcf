"""anc-stream run"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from anc_stream.errors import UsageError, counted
from anc_stream.options import without_none

from . import console, options
from .process import run_job

if TYPE_CHECKING:
    from anc_stream.runs.recipes import Recipe


@click.command("run", cls=options.Command, short_help="Run a recipe, or repeat a saved run.")
@click.argument("recipe")
@click.argument("input", required=False)
@options.output_option("OUT", "OUT.wav for one run, or OUT.png for trials; OUT.h5 goes beside it.")
@options.trials_option
@options.jobs_option
@options.report_option
@options.json_option
@options.force_option
@options.settings_options()
def command(
    recipe: str,
    output: Path | None,
    jobs: int | None,
    report: bool,
    as_json: bool,
    force: bool,
    **flags: Any,
) -> None:
    """Run a recipe, or repeat the run that wrote a diagnostics file.

    RECIPE is a TOML file, a built-in recipe (see `anc-stream list`) or RUN.h5. INPUT and any
    options take the place of what it says.

    \b
    Examples:
      anc-stream run duct-fan --report
      anc-stream run headphone my-commute.wav
      anc-stream run paper-white --trials 20
      anc-stream run noise.r-sss.h5 --taps 64
    """
    from anc_stream.runs.job import make_job
    from anc_stream.runs.recipes import load_recipe
    from anc_stream.runs.stored import stored_job
    from anc_stream.sinks.diagnostics.reading import is_diagnostics, read_run

    changes = without_none(flags)
    if is_diagnostics(recipe):
        output = output or Path(f"{Path(recipe).stem}.again.wav")
        run_job(stored_job(read_run(Path(recipe)), changes), output, report, as_json, force)
    elif (loaded := load_recipe(recipe, changes)).trials is None:
        run_job(make_job(loaded.settings, files=(loaded.path,)), output, report, as_json, force)
    elif report or any(settings.save or settings.optimum for settings in loaded.variants.values()):
        raise UsageError(
            f"{recipe} averages trials, so it has no audio to save, report or optimum."
        )
    else:
        _run_trials(loaded, output or Path(f"{loaded.path.stem}.png"), jobs, as_json, force)


def _run_trials(recipe: Recipe, output: Path, jobs: int | None, as_json: bool, force: bool) -> None:
    from anc_stream.analysis.curves import describe_mean
    from anc_stream.files.outputs import Outputs, sweep
    from anc_stream.reports.figures import curves_figure, write_png
    from anc_stream.runs.trials import Experiment
    from anc_stream.sinks.diagnostics.curves import write_curves

    if output.suffix.lower() not in (".png", ".h5"):
        raise UsageError(
            f"Cannot write {output}: trials give a plot and its data, so end it in .png."
        )
    experiment = Experiment(recipe)
    sweep(output.parent)
    with Outputs(force=force, inputs=experiment.files) as outputs:
        picture, data = (outputs.claim(output.with_suffix(suffix)) for suffix in (".png", ".h5"))
        with console.working("Trials") as progress:
            curves = experiment.run(jobs, lambda done: progress(done, experiment.work))
        write_curves(data, recipe.title, curves)
        warnings = experiment.warnings + write_png(picture, curves_figure(recipe.title, [curves]))
    console.warn(warnings)
    if as_json:
        variants = [
            {
                "label": curve.label,
                "early_db": float(curve.early_db.mean()),
                "steady_db": float(curve.steady_db.mean()),
            }
            for curve in curves
        ]
        console.print_json(
            {
                "trials": experiment.trials,
                "variants": variants,
                "outputs": [str(picture.path), str(data.path)],
                "warnings": warnings,
            }
        )
        return
    click.echo(f"{recipe.title}: mean ANR in dB over {counted(experiment.trials, 'trial')}\n")
    rows = [
        [curve.label, describe_mean(curve.early_db), describe_mean(curve.steady_db)]
        for curve in curves
    ]
    console.print_table([["", "sample 500", "last sixth"], *rows])
    click.echo(f"\nWrote {picture.path} and {data.path}.")
