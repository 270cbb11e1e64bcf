"""The loudspeakers and microphones between a controller and the air, which a fault may spoil."""

from __future__ import annotations

from anc_stream.acoustics.faults import Fault
from anc_stream.control.core import Core, shift_lines
from anc_stream.control.thresholds import TINY
from anc_stream.kernels.kernel import piece
from anc_stream.kernels.memory import Buffer, Count, Memory
from anc_stream.kernels.vectors import Value, sqrt


class Hardware(Memory):
    is_faulty: bool
    emitted: Buffer  # y as the loudspeakers play it, K lines; without a fault, y's own
    # As in `Fault.timing`
    first: float
    last: float
    fade: float
    # What the fault adds to each gain
    loudspeaker_change: float
    error_change: float
    reference_change: float
    saturates: float

    frame: Count
    drive: Value  # Σ y², before the fault
    error_gain: Value
    reference_gain: Value

    def __init__(self, core: Core, fault: Fault | None, rate: int) -> None:
        super().__init__(core.lanes)
        self.is_faulty, self.error_gain, self.reference_gain = fault is not None, 1.0, 1.0
        self.emitted = self.zeros(core.speakers, core.row) if fault else core.output
        if fault:
            self.first, self.last, self.fade = fault.timing(rate)
            self.loudspeaker_change = fault.kind.loudspeaker - 1
            self.error_change = fault.kind.error_microphone - 1
            self.reference_change = fault.kind.reference_microphone - 1
            self.saturates = fault.kind.saturates


@piece
def emit(s: Hardware, core: Core, n: int) -> None:
    """Play this sample of y."""
    if not s.is_faulty:
        return
    come, gone = (s.frame - s.first) / s.fade, (s.frame - s.last) / s.fade
    severity = min(max(come, 0.0), 1.0) - min(max(gone, 0.0), 1.0)
    s.frame += 1
    s.error_gain = 1 + severity * s.error_change
    s.reference_gain = 1 + severity * s.reference_change
    for k in range(core.speakers):
        y = core.output[k * core.row + n]
        if come <= 0:
            s.drive += y * y
        if s.saturates:
            usual_power = s.drive / (core.speakers * max(s.first + 1, 1.0)) + TINY
            y += severity * (y / sqrt(1 + y * y / usual_power) - y)
        s.emitted[k * core.row + n] = (1 + severity * s.loudspeaker_change) * y


@piece
def follow_lines(s: Hardware, core: Core) -> None:
    """Shift the emitted signal's lines, after the controller has shifted its own."""
    if s.is_faulty and core.now == core.history:
        shift_lines(core, s.emitted, core.speakers)
