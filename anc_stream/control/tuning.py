"""The safeguards' constants: one set for every plant and recording. Times are in seconds."""

from __future__ import annotations

import math
from dataclasses import dataclass

TICK = 32  # frames between the slow safeguards' decisions


@dataclass(frozen=True)
class Tuning:
    # 1. Delay compensation
    compensation: float = 1.0
    # 2. Regularisation
    level_time: float = 2.0
    coherence: float = 0.3
    error_floor: float = 0.5
    recent_time: float = 0.003
    # 3. Kernel width
    width_of_error: float = 4.0
    width_of_reference: float = 2.0
    width_time: float = 0.02
    # 4. Listening
    tolerance: float = 3.0  # times the usual share
    share_time: float = 0.03
    creep_time: float = 1.0
    chance: float = 0.25  # a correlation
    proof: float = 1.5  # their sum beyond chance
    jump: float = 16.0
    # 5. Guard
    guard_ratio: float = 1.2
    guard_time: float = 0.02
    shrink_time: float = 0.05
    unheard: float = 3.0  # what y would be through a flat path, over what is heard, in power
    recovery_time: float = 0.7
    # 6. Effort penalty, over the square of the estimate's relative error
    effort: float = 0.1
    # 7. Probe
    alarm: float = 4.0
    suspicion: float = 1.15
    # 8. Pacing
    lag: float = 5.0
    lag_time: float = 0.015
    # 9. Offsets
    offset_time: float = 4.0
    recent_offset_time: float = 0.16
    offset_certainty: float = 25.0  # the mean's square over what chance would give
    least_offset: float = 0.008  # as a share of the power
    # Decorrelation whitens as if x_f held this much white noise, in its own power. Whitening
    # fully would have the controller trade the loud bands for the faint ones.
    whitening_floor: float = 1.0
    # Lattice coordinates: the white noise that x_f is taken to hold, over its own power
    whitening_ridge: float = 1e-4
    residual_ridge: float = 0.03  # times the residual's share
    # Least squares
    wide_tolerance: float = 9.0  # one frame among so many does less harm than to a step rule
    ridge: float = 1e-7
    young_ridge: float = 0.05
    glide_time: float = 0.05


def blend(seconds: float, rate: int, frames: int = TICK) -> float:
    """How far a running mean with this time constant moves in `frames`."""
    return -math.expm1(-frames / (seconds * rate))
