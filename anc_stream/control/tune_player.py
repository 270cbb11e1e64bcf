"""Play a tune in the simulator's loop, with no estimates and no safeguards, as a chip does."""

from __future__ import annotations

from typing import Any

import numpy as np

from anc_stream.control.bare import BareController
from anc_stream.control.core import amplify
from anc_stream.control.spec import ControllerSpec
from anc_stream.control.tunes.chips import CHIPS
from anc_stream.control.tunes.filtering import Filter, filter_sample
from anc_stream.control.tunes.tune import ROLES
from anc_stream.kernels.kernel import piece


class TunePlayer(BareController):
    def __init__(self, spec: ControllerSpec, output_history: int) -> None:
        assert spec.tune is not None
        self._tune, chip = spec.tune, CHIPS.get(spec.tune.chip or "")
        self._filters = {role: Filter(np.zeros(1), None) for role in ROLES}
        self._filters |= {role: Filter(each, chip) for role, each in spec.tune.filters.items()}
        super().__init__(spec, output_history, dict(self._filters.items()))

    @property
    def warnings(self) -> list[str]:
        return [
            f"The {role} filter overflowed in the arithmetic of {self._tune.chip}, whose full "
            "scale is ±1. Its input is too loud."
            for role, each in self._filters.items()
            if each.count("overflows")
        ]


@piece
def play_tune(s: Any, n: int, has_reference: bool, has_feedback: bool) -> None:
    """Play y = W∗x + K∗e, with the e of this very sample."""
    y = 0.0
    if has_reference:
        y += filter_sample(s.feedforward, s.core.reference[n])
    if has_feedback:
        y += filter_sample(s.feedback, s.core.heard[0])
    s.core.wanted[0] = y
    amplify(s.core, s.events, 0, n, y)
