"""The paper's figures and tables, from the recipes in `pipelines/`."""

from __future__ import annotations

import itertools
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

from anc_stream.display.showing import Shown
from anc_stream.display.tables import table_text
from anc_stream.dsp.levels import power_db
from anc_stream.dsp.spectrum import Spectrum
from anc_stream.errors import Overflow, UsageError
from anc_stream.files.outputs import Output, Outputs, make_folder, sweep
from anc_stream.files.seals import BLANK_STAMP
from anc_stream.jobs.recipes import builtin_recipes, load_recipe
from anc_stream.options.declaring import option, option_group, without_none
from anc_stream.options.keywords import File, Parallel, Progress, several, takes
from anc_stream.settings import Settings
from anc_stream.sources import spib
from anc_stream.sources.opening import open_reference
from anc_stream.sources.spec import parse
from anc_stream.streams.stream import Tap
from anc_stream.tools.paper.claims import CLAIMS
from anc_stream.tools.paper.complexity import table_one
from anc_stream.tools.paper.figures import signal_figure, steps_figure
from anc_stream.tools.paper.guests import HEADER, Guests, compares_rules, guest_row
from anc_stream.tools.study.trials.curves import EARLY_AND_STEADY, Curve
from anc_stream.tools.study.trials.diagnostics import write_curves
from anc_stream.tools.study.trials.plots import curves_figure, write_figure
from anc_stream.tools.study.trials.running import Experiment

TABLE_ONE = "table1"
# Each figure's recipe, and whether it shows the ANR, a variant's steps, or the noise itself.
FIGURES = {
    2: ("rho", "anr"), 3: ("white-steps", "anr"), 4: ("white-steps", "SSS"), 5: ("white", "anr"),
    6: ("imperfect", "anr"), 7: ("bursty", "anr"), 8: ("bursty", "SSS"),
    10: ("coloured-steps", "anr"), 11: ("coloured-steps", "AD-SSS"), 12: ("coloured", "anr"),
    13: ("stable-steps", "anr"), 14: ("stable-steps", "R-SSS"), 15: ("stable", "anr"),
    16: ("ehcf", "anr"), 17: ("stable-heavy", "anr"), 18: ("factory-steps", "noise"),
    19: ("factory-steps", "anr"), 20: ("factory", "anr"), 21: ("hammering", "noise"),
    22: ("hammering", "anr"),
}  # fmt: skip


@option_group
class ReproduceOptions(Parallel, Settings):
    only = ("seed", "spib_dir", "params")
    reworded: ClassVar = {"params": "A parameter of --algo."}
    figures: Sequence[str] = field(default=(), kw_only=False)
    output: File | None = option("reproduction", None, "DIR", "The folder for the results.")
    factory: str | None = option(
        None, None, "INPUT", "A factory recording.", unset="spib:factory1 if fetched, or a stand-in"
    )
    hammering: str | None = option(
        None, None, "INPUT", "A hammering recording.", unset="a stand-in"
    )
    algo: Sequence[str] | None = several(  # type: ignore[assignment]
        "NAME|FILE.py", "Add it to the figures that compare step rules."
    )
    trials: int | None = option(None, None, "N", "In place of the paper's number of trials.")


@dataclass(frozen=True)
class Reproduction(Shown):
    claims: list[list[str]]  # with a header
    guests: list[list[str]]  # likewise
    outputs: list[Path]
    warnings: list[str]

    def __str__(self) -> str:
        parts = []
        if claims := self.claims[1:]:
            parts.append(table_text([[row[0], row[-1], row[1]] for row in self.claims], left=3))
            holding = sum(row[-1] == "yes" for row in claims)
            parts.append(f"{holding} of {len(claims)} claims hold; claims.md has the figures.")
        if self.guests[1:]:
            table = table_text(self.guests, left=3)
            parts.append(
                f"The running level in dB, beside the paper's rule:\n{table}\n{EARLY_AND_STEADY}"
            )
        return "\n\n".join(
            [*parts, f"Wrote {len(self.outputs)} files to {self.outputs[0].parent}."]
        )


