"""anc-stream identify"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from anc_stream.errors import UsageError, counted
from anc_stream.options import without_none
from anc_stream.runs.settings import Settings
from anc_stream.validation import build

from . import console, options


@click.command("identify", cls=options.Command, short_help="Estimate a secondary path.")
@click.option(
    "--played", metavar="FILE[:VAR]", help="What the loudspeakers played: noise or a sweep."
)
@click.option(
    "--recorded", metavar="FILE[:VAR]", help="What the microphones heard, from the same moment on."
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
    primary noise runs.

    \b
    Examples:
      anc-stream identify --played sweep.wav --recorded mic.wav --taps 512 -o secondary.npz
      anc-stream identify --played rig.mat:noise --recorded rig.mat:mics:2 --rate 8000
      anc-stream identify --plant duct -o estimate.npz
      anc-stream process noise.wav --plant duct --secondary-estimate estimate.npz
    """
    changes = without_none(flags)
    simulation_options = noise or gain is not None or set(changes) - {"seconds", "rate"}
    is_simulation = "plant" in changes and not (played or recorded)
    is_measurement = played and recorded and not simulation_options
    if not (is_simulation or is_measurement):
        raise UsageError("Give either --played and --recorded, or --plant with its options.")
    if output.suffix != ".npz":
        raise UsageError(f"Cannot write {output}: the name must end in .npz.")
    if gain is not None and not 0 < gain < 1e12:
        raise UsageError(f"--gain must be above 0, not {gain:g}.")
    settings = build(Settings, changes)

    from anc_stream.acoustics import identification
    from anc_stream.acoustics.measurement import open_measurement, simulate_measurement
    from anc_stream.dsp.responses import delay
    from anc_stream.files.numpy_files import write_npz
    from anc_stream.files.outputs import Outputs
    from anc_stream.runs.chain import prepare_run
    from anc_stream.runs.job import make_job

    truth = None
    if played and recorded:
        taps = length or identification.DEFAULT_TAPS
        measurement = open_measurement(played, recorded, settings, taps)
    else:
        job = make_job(settings)
        job = job.with_input(noise or f"white:channels={job.plant.references or 1}")
        stream, _ = prepare_run(job)
        assert stream.plant is not None
        measurement = simulate_measurement(stream, stream.plant, gain or 1.0, settings.seed)
        truth = stream.plant.secondary
        taps = length or truth.shape[-1]
    with Outputs(force=force, inputs=measurement.files) as outputs, console.working("Identifying"):
        file = outputs.claim(output)
        found = identification.identify(measurement, taps)
        single = found.paths.shape[:2] == (1, 1)
        write_npz(
            file, secondary_estimate=found.paths[0, 0] if single else found.paths, rate=found.rate
        )

    delays = [[delay(path) for path in row] for row in found.paths]
    error = None if truth is None else identification.relative_error(found.paths, truth)
    console.warn(found.warnings)
    if as_json:
        facts = {"rate": found.rate, "frames": found.frames, "taps": taps, "delay": delays}
        quality = {
            "explained": found.explained.tolist(),
            "error": error,
            "estimate_error": found.uncertainty,
            "drift_ppm": None if measurement.drift is None else 1e6 * measurement.drift,
        }
        console.print_json(facts | quality | {"outputs": [str(output)], "warnings": found.warnings})
        return
    mics, speakers, _ = found.paths.shape
    shape = f"{counted(speakers, 'loudspeaker')} to {counted(mics, 'microphone')}"
    click.echo(
        f"{shape}: {counted(taps, 'tap')} at {found.rate} Hz, "
        f"from {found.frames / found.rate:.1f} s\n"
    )
    rows = [
        [
            f"microphone {index}",
            ", ".join(f"{d} samples ({1000 * d / found.rate:.2f} ms)" for d in row),
            f"{share:.2%}",
        ]
        for index, (row, share) in enumerate(zip(delays, found.explained, strict=True), 1)
    ]
    console.print_table([["", "delay", "explained"], *rows])
    click.echo(f"\nIts own uncertainty is {found.uncertainty:.2%}, in the 2-norm.")
    if measurement.drift is None:
        click.echo(
            "That holds only if one clock played and recorded: a single sweep or a short clip "
            "cannot show a drift.\nWith two devices, play 10 s of noise."
        )
    if error is not None:
        click.echo(f"The error against the true path is {error:.2%}.")
    value = f"{max(found.uncertainty, 1e-4):.2g}"
    click.echo(f"\nUse it with: --secondary-estimate {output} --estimate-error {value}")
