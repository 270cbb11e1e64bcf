"""Firmware calls these functions, whose guard keeps bad samples out of the controller."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

from anc_stream.control.controller import prepare_first_frame
from anc_stream.control.core import Core, move_on, shift_lines
from anc_stream.control.spec import ControllerSpec
from anc_stream.control.step import Step
from anc_stream.kernels.memory import Buffer, Count, Memory
from anc_stream.kernels.taps import erase
from anc_stream.tools.export.c.calibration import (
    LEAST_FRAMES_PER_TAP,
    MOST_ERROR,
    learn_paths,
    learn_secondary,
    likely_error,
    measure_estimate,
    play_noise,
)

CONTROLLING, CALIBRATING, STOPPED = range(3)
LARGEST_INPUT, LARGEST_OUTPUT = 1e30, 1e38  # beyond which a sample counts as infinite
LARGEST_GAIN = 1e90  # of an estimate, as a power; and its inverse is the least
IN_FLOAT32 = {"LARGEST_INPUT": 2.0**24, "LARGEST_OUTPUT": 2.0**32, "LARGEST_GAIN": 1e12}

Lines = tuple[tuple[str, str, int], ...]  # each delay line's part, its field, and how many it has


class Guard(Memory):
    """While a sample is bad, time stands still for the controller, and nothing is played."""

    sensors: int
    mode: Count
    has_played: Count  # a frame whose residual is yet to come
    is_deaf: Count  # the last residual was bad
    until_freeze: Count  # in frames

    def __init__(self, core: Core, spec: ControllerSpec) -> None:
        super().__init__(core.lanes)
        self.sensors = spec.sensors
        self.until_freeze = 0 if math.isinf(spec.freeze_frame) else int(spec.freeze_frame)


def are_within(samples: Buffer, count: int, bound: float) -> bool:
    """Return whether all the samples are within the bound, as a NaN is not."""
    outside = 0
    for i in range(count):
        outside += 0 if abs(samples[i]) <= bound else 1
    return outside == 0


def reverse_paths(target: Buffer, source: Buffer, count: int, length: int) -> None:
    for path in range(count):
        for i in range(length):
            target[path * length + i] = source[(path + 1) * length - 1 - i]


# `Listing` writes the bodies of these two.


def load_estimates(s: Any) -> None:
    """Set the estimates to those of the run."""


def reset(s: Any) -> None:
    """Set all but the estimates as they were when the run started."""


def cancels_echo(parts: Mapping[str, Memory]) -> bool:
    """Return whether it has an estimate of the acoustic feedback."""
    return "loops" in parts and bool(parts["loops"].count("neutralises"))


def uses_estimate(spec: ControllerSpec) -> bool:
    return spec.closed or spec.freeze_frame > 0


def compose_interface(
    spec: ControllerSpec, step: Step, parts: Mapping[str, Memory], lines: Lines
) -> list[Callable[..., Any]]:
    """Return the public functions. Their docstrings are the header's comments."""
    take_reference, make_output, adapt = step.take_reference, step.play, step.adapt
    safeguarded, calibrates, echoes = spec.safeguarded, uses_estimate(spec), cancels_echo(parts)
    is_frozen, will_freeze = spec.freeze_frame == 0, 0 < spec.freeze_frame < math.inf
    believers, freezers = (
        tuple(name for name, part in parts.items() if hasattr(part, method))
        for method in ("use_estimate", "freeze")
    )

    def start(s: Any) -> None:
        """Start control with the present estimates, unless they are empty or absurd."""
        reset(s)
        if echoes:
            # A reference is heard before y is made from it.
            for path in range(s.guard.sensors * s.core.speakers):
                s.loops.feedback_estimate[(path + 1) * s.loops.feedback_length - 1] = 0.0
        if calibrates:
            measure_estimate(s.estimate, s.core)
            if not 1 / LARGEST_GAIN < s.estimate.gain < LARGEST_GAIN:
                s.guard.mode = STOPPED
                return
        for name in believers:
            getattr(s, name).use_estimate(s.estimate)
        if safeguarded and not is_frozen:
            prepare_first_frame(s, s.estimate)

    def try_to_play(s: Any, reference: Buffer, n: int) -> bool:
        """Make this frame's y, and return whether it is fit to be heard."""
        guard, core = s.guard, s.core
        is_waiting = guard.has_played or guard.is_deaf or guard.mode == STOPPED
        if is_waiting or not are_within(reference, guard.sensors, LARGEST_INPUT):
            return False
        for j in range(guard.sensors):
            core.reference[j * core.row + n] = reference[j]
        if guard.mode == CALIBRATING:
            play_noise(s.calibration, core, n)
        else:
            take_reference(s, n, 1)
            make_output(s, n)
        for k in range(core.speakers):
            # A limit or a gain may hide in the one what shows in the other.
            is_bounded = are_within(core.output[k * core.row + n :], 1, LARGEST_OUTPUT)
            if not (is_bounded and are_within(core.wanted[k:], 1, LARGEST_OUTPUT)):
                start(s)  # it has diverged
                return False
        guard.has_played = 1
        return True

    def control(s: Any, n: int) -> None:
        """Follow this frame's residual."""
        adapt(s, n)
        if will_freeze and s.guard.until_freeze > 0:
            s.guard.until_freeze -= 1
            if s.guard.until_freeze == 0:
                for name in freezers:
                    getattr(s, name).freeze()

    def identify(s: Any, n: int) -> None:
        """Follow this frame of a calibration."""
        core, calibration = s.core, s.calibration
        learn_secondary(calibration, core, n)
        if echoes:
            length = s.loops.feedback_length
            for j in range(s.guard.sensors):
                paths = s.loops.feedback_estimate[j * core.speakers * length :]
                heard = -core.reference[j * core.row + n]  # The loudspeaker gets −y.
                learn_paths(calibration, core, paths, length, core.mics + j, heard, n)
        calibration.frame += 1

    def end_calibration(s: Any) -> None:
        s.calibration.error = likely_error(s.calibration, s.core)
        start(s)
        if not s.calibration.error <= MOST_ERROR:
            s.guard.mode = STOPPED

    def init(state: Any) -> None:
        """Start the controller as the run did. Call it before any other function."""
        if calibrates:
            load_estimates(state)
        start(state)

    def play(state: Any, reference: Buffer, antinoise: Buffer) -> None:
        """Make one frame of y from one of the reference. The loudspeaker must get −y.

        In feedback control `reference` is ignored, and may be NULL.
        """
        core = state.core
        is_sound = try_to_play(state, reference, core.now)
        for k in range(core.speakers):
            antinoise[k] = core.output[k * core.row + core.now] if is_sound else 0.0

    def learn(state: Any, residual: Buffer) -> None:
        """Take what the error microphones hear of that frame. Call it after every anc_play."""
        guard, core = state.guard, state.core
        guard.is_deaf = not are_within(residual, core.mics, LARGEST_INPUT)
        if guard.is_deaf or not guard.has_played:
            return
        guard.has_played = 0
        for m in range(core.mics):
            core.heard[m] = residual[m]
        if guard.mode == CALIBRATING:
            identify(state, core.now)
        else:
            control(state, core.now)
        if move_on(core, 1):
            for part, field, count in lines:
                shift_lines(core, getattr(getattr(state, part), field), count)
        if guard.mode == CALIBRATING and state.calibration.frame == state.calibration.frames:
            end_calibration(state)

    def calibrate(state: Any, level: float, frames: int) -> None:
        """Learn the paths on the device. Go on calling anc_play and anc_learn as ever.

        For `frames`, or 32 for each tap and loudspeaker if that is more, y is white noise of
        ±`level`. Then control starts afresh with what was learnt, unless its likely error is over
        0.25. In that case the mode is ANC_STOPPED, and y is 0.
        """
        core, calibration = state.core, state.calibration
        reset(state)
        erase(core, core.estimate, core.mics * core.speakers * core.path)
        taps = core.path
        if echoes:
            length = state.loops.feedback_length
            erase(core, state.loops.feedback_estimate, state.guard.sensors * core.speakers * length)
            taps = max(taps, length)
        calibration.level, calibration.error = min(level, core.limit), math.inf
        calibration.frames = max(frames, LEAST_FRAMES_PER_TAP * core.speakers * taps)
        is_usable = 1 / LARGEST_INPUT < calibration.level < LARGEST_INPUT
        state.guard.mode = CALIBRATING if is_usable else STOPPED

    def mode(state: Any) -> int:
        """Return ANC_CONTROLLING, ANC_CALIBRATING or ANC_STOPPED."""
        present: int = state.guard.mode
        return present

    def calibration_error(state: Any) -> float:
        """Return the likely error of the last calibration's secondary estimate, as a share of it.

        It counts noise, but not a path that is longer than the estimate. It is infinite until a
        calibration has ended.
        """
        error: float = state.calibration.error
        return error

    def set_estimate(state: Any, taps: Buffer) -> None:
        """Start control afresh with these ANC_ESTIMATE_SIZE numbers.

        If they are all 0, or one is not finite, the mode is ANC_STOPPED.
        """
        core = state.core
        paths = core.mics * core.speakers
        reverse_paths(core.estimate, taps, paths, core.path)
        if echoes:
            back, length = taps[paths * core.path :], state.loops.feedback_length
            count = state.guard.sensors * core.speakers
            reverse_paths(state.loops.feedback_estimate, back, count, length)
            if not are_within(back, count * length, LARGEST_INPUT):
                erase(core, core.estimate, paths * core.path)
        start(state)

    def get_estimate(state: Any, taps: Buffer) -> None:
        """Copy the estimate out as anc_set_estimate takes it, such as to keep it in flash."""
        core = state.core
        paths = core.mics * core.speakers
        reverse_paths(taps, core.estimate, paths, core.path)
        if echoes:
            count, length = state.guard.sensors * core.speakers, state.loops.feedback_length
            reverse_paths(taps[paths * core.path :], state.loops.feedback_estimate, count, length)

    if not calibrates:
        return [init, play, learn]
    return [init, play, learn, calibrate, mode, calibration_error, set_estimate, get_estimate]
