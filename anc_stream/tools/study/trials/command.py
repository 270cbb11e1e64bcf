"""`run`: a recipe, or a saved run again."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from numpy.typing import ArrayLike

from anc_stream.acoustics.loading import File
from anc_stream.errors import UsageError, counted
from anc_stream.files.outputs import Outputs, sweep
from anc_stream.jobs.job import make_job, split_keywords
from anc_stream.jobs.keywords import SavingOptions, check_keywords
from anc_stream.jobs.recipes import load_recipe
from anc_stream.jobs.stored import stored_job
from anc_stream.options.declaring import without_none
from anc_stream.pipeline import Progress, default_output, no_progress
from anc_stream.processing import process_job
from anc_stream.result import Result
from anc_stream.sinks.diagnostics.reading import is_diagnostics, read_run
from anc_stream.sinks.showing import Shown
from anc_stream.sinks.tables import table_text
from anc_stream.tools.study.contenders import Algorithms, customs_of, load_contenders
from anc_stream.tools.study.trials.curves import EARLY_AND_STEADY, Curve, describe_mean
from anc_stream.tools.study.trials.diagnostics import write_curves
from anc_stream.tools.study.trials.running import Experiment

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False)
class Trials(Shown):
    """The outcome of a recipe with trials. Printing it gives the command's table.

    Attributes
    ----------
    curves
        By the variant's label. Each has, for every ``frame``, the mean ``anr_db``, its standard
        error ``anr_error_db`` and the mean ``step_size``; and for every trial, its ``early_db``
        at sample 500 and its ``steady_db`` over the last sixth.
    """

    title: str
    trials: int
    curves: dict[str, Curve] = field(repr=False)
    outputs: list[Path]
    warnings: list[str]

    def __str__(self) -> str:
        rows = [
            [label, describe_mean(curve.early_db), describe_mean(curve.steady_db)]
            for label, curve in self.curves.items()
        ]
        parts = [f"{self.title}: the running level in dB, over {counted(self.trials, 'trial')}"]
        parts += [table_text([["", "early", "steady state"], *rows]), EARLY_AND_STEADY]
        if self.outputs:
            parts.append(f"Wrote {self.outputs[0]} and {self.outputs[1]}.")
        return "\n\n".join(parts)

    def plot(self) -> Figure:
        """The mean ANR of each variant against time."""
        from anc_stream.sinks.page.figures import curves_figure

        return curves_figure(self.title, [list(self.curves.values())])


def as_json(result: Trials) -> dict[str, Any]:
    variants = [
        {
            "label": label,
            "early_db": float(curve.early_db.mean()),
            "steady_db": float(curve.steady_db.mean()),
        }
        for label, curve in result.curves.items()
    ]
    return {
        "trials": result.trials,
        "variants": variants,
        "outputs": list(map(str, result.outputs)),
        "warnings": result.warnings,
    }


def _run_trials(
    experiment: Experiment, output: Path | None, jobs: int | None, force: bool, progress: Progress
) -> Trials:
    from anc_stream.sinks.page.figures import curves_figure, is_figure, write_figure

    title, files = experiment.recipe.title, []
    with Outputs(force=force, inputs=experiment.files) as outputs:
        if output and not is_figure(output) and output.suffix.lower() != ".h5":
            raise UsageError(
                f"Cannot write {output}: trials give a plot and its data, so end it in .png, "
                ".pdf or .svg."
            )
        if output:
            sweep(output.parent)
            plot = output if is_figure(output) else output.with_suffix(".png")
            files = [
                outputs.claim(plot, "figure", "trials"),
                outputs.claim(output.with_suffix(".h5"), "diagnostics", "trials"),
            ]
        curves = experiment.run(jobs, lambda done: progress(done, experiment.work))
        warnings = experiment.warnings
        if files:
            write_curves(files[1], title, curves)
            warnings += write_figure(files[0], curves_figure(title, [curves]))
    return Trials(
        title=title,
        trials=experiment.trials,
        curves={curve.label: curve for curve in curves},
        outputs=[file.path for file in files],
        warnings=warnings,
    )


def run_recipe(
    name: str,
    algo: Algorithms | None,
    changes: Mapping[str, Any],
    *,
    output: Path | None,
    always_saves: bool,
    report: bool,
    force: bool,
    jobs: int | None,
    progress: Progress = no_progress,
) -> Result | Trials:
    """The `changes` may include the input and `trials`. It `always_saves` for the command."""
    changes, contenders = without_none(changes), load_contenders(algo)
    if is_diagnostics(name):
        job = stored_job(read_run(Path(name)), changes, contenders)
        usual = Path(f"{Path(name).stem}.again.wav") if always_saves else None
        return process_job(job, output or usual, report, force, progress)
    named, in_memory = split_keywords(changes)
    named |= dict.fromkeys(changes.keys() - named.keys() - {"plant_at"})  # the recipe's are unused
    recipe = load_recipe(name, named, [each.algo for each in contenders])
    customs = customs_of(contenders)
    if recipe.trials is None:
        custom = customs.get(recipe.settings.algo)
        job = make_job(recipe.settings, custom, files=(recipe.path,), **in_memory)
        if job.source is None:
            raise UsageError("The recipe names no input. Give one after it.")
        usual = default_output(job) if always_saves else None
        return process_job(job, output or usual, report, force, progress)
    if report or any(settings.save or settings.optimum for settings in recipe.variants.values()):
        raise UsageError(f"{name} averages trials, so it has no audio to save, report or optimum.")
    usual = Path(f"{recipe.path.stem}.png") if always_saves else None
    experiment = Experiment(recipe, customs, **in_memory)
    return _run_trials(experiment, output or usual, jobs, force, progress)


def run(
    recipe: File,
    source: File | ArrayLike | None = None,
    *,
    algo: Algorithms | None = None,
    trials: int | None = None,
    output: File | None = None,
    report: bool = False,
    force: bool = False,
    jobs: int | None = None,
    **options: Unpack[SavingOptions],
) -> Result | Trials:
    """Run a recipe, or repeat a saved run. A recipe with trials or variants gives `Trials`.

    Parameters
    ----------
    recipe
        A TOML file, the name of a built-in recipe, or a run's ``.h5``.
    source, trials, **options
        They take the place of what it says, and are as for `process`.
    algo
        Likewise. Code that the recipe names runs only if it is named here too.
    output
        As for `process`, or for trials a ``.png``, ``.pdf`` or ``.svg``.
        Without one, nothing is written.
    jobs
        Threads for the trials; by default one per core.

    Examples
    --------
    >>> list(run("paper-white", trials=2).curves)
    ['SSS', 'VSS1', 'VSS2', 'CC']
    """
    check_keywords(options, SavingOptions, "algo", "trials")
    return run_recipe(
        os.fspath(recipe),
        algo,
        {"input": source, "trials": trials, **options},
        output=None if output is None else Path(output),
        always_saves=False,
        report=report,
        force=force,
        jobs=jobs,
    )
