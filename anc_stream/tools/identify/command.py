"""`identify` finds the paths from the loudspeakers, from a measurement or in a simulation."""

from __future__ import annotations

import numbers
import os
import shlex
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from numpy.typing import ArrayLike

from anc_stream.acoustics.loading import File
from anc_stream.errors import UsageError
from anc_stream.files.numpy_files import write_paths
from anc_stream.files.outputs import Outputs
from anc_stream.jobs.job import job_from_keywords
from anc_stream.jobs.settings import Settings
from anc_stream.options.declaring import options_among, without_none
from anc_stream.options.validation import build
from anc_stream.streams.plant import Plant
from anc_stream.tools.card.settings import CardSettings, DeviceName, with_device_as_text
from anc_stream.tools.identify import tasks
from anc_stream.tools.identify.result import Identification as Identification
from anc_stream.tools.identify.result import combined


def _identify(task: tasks.Task, output: File | None, report: bool, force: bool) -> Identification:
    with Outputs(force=force, inputs=task.inputs) as outputs:
        file, page = outputs.claim_sole(output, "arrays", "identify"), None
        if file and report:
            page = outputs.claim(file.path.with_suffix(".html"), "page", "identify")
        estimates, flags = task.run(outputs)
        found, options = combined(estimates, is_on_card=task.is_on_card), None
        if file:
            paths = {"secondary_estimate": found.secondary_estimate}
            if found.feedback_estimate is not None:
                paths["feedback_estimate"] = found.feedback_estimate
            if task.is_on_card:  # whose file is a plant as it stands
                paths |= zip(("secondary", "feedback_path"), [*paths.values()], strict=False)
            write_paths(file, paths, found.rate)
            if flags and found.usable:
                options = shlex.join([*flags, "--estimate-error", f"{found.estimate_error:.2g}"])
        if page:
            from anc_stream.tools.identify.page import write_identification

            write_identification(page, found, estimates, task.title, options)
    return replace(found, outputs=[each.path for each in outputs.claimed], _options=options)


def identify(
    played: File | ArrayLike | None = None,
    recorded: File | ArrayLike | None = None,
    *,
    reference: File | ArrayLike | None = None,
    taps: int | None = None,
    rate: int | None = None,
    seconds: float | None = None,
    plant: File | Plant | None = None,
    noise: File | ArrayLike | None = None,
    gain: float | None = None,
    seed: int | None = None,
    plant_rate: int | None = None,
    latency: float | None = None,
    device: DeviceName | None = None,
    loudspeaker_channels: Sequence[int] | None = None,
    error_channels: Sequence[int] | None = None,
    reference_channels: Sequence[int] | None = None,
    limit: float | None = None,
    save: Sequence[str] | None = None,
    output: File | None = None,
    report: bool = False,
    force: bool = False,
) -> Identification:
    """Estimate the secondary path: on a sound card, from your own measurement or in a simulation.

    Parameters
    ----------
    played, recorded
        What the loudspeakers played, and what the error microphones heard from the same moment
        on. Each is a recording or an array, as for `process`.
    reference
        What the reference microphones heard meanwhile, to find the feedback path too.
    taps
        By default as many as the response needs, and at least 1,024. With a `plant`, its own.
    plant
        In place of a measurement: its loudspeakers play white noise with an RMS of `gain` (1),
        while the primary `noise` (white) runs.
    rate, seconds, seed, plant_rate, latency
        As for `process`. The last three need a `plant`, but `plant_rate` serves a `device` too.
    device, loudspeaker_channels, error_channels, reference_channels, limit
        In place of a measurement: a sound card to make one on, as for `live`.
    save
        With a `device`, ``["disturbance"]`` also records the noise at its microphones.
    output
        An ``.npz`` file for the estimates.
    report
        Also write a page beside it.

    Examples
    --------
    >>> identify(plant="duct").estimate_error < 0.1
    True
    """
    on_card = options_among(locals(), CardSettings)
    simulated = without_none(
        {"plant": plant, "seed": seed, "plant_rate": plant_rate, "latency": latency}
    )
    signals = [signal is not None for signal in (played, recorded, reference)]
    is_measurement = all(signals[:2]) and not simulated and noise is None and gain is None
    if device is not None:
        is_whole = not any(signals) and all(x is None for x in (plant, seed, latency, noise, gain))
    else:
        is_whole = is_measurement or (plant is not None and not any(signals))
        is_whole &= not on_card.keys() - {"rate", "seconds", "plant_rate"}
    if not is_whole:
        raise UsageError(
            "Give either --played and --recorded, or --plant or --device with its own options."
        )
    if output is not None and not os.fspath(output).endswith(".npz"):
        raise UsageError(f"Cannot write {output}: the name must end in .npz.")
    if report and output is None:
        raise UsageError("A report is written beside the output, so give an output too.")
    if gain is not None and not 0 < gain < 1e12:
        raise UsageError(f"--gain must be above 0, not {gain:g}.")
    if taps is not None and not (isinstance(taps, numbers.Integral) and taps >= 1):
        raise UsageError(f"taps must be a whole number from 1, not {taps!r}.")
    file, options = str(Path(output or "")), without_none({"rate": rate, "seconds": seconds})
    if device is not None:
        from anc_stream.tools.identify.on_card import card_task

        task = card_task(build(CardSettings, with_device_as_text(on_card)), taps, output)
    elif is_measurement:
        settings = build(Settings, options)
        task = tasks.recorded_task(played, recorded, reference, settings, taps, file)
    else:
        job = job_from_keywords(noise, options | simulated)
        task = tasks.simulated_task(job, simulated, gain or 1.0, taps, file)
    return _identify(task, output, report, force)
