"""`identify` finds the paths from the loudspeakers, from a measurement or in a simulation."""

import numbers
import shlex
from dataclasses import replace
from pathlib import Path

from anc_stream.errors import UsageError
from anc_stream.files.numpy_files import write_paths
from anc_stream.files.outputs import Outputs
from anc_stream.jobs.job import job_from_keywords
from anc_stream.options.declaring import options_among
from anc_stream.options.keywords import takes
from anc_stream.options.validation import build
from anc_stream.settings import Settings
from anc_stream.tools.card.settings import CardSettings, with_device_as_text
from anc_stream.tools.identify import tasks
from anc_stream.tools.identify.result import Identification, combined
from anc_stream.tools.identify.settings import IdentifyOptions


def _identify(
    task: tasks.Task, output: Path | None, report: Path | None, force: bool
) -> Identification:
    with Outputs(force=force, inputs=task.inputs) as outputs:
        file = outputs.claim_sole(output, "arrays", "identify")
        page = report and outputs.claim(report, "page", "identify")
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


@takes(IdentifyOptions)
def identify(call: IdentifyOptions) -> Identification:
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
    given, output, gain, taps = (
        call.shared,
        call.path(lambda: "secondary.npz"),
        call.gain,
        call.taps,
    )
    on_card = options_among(given, CardSettings)
    simulated = {k: v for k, v in given.items() if k in ("plant", "seed", "plant_rate", "latency")}
    signals = [signal is not None for signal in (call.played, call.recorded, call.reference)]
    has_excitation = call.noise is not None or gain is not None
    is_measurement = all(signals[:2]) and not (simulated or has_excitation)
    if "device" in given:
        is_whole = not (any(signals) or has_excitation or given.keys() - on_card.keys())
    else:
        is_whole = is_measurement or ("plant" in given and not any(signals))
        is_whole &= not on_card.keys() - {"rate", "seconds", "plant_rate"}
    if not is_whole:
        raise UsageError(
            "Give either --played and --recorded, or --plant or --device with its own options."
        )
    if output is not None and output.suffix != ".npz":
        raise UsageError(f"Cannot write {output}: the name must end in .npz.")
    report = call.page_beside(output)
    if gain is not None and not 0 < gain < 1e12:
        raise UsageError(f"--gain must be above 0, not {gain:g}.")
    if taps is not None and not (isinstance(taps, numbers.Integral) and taps >= 1):
        raise UsageError(f"taps must be a whole number from 1, not {taps!r}.")
    file = str(output or "")
    if "device" in given:
        from anc_stream.tools.identify.on_card import card_task

        task = card_task(build(CardSettings, with_device_as_text(on_card)), taps, output)
    elif is_measurement:
        recordings = call.played, call.recorded, call.reference
        task = tasks.recorded_task(*recordings, build(Settings, given), taps, file)
    else:
        job = job_from_keywords(call.noise, given)
        task = tasks.simulated_task(job, simulated, gain or 1.0, taps, file)
    return _identify(task, output, report, call.force)
