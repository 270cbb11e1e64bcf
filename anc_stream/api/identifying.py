"""`identify`: the paths from the loudspeakers, from a measurement or in a simulation."""

from __future__ import annotations

import numbers
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from anc_stream.acoustics.loading import File
from anc_stream.api.showing import Shown
from anc_stream.arrays import Array
from anc_stream.dsp.responses import delay
from anc_stream.errors import UsageError, counted
from anc_stream.options.declaring import without_none
from anc_stream.options.validation import build
from anc_stream.runs import identifying
from anc_stream.runs.identifying import FEEDBACK, SECONDARY, Estimate
from anc_stream.runs.job import job_from_keywords
from anc_stream.runs.settings import Settings
from anc_stream.sinks.tables import table_text
from anc_stream.streams.plant import Plant


@dataclass(frozen=True, kw_only=True, eq=False)
class Identification(Shown):
    """The outcome of `identify`. Printing it gives the command's summary.

    Attributes
    ----------
    secondary_estimate, feedback_estimate
        ``(microphones, loudspeakers, taps)``, at `rate`. The second is None without a reference.
    estimate_error
        Their likely error, as a share in the 2-norm, for the option of that name.
    """

    rate: int
    secondary_estimate: Array = field(repr=False)
    feedback_estimate: Array | None = field(repr=False)
    estimate_error: float
    outputs: list[Path]
    warnings: list[str]
    _estimates: dict[str, Estimate] = field(repr=False)

    def __str__(self) -> str:
        parts = [_describe(self._estimates[SECONDARY], "microphone")]
        if FEEDBACK in self._estimates:
            parts.append(f"The feedback path\n{_describe(self._estimates[FEEDBACK], 'reference')}")
        if self._estimates[SECONDARY].drift is None:
            parts[-1] += (
                "\nThat holds only if one clock played and recorded: "
                "a single sweep or a short clip cannot show a drift.\n"
                "With two devices, play 10 s of noise."
            )
        for file in self.outputs:
            paths = " ".join(f"--{role.replace('_', '-')} {file}" for role in self._estimates)
            parts.append(f"Use it with: {paths} --estimate-error {self.estimate_error:.2g}")
        return "\n\n".join(parts)


def _delays(estimate: Estimate) -> list[list[int]]:
    return [[delay(path) for path in row] for row in estimate.found.paths]


def _describe(estimate: Estimate, noun: str) -> str:
    found = estimate.found
    mics, speakers, taps = found.paths.shape
    rows = [["", "delay", "explained"]]
    for index, (row, share) in enumerate(zip(_delays(estimate), found.explained, strict=True), 1):
        delays = ", ".join(f"{d} samples ({1000 * d / found.rate:.2f} ms)" for d in row)
        rows.append([f"{noun} {index}", delays, f"{share:.2%}"])
    lines = [
        f"{counted(speakers, 'loudspeaker')} to {counted(mics, noun)}: "
        f"{counted(taps, 'tap')} at {found.rate} Hz, from {found.frames / found.rate:.1f} s",
        f"\n{table_text(rows)}\n",
    ]
    if estimate.error is not None:
        lines.append(f"The error against the true path is {estimate.error:.2%}.")
    return "\n".join([*lines, f"Its own uncertainty is {found.uncertainty:.2%}, in the 2-norm."])


def _estimate_as_json(estimate: Estimate) -> dict[str, Any]:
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


def as_json(result: Identification) -> dict[str, Any]:
    feedback = result._estimates.get(FEEDBACK)
    return _estimate_as_json(result._estimates[SECONDARY]) | {
        "feedback": feedback and _estimate_as_json(feedback),
        "outputs": list(map(str, result.outputs)),
        "warnings": result.warnings,
    }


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
    output: File | None = None,
    force: bool = False,
) -> Identification:
    """Estimate the secondary path, from your own measurement or in a simulation.

    Parameters
    ----------
    played, recorded
        What the loudspeakers played, and what the error microphones heard from the same moment
        on. Each is a recording or an array, as for `process`.
    reference
        What the reference microphones heard meanwhile, to find the feedback path too.
    taps
        By default 1,024, or with a `plant` the true length.
    plant
        In place of a measurement: its loudspeakers play white noise with an RMS of `gain` (1),
        while the primary `noise` (white) runs.
    rate, seconds, seed, plant_rate, latency
        As for `process`. The last three need a `plant`.
    output
        An ``.npz`` file for the estimates.

    Examples
    --------
    >>> identify(plant="duct").estimate_error < 0.1
    True
    """
    simulated = without_none(
        {"plant": plant, "seed": seed, "plant_rate": plant_rate, "latency": latency}
    )
    signals = [signal is not None for signal in (played, recorded, reference)]
    is_measurement = all(signals[:2]) and not simulated and noise is None and gain is None
    if not (is_measurement or (plant is not None and not any(signals))):
        raise UsageError("Give either --played and --recorded, or --plant with its options.")
    if output is not None and not os.fspath(output).endswith(".npz"):
        raise UsageError(f"Cannot write {output}: the name must end in .npz.")
    if gain is not None and not 0 < gain < 1e12:
        raise UsageError(f"--gain must be above 0, not {gain:g}.")
    if taps is not None and not (isinstance(taps, numbers.Integral) and taps >= 1):
        raise UsageError(f"taps must be a whole number from 1, not {taps!r}.")
    options = without_none({"rate": rate, "seconds": seconds})
    if is_measurement:
        settings = build(Settings, options)
        tasks = identifying.measured_tasks(played, recorded, reference, settings, taps)
    else:
        job = job_from_keywords(noise, options | simulated)
        tasks = identifying.simulated_tasks(job, gain or 1.0, taps)
    estimates = identifying.identify_paths(tasks, None if output is None else Path(output), force)
    return Identification(
        rate=estimates[SECONDARY].found.rate,
        secondary_estimate=estimates[SECONDARY].found.paths,
        feedback_estimate=estimates[FEEDBACK].found.paths if FEEDBACK in estimates else None,
        estimate_error=max(1e-4, *(float(each.found.uncertainty) for each in estimates.values())),
        outputs=[] if output is None else [Path(output)],
        warnings=identifying.identification_warnings(estimates),
        _estimates=estimates,
    )
