"""Define the command `anc-stream design`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from anc_stream.jobs.settings import Settings
from anc_stream.options.declaring import declared_options
from anc_stream.tools.design.settings import TuneSettings

from . import console, options

_OPTIONS = [
    *(name for name, declared in declared_options(Settings).items() if declared.section == "Input"),
    *("primary", "secondary", "reference_path", "feedback_path", "plant_rate", "latency"),
    *("disturbance", "topology", "weighting"),
]
_REWORDED = {
    "plant_rate": "Of paths that store no rate. The others are resampled to it. [as stored]"
}


@click.command(
    "design",
    cls=options.Command,
    common="--plant --stable-on --topology --sections --chip --output --report",
    short_help="Design biquads that work on many plants.",
)
@click.argument("input", metavar="NOISE")
@click.option(
    "--plant",
    metavar="PLANTS",
    multiple=True,
    help="A plant, a folder of them or a pattern. Repeatable. [the synthetic earbuds]",
)
@click.option(
    "--stable-on",
    metavar="PLANTS",
    multiple=True,
    help="Plants that count for stability only, such as an earbud held shut. Repeatable.",
)
@options.output_option("TUNE.json", "The filters. [STEM.tune.json]")
@click.option("--report", is_flag=True, help="Also write TUNE.html, to listen and look.")
@options.json_option
@options.force_option
@options.settings_options(only=_OPTIONS, reworded=_REWORDED)
@options.settings_options(group=TuneSettings)
@click.pass_obj
def command(
    typed: str, /, output: Path | None, report: bool, as_json: bool, force: bool, **flags: Any
) -> None:
    """Design fixed filters that make a noise quieter on every plant: fits, people or directions.

    The limits on boost and gain are hard, and hold after rounding. `process --tune` simulates the
    result, and `export` writes it for a chip.

    \b
    Examples:
      anc-stream design pink --topology hybrid --report
      anc-stream design noise.wav --plant ears/ --stable-on handled/ --topology hybrid -o tune.json
      anc-stream design noise.wav --plant 'fits/*.mat' --topology feedback --chip bes2300
    """
    from anc_stream.pipeline import input_stem
    from anc_stream.tools.design import command as designing

    with console.working("Designing", milestones=True) as progress:
        brief = designing.make_brief(source := flags.pop("input"), flags)
        output = output or Path(f"{input_stem(source)}.tune.json")
        found = designing.design_brief(brief, output, report, force, progress, typed)
    console.show(found, found.to_dict() if as_json else None)
