"""The paths stage: what the error microphones hear while control is off."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from anc_stream import limits
from anc_stream.acoustics.latency import latency_frames, lateness_warnings, with_latency
from anc_stream.acoustics.settings import PlantSettings
from anc_stream.arrays import Array
from anc_stream.dsp.fir import Fir
from anc_stream.errors import UsageError, counted
from anc_stream.plant import Plant, plant_warnings
from anc_stream.sources.digest import as_disturbance
from anc_stream.sources.transforms import resample
from anc_stream.stream import (
    Block,
    RecordedDisturbance,
    Signal,
    Stream,
    Tap,
    Warnings,
    declare,
    join_results,
)
from anc_stream.validation import build

_SAME_SIGNAL = 1 - 1e-5  # a correlation that allows for a copy with fewer bits


def apply_paths(
    stream: Stream, plant: Plant, *, disturbance: Stream | None = None, latency: float = 0.0
) -> Stream:
    """Attach the disturbance d = p∗x to each block, and the plant to the stream.

    If the plant has a rate, the stream is first resampled to it.

    Parameters
    ----------
    stream
        The reference. With a single-channel plant, each of its channels is a run of its own.
    plant
        From `load_plant`, or built from arrays.
    disturbance
        A recording at the error microphones, to take the place of the primary path. It is
        resampled as needed, and the stream ends when either does.
    latency
        The electronics' delay in ms, rounded to whole samples. The stream's plant has it in its
        secondary path and its estimate. A negative one takes delay off.
    """
    stream = resample(stream, plant.rate or stream.rate)
    if latency:
        stream = declare(stream, build(PlantSettings, {"latency": latency}))
        plant = with_latency(plant, latency_frames(latency, stream.rate), stream.rate)
    references = stream.channels
    microphones = plant.microphones if plant.coupled else references
    if plant.coupled and plant.references not in (None, references):
        raise UsageError(
            f"The input has {counted(references, 'channel')}, but the plant has {plant}. "
            "Pick the reference channels with --channels."
        )
    result = declare(stream, Signal("reference", references), Signal("disturbance", microphones))
    result = declare(result, Warnings(plant_warnings(plant)))
    result = replace(result, channels=microphones, plant=plant)
    if disturbance is not None:
        return _with_recorded_disturbance(stream, resample(disturbance, stream.rate), result)
    if (primary := plant.primary) is None:
        raise UsageError("The plant has no primary path. Give --primary or --disturbance.")
    lines = microphones * primary.shape[1]
    limits.check_memory(16 * lines * (3 * primary.shape[-1] + 4096), f"{lines} primary paths")
    warnings = Warnings(lateness_warnings(primary, plant.secondary, stream.rate))

    def blocks() -> Iterator[Block]:
        through_primary = Fir(primary, references)
        for block in stream:
            yield replace(block, disturbance=through_primary(block.reference))

    return declare(replace(result, blocks=blocks), warnings)


class _Likeness:
    """Whether a channel of the disturbance is a channel of the reference, at any gain."""

    def __init__(self, *, is_coupled: bool) -> None:
        self._pairs = "tr,tm->rm" if is_coupled else "tc,tc->c"
        self._cross: Array | float = 0
        self._reference_energy: Array | float = 0
        self._disturbance_energy: Array | float = 0

    def add(self, reference: Array, disturbance: Array) -> None:
        self._cross += np.einsum(self._pairs, reference, disturbance)
        self._reference_energy += np.einsum("tc,tc->c", reference, reference)
        self._disturbance_energy += np.einsum("tc,tc->c", disturbance, disturbance)

    def has_a_copy(self) -> bool:
        energies = [np.atleast_1d(self._reference_energy), np.atleast_1d(self._disturbance_energy)]
        scale = np.einsum(self._pairs, *(np.sqrt(energy)[None] for energy in energies))
        return bool((np.abs(self._cross) > _SAME_SIGNAL * scale).any())


def _with_recorded_disturbance(reference: Stream, recording: Stream, result: Stream) -> Stream:
    if recording.channels != result.channels:
        need = "error microphone" if result.plant and result.plant.coupled else "input channel"
        raise UsageError(
            f"The disturbance has {counted(recording.channels, 'channel')}, but needs one per "
            f"{need}, and this run has {result.channels}."
        )
    warnings, rate = Warnings(), result.rate
    slack = 2  # resampling rounds lengths

    def blocks() -> Iterator[Block]:
        microphones, end = Tap(recording), 0
        likeness = _Likeness(is_coupled=bool(result.plant and result.plant.coupled))
        for block in reference:
            samples = microphones.take(len(block))
            end = block.start + len(samples)
            if len(samples):
                likeness.add(block.reference[: len(samples)], samples)
                yield Block(block.start, block.reference[: len(samples)], samples)
            if len(samples) < len(block):
                if reference.frames is None or reference.frames > end + slack:
                    warnings.add(
                        "The disturbance is shorter than the input, "
                        f"so the run ends with it, at {end / rate:.3f} s."
                    )
                break
        else:
            if len(microphones.take(slack + 1)) > slack:
                warnings.add(
                    f"The disturbance is longer than the input. "
                    f"Only its first {end / rate:.3f} s were used."
                )
        if end > 1 and likeness.has_a_copy():
            warnings.add(
                "The disturbance is the reference itself, so this result says nothing of a real "
                "rig. If one file holds both microphones, write FILE:1 --disturbance FILE:2."
            )

    lengths = (reference.frames, recording.frames)
    frames = None if None in lengths else min(length or 0 for length in lengths)
    joined = join_results(replace(result, frames=frames, blocks=blocks), as_disturbance(recording))
    return declare(joined, warnings, RecordedDisturbance())
