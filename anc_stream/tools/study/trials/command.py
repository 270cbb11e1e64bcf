"""`run` carries out a recipe, or repeats a saved run."""

from __future__ import annotations

import os
import textwrap
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from anc_stream.display.showing import Shown, as_json
from anc_stream.display.tables import table_text
from anc_stream.errors import UsageError, counted
from anc_stream.files.outputs import Outputs, sweep
from anc_stream.jobs.job import make_job, split_keywords
from anc_stream.jobs.recipes import load_recipe
from anc_stream.options.declaring import without_none
from anc_stream.options.keywords import takes
from anc_stream.processing import process_job
from anc_stream.repeating import differences, stored_job
from anc_stream.result import Result
from anc_stream.sinks.diagnostics.reading import is_diagnostics, read_run
from anc_stream.tools.study.contenders import customs_of, load_contenders
from anc_stream.tools.study.differences import describe_differences
from anc_stream.tools.study.options import RunOptions
from anc_stream.tools.study.statistics import describe_mean
from anc_stream.tools.study.trials.curves import EARLY_AND_STEADY, Curve
from anc_stream.tools.study.trials.diagnostics import write_curves
from anc_stream.tools.study.trials.running import Experiment

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False)
class Trials(Shown):
    """This is the outcome of a recipe with trials. Printing it gives the command's table.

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
        settings = ((label, curve.settings) for label, curve in self.curves.items())
        parts += filter(None, [textwrap.fill(describe_differences(settings), 100)])
        if self.outputs:
            parts.append(f"Wrote {self.outputs[0]} and {self.outputs[1]}.")
        return "\n\n".join(parts)

    def plot(self) -> Figure:
        """Plot the mean ANR of each variant against time."""
        from anc_stream.tools.study.trials.plots import curves_figure

        return curves_figure(self.title, [list(self.curves.values())])

    def to_dict(self) -> dict[str, Any]:
        """Return what ``--json`` prints."""
        variants = [
            {"label": label, "early_db": each.early_db.mean(), "steady_db": each.steady_db.mean()}
            for label, each in self.curves.items()
        ]
        texts = {"outputs": self.outputs, "warnings": self.warnings}
        return dict(as_json({"trials": self.trials, "variants": variants} | texts))


def _run_trials(experiment: Experiment, call: RunOptions) -> Trials:
    from anc_stream.tools.study.trials.plots import curves_figure, is_figure, write_figure

    title, files = experiment.recipe.title, []
    output = call.path(lambda: f"{experiment.recipe.path.stem}.png")
    with Outputs(force=call.force, inputs=experiment.files) as outputs:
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
        curves = experiment.run(call.jobs, call.progress)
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


def _repeat(path: Path, changes: dict[str, Any], call: RunOptions) -> Result:
    saved, warnings = read_run(path), []
    if saved.own_stages:
        lack = (
            f"{path} had stages of your own, which it cannot hold: {', '.join(saved.own_stages)}."
        )
        if "input" not in changes:
            raise UsageError(f"{lack} To repeat it, run your program again.")
        warnings.append(f"{lack} This run is without them.")
    job = stored_job(saved, changes, customs_of(load_contenders(call.algo)))
    again = process_job(job, call, Path(f"{path.stem}.again.wav"))
    warnings += [*differences(saved, again, changes), *again.warnings]
    return Result(replace(again, warnings=warnings))


@takes(RunOptions)
def run(call: RunOptions) -> Result | Trials:
    """Run a recipe, or repeat a saved run. A recipe with trials or variants gives `Trials`.

    Parameters
    ----------
    recipe
        A TOML file, the name of a built-in recipe, or a run's ``.h5``.
    source, trials
        These and the options of `process` take the place of what it says.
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
    name = os.fspath(call.recipe)
    changes = call.shared | without_none({"input": call.source, "trials": call.trials})
    if is_diagnostics(name):
        return _repeat(Path(name), changes, call)
    (named, in_memory), customs = split_keywords(changes), customs_of(load_contenders(call.algo))
    named |= dict.fromkeys(changes.keys() - named.keys() - {"plant_at"})  # the recipe's are unused
    recipe = load_recipe(name, named, list(customs))
    if recipe.trials is None:
        custom = customs.get(recipe.settings.algo)
        job = make_job(recipe.settings, custom, files=(recipe.path,), **in_memory)
        if job.source is None:
            raise UsageError("The recipe names no input. Give one after it.")
        return Result(process_job(job, call))
    if call.report or any(each.save or each.optimum for each in recipe.variants.values()):
        raise UsageError(f"{name} averages trials, so it has no audio to save, report or optimum.")
    return _run_trials(Experiment(recipe, customs, **in_memory), call)
