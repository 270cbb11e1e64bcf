"""Safeguard 4: notice that the paths have changed, so that the step rule can start again."""

from __future__ import annotations

from anc_stream.compiled.kernel import piece
from anc_stream.compiled.vectors import Value, where
from anc_stream.control.design import Design
from anc_stream.control.safeguards.levels import Levels
from anc_stream.control.tuning import blend


class State(Levels):
    jump: float
    jump_blend: float
    baseline_blend: float
    jump_error: Value
    jump_rebuilt: Value
    baseline: Value  # the mean of jump_error / jump_rebuilt


def prepare(s: State, design: Design) -> None:
    s.jump = design.tuning.jump
    s.jump_blend = blend(design.tuning.jump_time, design.rate)
    s.baseline_blend = blend(design.tuning.jump_baseline_time, design.rate)
    s.baseline = 1.0


@piece
def has_changed(s: State) -> bool:
    s.jump_error += s.jump_blend * (s.tick_error - s.jump_error)
    s.jump_rebuilt += s.jump_blend * (s.tick_rebuilt - s.jump_rebuilt)
    ratio = s.jump_error / (s.jump_rebuilt + 1e-120)
    # The constant keeps rounding noise under a perfect cancellation from counting as a change.
    changed = ratio > s.jump * s.baseline + 1e-9
    s.baseline += where(changed, 1.0, s.baseline_blend) * (ratio - s.baseline)
    s.resets += where(changed, 1.0, 0.0)
    return changed
