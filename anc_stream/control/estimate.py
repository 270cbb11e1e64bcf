"""Measure the few figures of the estimate ŝ that the safeguards go by."""

from __future__ import annotations

from anc_stream.control import thresholds
from anc_stream.control.spec import ControllerSpec
from anc_stream.dsp.responses import delay, energy_point
from anc_stream.kernels.memory import Memory


class EstimateFigures(Memory):
    gain: float  # the mean ‖ŝ‖² of the paths
    delay: float  # in frames, until sound arrives in earnest
    duration: float  # in frames, until nearly all of it has
    error: float  # how far off it may be, as a share
    rate: float  # in Hz

    def __init__(self, spec: ControllerSpec) -> None:
        super().__init__(1)
        self.gain, self.delay = spec.path_gain, delay(spec.estimate)
        self.duration = energy_point(spec.estimate, thresholds.FLUSHED)
        self.error, self.rate = spec.estimate_error, spec.rate
