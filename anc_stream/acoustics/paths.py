"""The paths stage: what the error microphones hear while control is off."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from anc_stream import limits
from anc_stream.dsp.fir import Fir
from anc_stream.dsp.responses import delay
from anc_stream.errors import UsageError, counted
from anc_stream.plant import Plant, plant_arrays
from anc_stream.sources.transforms import resample
from anc_stream.stream import Block, Stream, Tap, branch

# Whatever arrives before the loudspeaker can answer stays. This much caps the reduction at 10 dB.
_EARLY_SHARE = 0.1


def apply_paths(stream: Stream, plant: Plant, *, disturbance: Stream | None = None) -> Stream:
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
    """
    stream = resample(stream, plant.rate or stream.rate)
    references = stream.channels
    microphones = plant.microphones if plant.coupled else references
    if plant.coupled and plant.references not in (None, references):
        raise UsageError(
            f"The input has {counted(references, 'channel')}, but the plant has {plant}. "
            "Pick the reference channels with --channels."
        )
    result = branch(stream, reference=references, disturbance=microphones)
    result._facts.arrays.update({f"plant/{k}": v for k, v in plant_arrays(plant).items()})
    result = replace(result, channels=microphones, plant=plant)
    if disturbance is not None:
        return _recorded(stream, resample(disturbance, stream.rate), result)
    if (primary := plant.primary) is None:
        raise UsageError("The plant has no primary path. Give --primary or --disturbance.")
    lines = microphones * primary.shape[1]
    limits.check_memory(16 * lines * (primary.shape[-1] + 4096), f"{lines} primary paths")
    arrival = delay(plant.secondary)
    too_early = np.sum(primary[..., :arrival] ** 2) > _EARLY_SHARE * np.sum(primary**2)
    if too_early and (late := arrival - delay(primary)) > 0:
        result._facts.warn(
            f"The secondary path is slower than the primary by {counted(late, 'sample')} "
            f"({1000 * late / stream.rate:.2f} ms), so broadband noise cannot be cancelled, only "
            "tones and other predictable noise."
        )

    def blocks() -> Iterator[Block]:
        through_primary = Fir(primary, references)
        for block in stream:
            yield replace(block, disturbance=through_primary(block.reference))

    return replace(result, blocks=blocks)


def _recorded(reference: Stream, recording: Stream, result: Stream) -> Stream:
    if recording.channels != result.channels:
        need = "error microphone" if result.plant and result.plant.coupled else "input channel"
        raise UsageError(
            f"The disturbance has {counted(recording.channels, 'channel')}, but needs one per "
            f"{need}, and this run has {result.channels}."
        )
    facts, rate = result._facts, result.rate
    facts.warnings.maps.extend(recording._facts.warnings.maps)
    facts.files.maps.extend(recording._facts.files.maps)
    facts.attributes.maps.extend(recording._facts.attributes.maps)
    slack = 2  # resampling rounds lengths

    def blocks() -> Iterator[Block]:
        heard, end = Tap(recording), 0
        for block in reference:
            samples = heard.take(len(block))
            end = block.start + len(samples)
            if len(samples):
                yield Block(block.start, block.reference[: len(samples)], samples)
            if len(samples) < len(block):
                if reference.frames is None or reference.frames > end + slack:
                    facts.warn(
                        f"The disturbance is shorter than the input, so the run ends with it, at "
                        f"{end / rate:.3f} s."
                    )
                return
        if len(heard.take(slack + 1)) > slack:
            facts.warn(
                f"The disturbance is longer than the input. Only its first {end / rate:.3f} s "
                "were used."
            )

    lengths = (reference.frames, recording.frames)
    frames = None if None in lengths else min(length or 0 for length in lengths)
    return replace(result, frames=frames, blocks=blocks)
