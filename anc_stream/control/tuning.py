"""The safeguards' constants: one set for every plant and recording. Times are in seconds."""

from __future__ import annotations

import math
from dataclasses import dataclass

TICK = 32  # frames between the slow safeguards' decisions


@dataclass(frozen=True)
class Tuning:
    # Running means: of the moment, of a few swings of a low tone, and of the noise as a whole
    recent_time: float = 0.003
    short_time: float = 0.016
    level_time: float = 2.0
    # How fast the weights are moved by force, and how fast doubt wears off
    fade_time: float = 0.05
    recovery_time: float = 1.0
    # 1. Delay compensation
    compensation: float = 1.0
    # 2. Regularisation
    coherence: float = 0.3
    error_floor: float = 0.5
    headroom: float = 10.0  # over d̂ against x, in power
    # 3. Kernel width
    width_of_error: float = 4.0
    width_of_reference: float = 2.0
    # 4. Listening
    tolerance: float = 3.0  # times the usual share
    chance: float = 0.25  # a correlation
    proof: float = 1.5  # their sum beyond chance
    jump: float = 16.0
    # 5. Guard
    guard_ratio: float = 1.2
    unheard: float = 3.0  # what y would be through a flat path, over what is heard, in power
    # 6. Effort penalty, over the square of the estimate's relative error
    effort: float = 0.1
    # 7. Probe
    alarm: float = 4.0
    suspicion: float = 1.15
    # 8. Pacing
    lag: float = 5.0
    # 9. Offsets
    offset_time: float = 4.0
    recent_offset_time: float = 0.16
    offset_certainty: float = 25.0  # the mean's square over what chance would give
    least_offset: float = 0.008  # as a share of the power
    # 10. Loop gain: the share of a reference's power that may have come round the loop
    loop_share: float = 0.1
    # Decorrelation whitens as if x_f held this much white noise, in its own power. Whitening
    # fully would have the controller trade the loud bands for the faint ones.
    whitening_floor: float = 1.0
    # Lattice coordinates: the white noise that x_f is taken to hold, over its own power
    whitening_ridge: float = 1e-4
    residual_ridge: float = 0.03  # times the residual's share
    # Least squares
    ridge: float = 1e-7


def blend(seconds: float, rate: int, frames: int = TICK) -> float:
    """How far a running mean with this time constant moves in `frames`."""
    return -math.expm1(-frames / (seconds * rate))
