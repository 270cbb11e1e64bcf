"""Spoil the signals as a fault does. `loop.hardware` does the same to the loudspeakers."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from anc_stream.acoustics.fault_kinds import FAULTS
from anc_stream.acoustics.faults import Fault
from anc_stream.arrays import Array
from anc_stream.sources import synthetic
from anc_stream.streams.stream import Block, Stream, Tap, Warnings, extend, read_ahead

_USUAL_START = 4.0  # seconds
_OPENING_SECONDS, _OPENING_SAMPLES = 4, 1 << 22  # from which the noise's level is taken
_SILENCE = 0.5  # seconds, before a reference that is too strong
_GUST_EDGE = 0.1  # seconds


def plan_fault(name: str, start: float | None, stream: Stream) -> Fault:
    if FAULTS[name].is_from_start:
        return Fault(name, 0.0)
    third = math.inf if stream.frames is None else stream.frames / stream.rate / 3
    return Fault(name, start or min(_USUAL_START, max(round(third, 2), 0.01)))


def with_fault(stream: Stream, fault: Fault, seed: int) -> Stream:
    """Spoil the signals. The controller is settled by now, since it must not depend on that."""
    trials = stream.setup.trials
    kind, rate, warnings = fault.kind, stream.rate, Warnings()
    references = stream.width("reference")
    opening_frames = min(_OPENING_SECONDS * rate, _OPENING_SAMPLES // references)
    opening, stream = read_ahead(stream, opening_frames)
    reference_rms, disturbance_rms = (
        np.sqrt(np.mean(np.concatenate(signal)[:opening_frames] ** 2, axis=0))
        for signal in zip(*((each.reference, each.disturbance) for each in opening), strict=True)
    )

    def sound(noise: synthetic.Noise, level_db: float, rms: Array) -> Tap:
        each = len(rms) // len(trials) if trials else len(rms)
        channels = synthetic.trial_channels(trials, each)
        request = synthetic.Request(rate, 1 << 62, {"gain": 10 ** (level_db / 20)})
        return Tap(synthetic.synthesise(noise, request, seed, synthetic.FAULT, channels))

    def blocks() -> Iterator[Block]:
        wind, slam, talker = (
            None if level_db is None else sound(noise, level_db, rms)
            for noise, level_db, rms in [
                (synthetic.wind, kind.wind_db, reference_rms),
                (synthetic.white, kind.slam_db, reference_rms),
                (synthetic.syllables, kind.talker_db, disturbance_rms),
            ]
        )
        for block in stream:
            frames = np.arange(block.start, block.stop, dtype=float)[:, None]
            x, d, seconds = block.reference, block.disturbance, frames / rate
            x = x * (1 + fault.severity(frames, rate) * (kind.reference_microphone - 1))
            inside = np.minimum(seconds - fault.start, fault.end - seconds)
            if wind:
                swell = np.sin(np.pi / 2 * np.clip(inside / _GUST_EDGE, 0, 1)) ** 2
                x = x + swell * reference_rms * wind.take(len(x))
            if slam:
                x = x + (inside > 0) * reference_rms * slam.take(len(x))
            if talker:
                d = d + disturbance_rms * talker.take(len(d))
            if kind.reference_db is not None:
                gain = _gain_for(kind.reference_db, reference_rms, disturbance_rms, stream)
                x, d = (seconds >= _SILENCE) * gain * x, (seconds >= _SILENCE) * d
                if (heard := block.listener_disturbance).size:
                    block = replace(block, listener_disturbance=(seconds >= _SILENCE) * heard)
            yield replace(block, reference=x, disturbance=d)
        if (end := (block.stop) / rate) <= fault.start:
            warnings.add(f"The run ends at {end:g} s, before the fault at {fault.start:g} s.")

    if not disturbance_rms.any():
        warnings.add("The noise opens with silence, so the fault has no level to go by.")
    return extend(stream, blocks, warnings, fault=fault)


def _gain_for(level_db: float, rms: Array, other_rms: Array, stream: Stream) -> Array:
    """Return the gain that puts the reference so far over the disturbance, in each run."""
    if stream.plant and stream.plant.coupled:
        rms, other_rms = (np.sqrt(np.mean(each**2, keepdims=True)) for each in (rms, other_rms))
    return np.divide(10 ** (level_db / 20) * other_rms, rms, np.ones_like(rms), where=rms > 0)
