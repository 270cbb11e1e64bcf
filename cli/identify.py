"""anc-stream identify"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from anc_stream.errors import UsageError, counted
from anc_stream.options import without_none
from anc_stream.runs.settings import Settings
from anc_stream.validation import build

from . import console, options

if TYPE_CHECKING:
    from anc_stream.runs.identifying import Estimate


@click.command(
    "identify", cls=options.Command, short_help="Estimate the paths from the loudspeakers."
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
    "length",
    type=click.IntRange(1),
    metavar="N",
    help="[1024; with --plant, the true length]",
)
@options.output_option(
    "FILE.npz", "For --secondary-estimate. [secondary.npz]", default="secondary.npz"
)
@options.json_option
@options.force_option
@options.settings_options(only=["seconds", "rate", "seed", "plant", "plant_rate", "latency"])
def command(
    played: str | None,
    recorded: str | None,
    reference: str | None,
    noise: str | None,
    gain: float | None,
    length: int | None,
    output: Path,
    as_json: bool,
    force: bool,
    **flags: Any,
) -> None:
    """Estimate the secondary path, from your own measurement or in a simulation.

    With --plant, Eriksson's method is simulated: the loudspeakers play white noise while the
    primary noise runs. If that plant has a feedback path, it is estimated too.

    \b
    Examples:
      anc-stream identify --played sweep.wav --recorded mic.wav --taps 512 -o secondary.npz
      anc-stream identify --played rig.mat:noise --recorded rig.mat:mics:2 --rate 8000
      anc-stream identify --played noise.wav --recorded mics.wav:2 --reference mics.wav:1
      anc-stream identify --plant duct -o estimate.npz
      anc-stream process noise.wav --plant duct --secondary-estimate estimate.npz
    """
    changes = without_none(flags)
    simulation_options = noise or gain is not None or set(changes) - {"seconds", "rate"}
    is_simulation = "plant" in changes and not (played or recorded or reference)
    is_measurement = played and recorded and not simulation_options
    if not (is_simulation or is_measurement):
        raise UsageError("Give either --played and --recorded, or --plant with its options.")
    if output.suffix != ".npz":
        raise UsageError(f"Cannot write {output}: the name must end in .npz.")
    if gain is not None and not 0 < gain < 1e12:
        raise UsageError(f"--gain must be above 0, not {gain:g}.")
    settings = build(Settings, changes)

    from anc_stream.runs import identifying

    if played and recorded:
        tasks = identifying.measured_tasks(played, recorded, reference, settings, length)
    else:
        tasks = identifying.simulated_tasks(settings, noise, gain or 1.0, length)
    with console.working("Identifying"):
        estimates = identifying.identify_paths(tasks, output, force)
    warnings = identifying.identification_warnings(estimates)
    secondary, feedback = estimates[identifying.SECONDARY], estimates.get(identifying.FEEDBACK)
    console.warn(warnings)
    if as_json:
        facts = _as_json(secondary) | {"feedback": feedback and _as_json(feedback)}
        console.print_json(facts | {"outputs": [str(output)], "warnings": warnings})
        return
    _print_estimate(secondary, "microphone")
    if feedback:
        click.echo("\nThe feedback path")
        _print_estimate(feedback, "reference")
    if secondary.drift is None:
        click.echo(
            "That holds only if one clock played and recorded: a single sweep or a short clip "
            "cannot show a drift.\nWith two devices, play 10 s of noise."
        )
    paths = " ".join(f"--{role.replace('_', '-')} {output}" for role in estimates)
    error = max(1e-4, *(each.found.uncertainty for each in estimates.values()))
    click.echo(f"\nUse it with: {paths} --estimate-error {error:.2g}")


def _delays(estimate: Estimate) -> list[list[int]]:
    from anc_stream.dsp.responses import delay

    return [[delay(path) for path in row] for row in estimate.found.paths]


def _as_json(estimate: Estimate) -> dict[str, Any]:
    found = estimate.found
    return {
        "rate": found.rate,
        "frames": found.frames,
        "taps": found.paths.shape[-1],
        "delay": _delays(estimate),
        "explained": found.explained.tolist(),
        "error": estimate.error,
        "estimate_error": found.uncertainty,
        "drift_ppm": None if estimate.drift is None else 1e6 * estimate.drift,
    }


def _print_estimate(estimate: Estimate, noun: str) -> None:
    found = estimate.found
    mics, speakers, taps = found.paths.shape
    click.echo(
        f"{counted(speakers, 'loudspeaker')} to {counted(mics, noun)}: "
        f"{counted(taps, 'tap')} at {found.rate} Hz, from {found.frames / found.rate:.1f} s\n"
    )
    rows = [
        [
            f"{noun} {index}",
            ", ".join(f"{d} samples ({1000 * d / found.rate:.2f} ms)" for d in row),
            f"{share:.2%}",
        ]
        for index, (row, share) in enumerate(
            zip(_delays(estimate), found.explained, strict=True), 1
        )
    ]
    console.print_table([["", "delay", "explained"], *rows])
    click.echo()
    if estimate.error is not None:
        click.echo(f"The error against the true path is {estimate.error:.2%}.")
    click.echo(f"Its own uncertainty is {found.uncertainty:.2%}, in the 2-norm.")
