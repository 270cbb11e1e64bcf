"""`identify`: the paths from the loudspeakers, from a measurement or in a simulation."""

from __future__ import annotations

import numbers
import os
import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from anc_stream.acoustics.loading import File
from anc_stream.arrays import Array
from anc_stream.errors import UsageError
from anc_stream.files.names import short_name
from anc_stream.files.numpy_files import write_paths
from anc_stream.files.outputs import Outputs
from anc_stream.jobs.job import job_from_keywords
from anc_stream.jobs.settings import Settings
from anc_stream.options.declaring import options_among, without_none
from anc_stream.options.validation import build
from anc_stream.sinks.showing import Shown
from anc_stream.streams.plant import Plant
from anc_stream.tools.card.settings import CardSettings, DeviceName, with_device_as_text
from anc_stream.tools.identify import tasks as identifying
from anc_stream.tools.identify import wording as words
from anc_stream.tools.identify.tasks import Task
from anc_stream.tools.identify.wording import FEEDBACK, SECONDARY, Estimates


@dataclass(frozen=True, kw_only=True, eq=False)
class Identification(Shown):
    """The outcome of `identify`. Printing it gives the command's summary.

    Attributes
    ----------
    secondary_estimate, feedback_estimate
        ``(microphones, loudspeakers, taps)``, at `rate`. The second is None without a reference.
    estimate_error
        Their likely RMS error over their RMS, for the option of that name. It leaves out a
        feedback path that is not fit to use.
    usable
        False if the secondary estimate is not fit to use. The warnings say why.
    round_trip_ms
        Of a `device`, from its output to the error microphones.
    """

    rate: int
    secondary_estimate: Array = field(repr=False)
    feedback_estimate: Array | None = field(repr=False)
    estimate_error: float
    usable: bool
    round_trip_ms: float | None
    outputs: list[Path]
    warnings: list[str]
    _estimates: Estimates = field(repr=False)
    _summary: str = field(repr=False)

    def __str__(self) -> str:
        return self._summary


def as_json(result: Identification) -> dict[str, Any]:
    secondary, feedback = (
        words.estimates_as_json(words.of_role(result._estimates, role))
        for role in (SECONDARY, FEEDBACK)
    )
    return (secondary or {}) | {
        "feedback": feedback,
        "round_trip_ms": result.round_trip_ms,
        "outputs": list(map(str, result.outputs)),
        "warnings": result.warnings,
    }


@dataclass(frozen=True)
class _Found:
    estimates: Estimates
    paths: dict[str, Array]  # as the file has them
    title: str
    options: str | None  # that use that file
    notes: list[str] = field(default_factory=list)


def _from_tasks(tasks: dict[str, Task], title: str, plant: list[str], file: Path | None) -> _Found:
    estimates = identifying.identify_paths(tasks)
    paths = {each.role: each.found.paths for each in estimates}
    return _Found(
        estimates, paths, title, words.options_for(estimates, file, plant) if file else None
    )


def _from_card(
    settings: CardSettings, taps: int | None, outputs: Outputs, file: Path | None
) -> _Found:
    """Measure on a card. Its file is a plant as it stands."""
    from anc_stream.tools.identify.on_card import identify_on_card

    name, estimates, recordings = identify_on_card(settings, taps, outputs, file)
    secondary, back = (words.paths_of(estimates, role) for role in (SECONDARY, FEEDBACK))
    assert secondary is not None
    paths = dict.fromkeys(("secondary", SECONDARY), secondary)
    paths |= {} if back is None else dict.fromkeys(("feedback_path", FEEDBACK), back)
    options = None
    if file and words.are_usable(estimates):
        flags = ["--secondary", str(file), *(["--feedback-path", str(file)] * (back is not None))]
        flags += ["--estimate-error", f"{words.estimate_error(estimates):.2g}"]
        if len(recordings) > 1:
            flags = [str(recordings[1]), "--disturbance", str(recordings[0]), *flags]
        elif recordings:
            flags = [str(recordings[0]), "--topology", "feedback", *flags]
        options = shlex.join(flags)
    return _Found(estimates, paths, name, options, words.round_trip_lines(estimates))


def _identify(
    find: Callable[[Outputs], _Found],
    inputs: list[Path | int],
    output: Path | None,
    report: bool,
    force: bool,
) -> Identification:
    with Outputs(force=force, inputs=inputs) as outputs:
        file = outputs.claim_sole(output, "arrays", "identify")
        page = (
            outputs.claim(file.path.with_suffix(".html"), "page", "identify")
            if file and report
            else None
        )
        found = find(outputs)
        estimates, rate = found.estimates, found.estimates[0].found.rate
        if file:
            write_paths(file, found.paths, rate)
        if page:
            from anc_stream.tools.identify.page import write_identification

            write_identification(page, estimates, found.title, found.options, found.notes)
    written = [each.path for each in outputs.claimed]
    return Identification(
        rate=rate,
        secondary_estimate=found.paths[SECONDARY],
        feedback_estimate=found.paths.get(FEEDBACK),
        estimate_error=words.estimate_error(estimates),
        usable=words.are_usable(estimates),
        round_trip_ms=1000 * words.round_trip(estimates) if found.notes else None,
        outputs=written,
        warnings=words.all_warnings(estimates),
        _estimates=estimates,
        _summary=words.summary(estimates, found.options, found.notes, written[1:]),
    )


def _plant_options(simulated: dict[str, Any]) -> list[str]:
    """The flags that give a run the same plant."""
    named = {key: simulated.get(key) for key in ("plant", "plant_rate", "latency")}
    return [
        word
        for key, value in named.items()
        if value is not None and not isinstance(value, Plant)
        for word in (f"--{key.replace('_', '-')}", str(value))
    ]


def _title(source: object) -> str:
    is_named = isinstance(source, str | os.PathLike)
    return short_name(str(source)) if is_named else "arrays"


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
    file = None if output is None else Path(output)
    if device is not None:
        card = build(CardSettings, with_device_as_text(on_card))
        return _identify(lambda own: _from_card(card, taps, own, file), [], file, report, force)
    options = without_none({"rate": rate, "seconds": seconds})
    if is_measurement:
        settings = build(Settings, options)
        tasks = identifying.measured_tasks(played, recorded, reference, settings, taps)
    else:
        job = job_from_keywords(noise, options | simulated)
        tasks = identifying.simulated_tasks(job, gain or 1.0, taps)
    title, flags = _title(recorded if is_measurement else plant), _plant_options(simulated)
    inputs = [each for task in tasks.values() for each in task.files]
    return _identify(lambda _: _from_tasks(tasks, title, flags, file), inputs, file, report, force)
