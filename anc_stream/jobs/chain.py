"""The chain of stages that a job describes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from anc_stream import interrupts
from anc_stream.acoustics.faults import Fault, plan_fault, with_fault
from anc_stream.acoustics.latency import latency_frames, rounding_warnings
from anc_stream.acoustics.listeners import with_listeners
from anc_stream.acoustics.loop.sizing import block_frames, make_spec, spec_for_stream
from anc_stream.acoustics.loop.stage import control
from anc_stream.acoustics.paths import delayed, fitted_to_recordings, reference_channels, with_plant
from anc_stream.control.spec import ControllerSpec
from anc_stream.errors import Unsuited, UsageError
from anc_stream.jobs.job import EarlierResult, Job
from anc_stream.jobs.settings import Settings, with_absolute_paths
from anc_stream.meters.anr import measure_anr
from anc_stream.meters.full_band import watch_input, watch_recording
from anc_stream.meters.listeners import measure_listeners
from anc_stream.meters.orders import measure_orders
from anc_stream.meters.quiet_zone import keep_room_sound
from anc_stream.meters.results import Levels
from anc_stream.meters.spectra import measure_spectra
from anc_stream.meters.verdict import warn_of_failure
from anc_stream.sources import synthetic, transforms
from anc_stream.sources.digest import Digest, has_digest
from anc_stream.sources.opening import check_rate_is_used, frame_count, open_plain, open_reference
from anc_stream.sources.settings import SourceSettings
from anc_stream.sources.speed import Speed, open_speed, with_speed, without_speed_channel
from anc_stream.streams.stream import (
    Block,
    InputFile,
    Interruption,
    Pending,
    Stream,
    Warnings,
    declare,
    find_result,
    result_of,
)
from anc_stream.version import VERSION

_CAUTIOUS_BLOCK = 16_384


def prepare_run(
    job: Job, trials: range | None = None, *, full_band: bool = False
) -> tuple[Stream, ControllerSpec]:
    """The reference and the disturbance, and the controller that would go with them.

    With `full_band`, it also measures the disturbance at its own rate, if that is higher.
    """
    settings = job.settings
    if job.source is None:
        raise UsageError("No input is given. Name a recording or a source.")

    def watch(source: Stream) -> Stream:
        if not full_band or job.disturbance is not None:
            return source
        reference_channels(job.plant, source.channels)  # refuses a misfit
        return watch_input(source, job.plant, job.changes)

    own = _input_settings(job)
    stream = open_reference(job.source, own, job.plant.rate, trials, watch)
    speed = _open_speed(job, stream)
    if job.weights_rate not in (None, stream.rate):
        raise UsageError(
            f"{settings.initial_weights} holds weights for {job.weights_rate} Hz, but this run is "
            f"at {stream.rate} Hz. Use --plant-rate {job.weights_rate}."
        )
    latency = latency_frames(settings.latency, stream.rate)
    delayed_plants = delayed(job.plant, job.changes, latency, stream.rate)
    disturbance = _open_disturbance(job, stream, trials, full_band)
    plant, changes = fitted_to_recordings(*delayed_plants, stream, disturbance)
    references = reference_channels(plant, stream.channels)
    custom, start = job.custom, job.initial_weights
    spec = make_spec(settings, custom, plant, stream.rate, references, start, changes)
    longest = block_frames(spec, plant, stream.channels, settings.block_size)
    if job.disturbance is not None and not settings.taps:  # which may yet be chosen far longer
        longest = min(longest, _CAUTIOUS_BLOCK)
    stream = transforms.at_most(stream, longest)
    check_rate_is_used(settings.rate, stream, *filter(None, [disturbance]))
    is_causal = not (spec.fed_back or spec.orders)  # whether the reference must come early
    stream = with_plant(stream, plant, changes, disturbance, is_feedforward=is_causal)
    stream = synthetic.add_noise(
        stream, settings.measurement_noise, settings.seed, synthetic.MEASUREMENT, trials
    )
    if speed:
        stream = with_speed(stream, speed, 1 if plant.coupled else stream.channels)
    stream = declare(stream, *map(InputFile, job.files), Warnings(job.warnings))
    stream = declare(stream, Warnings(rounding_warnings(settings.latency, stream.rate)))
    stream, spec = spec_for_stream(stream, settings, custom, start)
    return _spoilt(stream, replace(spec, seed=settings.seed), settings, trials)


def _input_settings(job: Job) -> Settings:
    """A recording's channel of the speed is no microphone."""
    if not isinstance(job.speed, str) or job.settings.channels:
        return job.settings
    return replace(job.settings, channels=without_speed_channel(job.source, job.speed))


def _open_speed(job: Job, source: Stream) -> Speed | None:
    if not job.settings.orders:
        return None
    return open_speed(job.speed, job.settings.pulses, job.source, job.settings, source)


