"""The paths stage makes what the microphones hear while control is off."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from anc_stream import limits
from anc_stream.acoustics.changes import (
    changing_filter,
    check_changes,
    lost_path_warnings,
    plants_of,
)
from anc_stream.acoustics.full_band import watch_input, watch_recording
from anc_stream.acoustics.latency import (
    first_tap_warnings,
    latency_frames,
    rounding_warnings,
    with_latency,
)
from anc_stream.acoustics.settings import PlantSettings, timed_plants
from anc_stream.arrays import Array
from anc_stream.errors import UsageError, counted
from anc_stream.options.validation import build
from anc_stream.sources import synthetic
from anc_stream.sources.transforms import resample
from anc_stream.streams.plant import Change, Plant, provenance, with_references
from anc_stream.streams.stream import Block, Stream, Tap, Warnings, at_most, extend

_BLOCK_SAMPLES = 1 << 18
_SAME_SIGNAL = 1 - 1e-5  # a correlation that allows for a copy with fewer bits


def apply_paths(
    stream: Stream,
    plant: Plant,
    *,
    disturbance: Stream | None = None,
    latency: float = 0.0,
    measurement_noise: float = 0.0,
    plant_at: Mapping[float, Plant] | None = None,
) -> Stream:
    """Attach the disturbance d = p∗x to each block, and the plant to the stream.

    If the plant has a rate, the stream is first resampled to it. If it has a reference path, each
    block's reference goes through that.

    Parameters
    ----------
    stream
        The noise. With a single-channel plant, each of its channels is a run of its own, or a
        reference if the `disturbance` has one channel.
    plant
        From `load_plant`, or built from arrays.
    disturbance
        A recording at the error microphones, to take the place of the primary path. It is
        resampled as needed, and the stream ends when either does.
    latency
        The electronics' delay in ms, rounded to whole samples. The stream's plant has it in its
        secondary and feedback paths and their estimates. A negative one takes delay off.
    measurement_noise
        The variance of white noise at the error microphones, from the source's seed.
    plant_at
        Plants to change to, by the time in seconds. The controller is not told.
    """
    changes = [Change(*pair) for pair in timed_plants(plant_at or {})]
    if not all(isinstance(change.plant, Plant) for change in changes):
        raise UsageError("plant_at must map seconds to Plant objects. Use load_plant.")
    options = {"latency": latency, "measurement_noise": measurement_noise}
    settings = build(PlantSettings, options)
    watched = watch_input(stream, plant, changes) if disturbance is None else stream
    stream = resample(watched, plant.rate or stream.rate)
    disturbance = disturbance and watch_recording(disturbance, stream)
    plant, changes = delayed(plant, changes, latency_frames(latency, stream.rate), stream.rate)
    plant, changes = _fitted_to_recordings(plant, changes, stream, disturbance)
    stream = _with_plant(stream, plant, changes, disturbance)
    seed, trials = stream.setup.settings.get("seed", 0), stream.setup.trials
    stream = synthetic.add_noise(stream, measurement_noise, seed, synthetic.MEASUREMENT, trials)
    stored = {name: getattr(settings, name) for name in options}
    return extend(stream, warnings=rounding_warnings(latency, stream.rate), settings=stored)


def _fitted_to_recordings(
    plant: Plant, changes: Sequence[Change], source: Stream, disturbance: Stream | None
) -> tuple[Plant, list[Change]]:
    """Make several input channels the references of one recorded microphone, if need be."""
    has_own = plant.coupled or plant.reference_path is not None or plant.feedback_path is not None
    if has_own or disturbance is None or not disturbance.channels == 1 < source.channels:
        return plant, list(changes)

    def fitted(each: Plant) -> Plant:
        return each if each.coupled else with_references(each, source.channels)

    return fitted(plant), [replace(each, plant=fitted(each.plant)) for each in changes]


def delayed(
    plant: Plant, changes: Sequence[Change], frames: int, rate: int
) -> tuple[Plant, list[Change]]:
    later = [replace(each, plant=with_latency(each.plant, frames, rate)) for each in changes]
    return with_latency(plant, frames, rate), later


def _with_plant(
    stream: Stream, plant: Plant, changes: Sequence[Change], disturbance: Stream | None
) -> Stream:
    """Apply paths that have the latency in them."""
    check_changes(plant, changes, stream.rate)
    plants = [plant, *(change.plant for change in changes)]
    references = max(each.check_input(stream.channels) for each in plants)
    microphones = plant.microphones if plant.coupled else references
    warnings = Warnings(lost_path_warnings(plant, changes))
    for each in plants:
        warnings.extend([*provenance(each).warnings, *first_tap_warnings(each)])
    source, widest = stream, max(stream.channels, microphones)
    longest = stream.setup.settings.get("block_size") or max(1024, _BLOCK_SAMPLES // widest)
    stream = extend(stream, lambda: at_most(source, longest))
    widths = {"reference": references, "disturbance": microphones}
    result = extend(stream, warnings=warnings, widths=widths, changes=changes)
    result = replace(result, channels=microphones, plant=plant)
    if disturbance is not None:
        result = _with_recorded_disturbance(stream, resample(disturbance, stream.rate), result)
    elif plant.primary is None:
        raise UsageError("The plant has no primary path. Give --primary or --disturbance.")
    else:
        is_one_run = plant.coupled or stream.channels == 1
        if provenance(plant).room and is_one_run and not changes:
            result = extend(result, lambda: (replace(b, source=b.reference) for b in stream))
        result = _through(result, "disturbance", lambda each: each.primary, stream.channels)
        if plant.listeners and is_one_run:
            result = _through(result, "listener_disturbance", lambda each: each.listener_primary, 1)
            result = extend(result, widths={"listener_disturbance": plant.listeners})
    if any(each.reference_path is not None for each in plants):
        straight = np.eye(stream.channels if plant.coupled else 1)[..., None]
        result = _through(
            result,
            "reference",
            lambda each: straight if each.reference_path is None else each.reference_path,
            stream.channels,
        )
    return _warn_of_unreached(result, changes) if changes else result


def _through(
    stream: Stream, signal: str, pick: Callable[[Plant], Array | None], channels: int
) -> Stream:
    """Make the `signal` from the input's `channels`, through the paths picked of each plant."""
    picked = [paths for _, plant in plants_of(stream) if (paths := pick(plant)) is not None]
    lines = max(len(picked[0]) * picked[0].shape[1], channels) * min(len(picked), 2)
    taps = max(paths.shape[-1] for paths in picked)
    limits.check_memory(16 * lines * (3 * taps + 4096), f"{lines} paths to the {signal}")

    def blocks() -> Iterator[Block]:
        through_paths = changing_filter(stream, pick, channels)
        for block in stream:
            made: dict[str, Any] = {signal: through_paths(block.reference)}
            yield replace(block, **made)

    return replace(stream, blocks=blocks)


def _warn_of_unreached(stream: Stream, changes: Sequence[Change]) -> Stream:
    warnings = Warnings()

    def blocks() -> Iterator[Block]:
        end = 0
        for block in stream:
            end = block.stop
            yield block
        if late := [each.seconds for each in changes if each.frame(stream.rate) >= end]:
            warnings.add(
                f"The run ends at {end / stream.rate:g} s, before the change at {late[0]:g} s."
            )

    return extend(stream, blocks, warnings)


class _Likeness:
    """This tells whether a channel of the disturbance is one of the reference, at any gain."""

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
    other, named = recording.setup, {}
    if name := other.settings.get("input"):
        picked = ",".join(map(str, other.settings.get("channels", ())))
        named["disturbance"] = f"{name}:{picked}" if picked else name
    joined = replace(result, frames=frames, blocks=blocks)
    for each in (*other.warnings, warnings):
        joined = extend(joined, warnings=each)
    return extend(
        joined,
        origins=[replace(each, role="disturbance") for each in other.origins],
        files=other.files,
        own_stages=other.own_stages,
        wide=other.wide,
        settings=named,
        is_recorded=True,
    )
