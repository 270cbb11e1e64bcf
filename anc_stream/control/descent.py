"""Descend the gradient by the step that a rule chooses, as in Table 2 of Li et al."""

from __future__ import annotations

import importlib
from typing import Any

from anc_stream.control.core import Core, add_windows
from anc_stream.control.learner import Learner, LearnerCost
from anc_stream.control.safeguards.effort import penalise_effort
from anc_stream.control.spec import ControllerSpec, Variant
from anc_stream.kernels.kernel import piece
from anc_stream.kernels.taps import rescale
from anc_stream.kernels.vectors import Value, anywhere, where


@piece
def descend(s: Core, n: int, gain: Value) -> None:
    """Update w ← w + gain·e·x_f (eq. 31), where gain = μ·g/‖x_f‖²."""
    if s.retention < 1:
        rescale(s, s.weights, s.retention, s.size)
    filters = s.speakers * s.references
    for m in range(s.mics):
        add_windows(s, s.weights, gain * s.error[m], s.direction[m * filters * s.row :], filters, n)


@piece
def _keep_state(s: Any, core: Core, is_due: bool) -> None:
    """Stand in for the `restart` of a rule that has nothing to reset."""


def _cost(spec: ControllerSpec) -> LearnerCost:
    """Return the cost, with at most a trend for each step."""
    words = len(spec.steps) * spec.size
    return LearnerCost(words, operations=5 * spec.microphones * words)


def make_learner(variant: Variant) -> Learner:
    rule = importlib.import_module(variant.rule)
    choose_step, safeguarded = rule.choose_step, variant.safeguarded
    restart_rule = getattr(rule, "restart", _keep_state)

    @piece
    def learn(s: Any, n: int) -> None:
        a = s.adaptation
        a.step = choose_step(s.learner, s.core, a, n)
        descend(s.core, n, a.step * a.scale)
        if safeguarded:
            penalise_effort(s.effort, s.core, n, a.step * a.scale)

    @piece
    def restart(s: Any, changed: bool, failed: bool) -> None:
        if anywhere(changed | failed):
            s.events.resets += where(changed, 1.0, 0.0)
            restart_rule(s.learner, s.core, changed | failed)

    return Learner(learn, restart, rule.State, _cost)