def _spoilt(
    stream: Stream, spec: ControllerSpec, settings: Settings, trials: range | None
) -> tuple[Stream, ControllerSpec]:
    """By the fault. The controller is as it would be without, but may be handed a late estimate."""
    if settings.fault is None:
        idle = ["--fault-at changes nothing without a --fault."] * bool(settings.fault_at)
        return declare(stream, Warnings(idle)), spec
    fault = plan_fault(settings.fault, settings.fault_at, stream)
    if fault.kind.needs_reference and (spec.orders or not spec.sensors):
        kind = "Control of engine orders" if spec.orders else "Feedback control"
        what = "reference microphone" if spec.orders else "reference"
        raise Unsuited(f"{kind} has no {what} for the fault {fault.name} to spoil.")
    if late := round(fault.kind.estimate_delay * stream.rate):
        if spec.tune or not spec.estimate.any():
            raise Unsuited("There is no secondary estimate to be late.")
        estimate = np.pad(spec.estimate, ((0, 0), (0, 0), (late, 0)))
        spec = replace(spec, belief=replace(spec.belief, secondary=estimate))
    return with_fault(stream, fault, settings.seed, trials), spec


def _open_disturbance(
    job: Job, reference: Stream, trials: range | None, full_band: bool
) -> Stream | None:
    if job.disturbance is None:
        return None
    settings = job.settings
    # A seed of its own, so that `--disturbance white` is not the reference again.
    own = SourceSettings(
        seconds=settings.seconds,
        seed=settings.seed + 1,
        rate=settings.rate,
        spib_dir=settings.spib_dir,
    )
    stream = open_plain(job.disturbance, own, reference.rate, "disturbance", trials)
    has_its_channels = job.plant.coupled or stream.channels in (1, reference.channels)
    if settings.channels and not has_its_channels:
        stream = transforms.pick_channels(stream, settings.channels, "The disturbance")
    if full_band:
        stream = watch_recording(stream, reference)
    stream = transforms.resample(stream, reference.rate)
    if settings.seconds:
        stream = transforms.first_frames(stream, frame_count(settings.seconds, stream.rate))
    return stream


def _stop_on_signal(stream: Stream) -> Stream:
    """End early and in order when the command line is interrupted."""
    interruption, warnings = Pending[Interruption](), Warnings()

    def blocks() -> Iterator[Block]:
        upstream, frames = iter(stream), 0
        while (block := interrupts.next_unless_interrupted(upstream)) is not None:
            frames = block.start + len(block)
            yield block
        if not interrupts.received():
            return
        if frames == 0:
            raise interrupts.Interrupted
        interruption.value = Interruption()
        seconds = frames / stream.rate
        warnings.add(f"Interrupted after {seconds:.2f} s of audio, which the .partial files keep.")

    return declare(replace(stream, blocks=blocks), interruption, warnings)


def _warn_of_changed_inputs(stream: Stream, expected: Sequence[Digest]) -> Stream:
    warnings = Warnings()

    def blocks() -> Iterator[Block]:
        yield from stream
        if find_result(stream, Interruption):
            return
        for digest in expected:
            if not has_digest(stream, digest):
                warnings.add(f"The {digest.role} is not what it was in the saved run.")

    return declare(replace(stream, blocks=blocks), warnings)


def _warn_of_other_result(stream: Stream, earlier: EarlierResult | None) -> Stream:
    """Safeguards may improve from one release to the next."""
    if earlier is None or earlier.version == VERSION:
        return stream
    warnings = Warnings()

    def blocks() -> Iterator[Block]:
        yield from stream
        is_same_input = all(has_digest(stream, digest) for digest in earlier.digests)
        level = result_of(stream, Levels).total_db
        if is_same_input and abs(level - earlier.total_db) > 1e-6:
            warnings.add(
                f"This run differs from the one that anc-stream {earlier.version} saved: "
                f"{level:.2f} dB overall, against {earlier.total_db:.2f} dB. "
                "Only --textbook results stay the same in every release."
            )

    return declare(replace(stream, blocks=blocks), warnings)


def control_and_measure(job: Job, stream: Stream, spec: ControllerSpec) -> Stream:
    """The rest of the chain after `prepare_run`, up to the sinks."""
    if job.settings.aim:
        from anc_stream.acoustics.loop.aiming import aim_at_listeners

        stream, spec = aim_at_listeners(stream, spec)
    stream = with_listeners(_stop_on_signal(control(stream, spec, job.initial_weights)))
    stream = measure_anr(stream, forgetting=job.settings.anr_forgetting)
    stream = measure_listeners(stream, is_aimed=bool(job.settings.aim))
    stream = measure_orders(stream, spec.orders)
    stream = keep_room_sound(stream, latency_frames(job.settings.latency, stream.rate))
    stream = _warn_of_changed_inputs(stream, job.digests)
    stream = warn_of_failure(measure_spectra(stream), spec)
    stream = _warn_of_other_result(stream, job.earlier)
    if job.settings.optimum:
        from anc_stream.meters.optimum import measure_optimum

        stream = measure_optimum(stream, spec)
    settled = vars(spec.settle(job.settings))
    if fault := find_result(stream, Fault):
        settled = settled | {"fault_at": fault.start or None}
    return declare(stream, Settings(**with_absolute_paths(settled, Path.cwd())))
