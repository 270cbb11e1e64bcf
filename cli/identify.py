"""Define the command `anc-stream identify`."""

from __future__ import annotations

from typing import Any

import click

from anc_stream.tools.card.settings import CardSettings

from . import console, options


@click.command(
    "identify",
    cls=options.Command,
    common="--device --played --recorded --output --report",
    short_help="Estimate the paths from the loudspeakers.",
)
@click.option(
    "--played", metavar="FILE[:VAR]", help="What the loudspeakers played: noise or a sweep."
)
@click.option(
    "--recorded",
    metavar="FILE[:VAR]",
    help="What the error microphones heard, from the same moment on.",
)
@click.option(
    "--reference",
    metavar="FILE[:VAR]",
    help="What the reference microphones heard meanwhile, to find the feedback path too.",
)
@click.option(
    "--noise", metavar="INPUT", help="With --plant: the primary noise that runs meanwhile. [white]"
)
@click.option(
    "--gain", type=float, metavar="RMS", help="With --plant: of the injected white noise. [1]"
)
@click.option(
    "--taps",
    type=click.IntRange(1),
    metavar="N",
    help="[as many as the response needs, from 1024; with --plant, its own]",
)
@options.output_option("FILE.npz", "For --secondary. [secondary.npz]", default="secondary.npz")
@click.option("--report", is_flag=True, help="Also write a page with plots, beside the output.")
@options.json_option
@options.force_option
@options.settings_options(group=CardSettings, without=["rate", "plant_rate", "seconds"])
@options.settings_options(only=["seconds", "rate", "seed", "plant", "plant_rate", "latency"])
def command(as_json: bool, **flags: Any) -> None:
    """Estimate the secondary path, on a sound card, from your own measurement or in a simulation.

    With --device it plays noise, as quietly as it can, and records. Do not wear the headphones.

    With --plant, Eriksson's method is simulated: the loudspeakers play white noise while the
    primary noise runs. If that plant has a feedback path, it is estimated too.

    \b
    Examples:
      anc-stream identify --device USB --save disturbance --report
      anc-stream identify --played noise.wav --recorded mic.wav -o secondary.npz --report
      anc-stream identify --played rig.mat:noise --recorded rig.mat:mics:2 --rate 8000
      anc-stream identify --played noise.wav --recorded mics.wav:2 --reference mics.wav:1
      anc-stream identify --plant duct -o estimate.npz
      anc-stream process noise.wav --plant duct --secondary-estimate estimate.npz
    """
    from anc_stream.tools.identify import command as identifying

    with console.working("Identifying"):
        found = identifying.identify(**flags)
    console.show(found, found.to_dict() if as_json else None)