def _parse_figure_names(names: Sequence[str]) -> tuple[list[int], bool]:
    numbers = set()
    for name in set(names) - {TABLE_ONE}:
        match = re.fullmatch(r"(?:fig)?0*([0-9]{1,2})(?:\.png)?", name.lower())
        if match is None or int(match[1]) not in FIGURES:
            raise UsageError(
                f"There is no figure {name!r} to reproduce. Choose from 2 to 22 and {TABLE_ONE}; "
                "1 and 9 are block diagrams."
            )
        numbers.add(int(match[1]))
    return sorted(numbers if names else FIGURES), not names or TABLE_ONE in names


def _recordings(
    factory: str | None, hammering: str | None, spib_dir: str | None
) -> dict[str, tuple[dict[str, Any], str]]:
    """Return, for each kind of recording, the changes to its recipes and what to say of it."""
    if factory is None and spib.find("factory1", spib_dir):
        factory = "spib:factory1"
    found: dict[str, tuple[dict[str, Any], str]] = {}
    for kind, name in (("factory", factory), ("hammering", hammering)):
        if name is None or parse(name).noise:
            note = f"A synthetic stand-in, not the paper's {kind} recording."
            found[kind] = ({"input": name} if name else {}, note)
        else:
            shown = os.path.basename(name).encode(errors="replace").decode()
            changes = {"input": name, "rate": None, "channels": [1], "spib_dir": spib_dir}
            found[kind] = (changes, f"Recording: {shown}")
    return found


def _markdown(title: str, preface: str, rows: Sequence[Sequence[str]]) -> bytes:
    lines = [
        [cell.replace("|", "\\|") for cell in row]
        for row in (rows[0], ["---"] * len(rows[0]), *rows[1:])
    ]
    table = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return f"<!-- {BLANK_STAMP} -->\n# {title}\n\n{preface}\n\n{table}\n".encode()


def _draw(
    number: int,
    experiment: Experiment,
    curves: list[Curve],
    guests: list[Curve],
    note: str,
    picture: Output,
    data: Output,
) -> None:
    kind = FIGURES[number][1]
    title, arrays = f"Fig. {number}. {experiment.recipe.title.partition(' (')[0]}", {}
    if kind == "noise":
        settings = experiment.recipe.settings
        stream = open_reference(settings.input, settings)
        samples, spectrum = Tap(stream).take(1 << 24), Spectrum(stream.rate, 1)
        spectrum.push(samples)
        title, curves = f"{title.partition(':')[0]}: the signal", []
        frequency = spectrum.frequency
        signal, density = samples[:, 0], power_db(spectrum.density()[:, 0])
        arrays = {"samples": signal, "frequency": frequency, "density_db": density}
        figure = signal_figure(title, signal, frequency, density, note)
    elif kind == "anr":
        robust = [curve for curve in curves if curve.label.startswith("R-")]
        both = len(curves) == 2 * len(robust)
        panels = [curves[: len(robust)], robust] if both else [curves]
        figure = curves_figure(title, [panel + guests for panel in panels], note)
        curves = curves + guests
    else:
        title = f"{title.partition(':')[0]}: the steps of {kind}"
        curves = [curve for curve in curves if curve.label == kind]
        figure = steps_figure(title, curves[0], note)
    write_figure(picture, figure)
    write_curves(data, f"{title}. {note}".strip(), curves, **arrays)


def _claim_rows(number: int, curves: Sequence[Curve], note: str) -> list[list[str]]:
    rows = []
    for claim in (claim for claim in CLAIMS if claim.figure == number):
        verdict = claim.judge({curve.label: curve for curve in curves})
        holds = "yes" if verdict.holds else "no"
        if "nan" in verdict.measured:
            holds = "unknown"
        text = f"{claim.claim}. {note}".strip()
        rows.append([str(number), text, verdict.criterion, verdict.measured, holds])
    return rows


