"""Stand in for a `Controller` of ours where there are no weights to adapt."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from anc_stream.arrays import Array
from anc_stream.control.core import Adaptation, Core, Events
from anc_stream.control.loops import Loops
from anc_stream.control.spec import ControllerSpec
from anc_stream.control.tails import LineTail
from anc_stream.kernels.memory import Assembly, Memory


class BareController:
    """It has the signals' lines, and the given parts."""

    modeller = None

    def __init__(
        self, spec: ControllerSpec, output_history: int, parts: Mapping[str, Memory]
    ) -> None:
        unfiltered = replace(spec.belief, secondary=spec.estimate[..., :1])
        bare = replace(spec, taps=1, belief=unfiltered)
        core = Core(bare, 1, output_history, 0, any_shape=True)
        shared = {"core": core, "adaptation": Adaptation(1), "events": Events(1)}
        self.state: Any = Assembly(1, {**shared, "loops": Loops(core, spec), **parts})
        self._tails = [LineTail(*tail, core.history) for tail in core.tails]

    @property
    def warnings(self) -> list[str]:
        return []

    def weights(self) -> Array:
        return np.zeros((1, 0))

    def before_frame(self, frame: int) -> float:
        return min([math.inf, *(tail.due for tail in self._tails)])

    def after_frames(self, frames: int) -> None:
        for tail in self._tails:
            if tail.due == frames:
                tail.run()
