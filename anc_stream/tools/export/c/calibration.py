"""Calibrate on the device: play noise, and learn the paths from what the microphones hear.

The estimates themselves are the adaptive filters, of NLMS. The noise is white and of constant
power, so the norm is known. After a first quarter at the full step, the step falls as 1/t, which
averages out whatever else is heard.
"""

from __future__ import annotations

import math
from typing import Annotated

from anc_stream.control.core import Core, at_microphone
from anc_stream.control.estimate import EstimateFigures
from anc_stream.control.spec import ControllerSpec
from anc_stream.control.thresholds import FLUSHED
from anc_stream.dsp.responses import ARRIVAL
from anc_stream.kernels.memory import Buffer, Count, Memory
from anc_stream.kernels.taps import add_scaled, dot
from anc_stream.kernels.vectors import Value

LEAST_FRAMES_PER_TAP = 32  # so that the first quarter takes the estimates' error 35 dB down
MOST_ERROR = 0.25  # as a share, over which control does not start
# Park and Miller's generator, and the two numbers with which Schrage keeps it within 32 bits
MODULUS, MULTIPLIER, QUOTIENT, REMAINDER = 2147483647, 16807, 127773, 2836


class Calibration(Memory):
    channels: int  # the error microphones, and then any references that hear the loudspeakers
    level: Value  # of the noise
    seed: Count
    frames: Count
    frame: Count
    offsets: Annotated[Buffer, "channels"]  # each microphone's mean
    unexplained: Value  # the mean power that the estimate misses, summed over the microphones
    error: Value  # of the last estimate, as a share

    def __init__(self, core: Core, spec: ControllerSpec, has_echo: bool) -> None:
        super().__init__(core.lanes)
        self.channels, self.seed = spec.microphones + has_echo * spec.sensors, 1
        self.offsets, self.error = self.zeros(self.channels), math.inf


def random_sign(s: Calibration) -> Value:
    seed = MULTIPLIER * (s.seed % QUOTIENT) - REMAINDER * (s.seed // QUOTIENT)
    s.seed = (seed + MODULUS if seed < 0 else seed) & MODULUS  # which shows that it is not negative
    return 1.0 if s.seed > MODULUS // 2 else -1.0


def play_noise(s: Calibration, core: Core, n: int) -> None:
    for k in range(core.speakers):
        sign = random_sign(s)
        core.output[k * core.row + n] = sign * s.level


def averaged_frames(s: Calibration) -> int:
    """Count the frames since the first quarter."""
    return max(s.frame - s.frames // 4, 0)


def learn_paths(
    s: Calibration, core: Core, paths: Buffer, length: int, channel: int, heard: Value, n: int
) -> Value:
    """Learn the paths from every loudspeaker to one microphone. Returns what they have missed."""
    miss: Value = heard - s.offsets[channel] - at_microphone(core, paths, length, core.output, 0, n)
    move = miss / (s.frame + 1)
    s.offsets[channel] += move
    miss -= move
    step = 1 / (1.0 * core.speakers * length + averaged_frames(s))
    for k in range(core.speakers):
        played = core.output[k * core.row + n + 1 - length :]
        add_scaled(core, paths[k * length :], step * miss / (s.level * s.level), played, length)
    return miss


def learn_secondary(s: Calibration, core: Core, n: int) -> None:
    """Learn the paths from y to −e, since e = d − s∗y."""
    power = 0.0
    for m in range(core.mics):
        paths = core.estimate[m * core.speakers * core.path :]
        miss = learn_paths(s, core, paths, core.path, m, -core.heard[m], n)
        power += miss * miss
    s.unexplained += (power - s.unexplained) / (1 + averaged_frames(s))


def estimate_energy(core: Core) -> Value:
    return dot(core, core.estimate, core.estimate, core.mics * core.speakers * core.path)


def likely_error(s: Calibration, core: Core) -> Value:
    """Estimate the error, as a share. Each tap is a mean over the frames, with noise left in it."""
    variance = s.unexplained / (s.level * s.level) / averaged_frames(s)
    energy = estimate_energy(core)
    return math.sqrt(core.speakers * core.path * variance / energy) if energy > 0 else math.inf


def measure_estimate(s: EstimateFigures, core: Core) -> None:
    """Find the gain, delay and duration of paths that are kept with their last tap first."""
    paths, energy, peak = core.mics * core.speakers, estimate_energy(core), 0.0
    s.gain = energy / paths
    for i in range(paths * core.path):
        peak = max(peak, abs(core.estimate[i]))
    later = 0.0
    for i in range(core.path):
        if later <= (1 - FLUSHED) * energy:
            s.duration = core.path - 1 - i
        for path in range(paths):
            tap = core.estimate[path * core.path + i]
            later += tap * tap
            if abs(tap) >= ARRIVAL * peak:
                s.delay = core.path - 1 - i