class _Runner:
    def __init__(self, jobs: int | None, progress: Progress, total: int) -> None:
        self._jobs, self._progress, self._total, self._done = jobs, progress, total, 0
        self.warnings: list[str] = []

    def run(self, experiment: Experiment) -> list[Curve]:
        before, self._done = self._done, self._done + len(experiment.cases)
        return experiment.run(
            self._jobs, lambda done, _: self._progress(before + done, self._total)
        )

    def run_guests(self, figure: int, experiments: Sequence[Experiment]) -> list[Curve]:
        curves = []
        for experiment in experiments:
            try:
                curves += self.run(experiment)
            except Overflow as error:
                self.warnings.append(f"In figure {figure}, a curve is left out. {error}")
        return curves


@takes(ReproduceOptions)
def reproduce(call: ReproduceOptions) -> Reproduction:
    """Run the paper's experiments, draw their figures and check its claims."""
    changes, folder = call.shared | without_none({"trials": call.trials}), Path(call.output or "")
    guests = Guests(call.algo or (), changes.pop("params", {}))
    numbers, with_table = _parse_figure_names(call.figures)
    recordings = _recordings(call.factory, call.hammering, changes.get("spib_dir"))
    experiments, notes, added = {}, {}, {}
    for name in dict.fromkeys(FIGURES[number][0] for number in numbers):
        own, notes[name] = recordings.get(name.partition("-")[0], ({}, ""))
        shared = dict(changes)
        if "factory" in name:
            shared.pop("trials", None)  # the paper runs it once, and every trial would be the same
        recipe = load_recipe(str(builtin_recipes()[f"paper-{name}"]), shared | own)
        experiments[name] = Experiment(recipe)
        added[name] = guests.experiments(recipe) if compares_rules(name) else []
    if guests and not any(added.values()):
        rivals = ", ".join(
            str(n) for n, (name, kind) in FIGURES.items() if kind == "anr" and compares_rules(name)
        )
        raise UsageError(f"--algo joins the figures that compare step rules. Name one of {rivals}.")
    everything = [*experiments.values(), *itertools.chain(*added.values())]
    runner = _Runner(
        call.jobs, call.progress, sum(len(experiment.cases) for experiment in everything)
    )
    make_folder(folder)
    sweep(folder)
    claims, results = [["fig.", "claim", "criterion", "measured", "holds"]], {}
    guest_rows = [HEADER]
    inputs = [file for experiment in everything for file in experiment.files]
    with Outputs(force=call.force, inputs=inputs) as outputs:
        files = {
            n: (
                outputs.claim(folder / f"fig{n:02d}.png", "figure", "trials"),
                outputs.claim(folder / f"fig{n:02d}.h5", "diagnostics", "trials"),
            )
            for n in numbers
        }
        claims_file = outputs.claim(folder / "claims.md", "table", "paper") if numbers else None
        table_file = (
            outputs.claim(folder / f"{TABLE_ONE}.md", "table", "paper") if with_table else None
        )
        for number in numbers:
            name = FIGURES[number][0]
            if name not in results:
                results[name] = runner.run(experiments[name])
            joined = runner.run_guests(number, added[name]) if FIGURES[number][1] == "anr" else []
            guest_rows += [guest_row(number, curve, results[name][0]) for curve in joined]
            _draw(number, experiments[name], results[name], joined, notes[name], *files[number])
            claims += _claim_rows(number, results[name], notes[name])
        if claims_file:
            claims_file.write(_markdown("The paper's claims", _CLAIMS_PREFACE, claims))
        if table_file:
            table_file.write(_markdown("Table 1: the cost per sample", _TABLE_PREFACE, table_one()))
    written = [file.path for file in outputs.claimed]
    return Reproduction(claims, guest_rows, written, runner.warnings)


_CLAIMS_PREFACE = """\
ANR is the paper's averaged noise reduction, and the steady state is a run's final sixth.
All runs are in textbook mode. Differences are in dB, paired by trial, ± one standard error; a
negative one means that the first curve is quieter. Where the paper has one trial, the error comes
from the spread over time instead, and is only a guide. VSS1, VSS2, CC and AD are reconstructions:
the paper gives their parameters, but not their formulas."""

_TABLE_PREFACE = """\
The counts are the paper's, with their values for L = 16, M = 5 and K = 4 in brackets. The times
are per sample and trial on one core, with eight trials side by side, and vary from run to run.
The paper claims that SSS stays within FxNLMS's order of magnitude, that is, under 10×."""
