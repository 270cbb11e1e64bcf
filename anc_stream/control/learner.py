"""Define how the weights learn, in a way that step rules and least squares both fit.

In each sample the controller forms its error, weighs it and calls `Learner.learn`. It does not
know what happens there. A learner's module has `make_learner(variant)`.
"""

from __future__ import annotations

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from anc_stream.control.core import Adaptation, Core
from anc_stream.control.spec import ControllerSpec, Variant
from anc_stream.kernels.memory import Memory


class Schedule(Protocol):
    """A `Schedule` works in plain Python, between two calls of the compiled loop."""

    due: int  # the frame before which `run` must be called

    def run(self) -> None: ...


@dataclass(frozen=True)
class LearnerCost:
    """A learner adds this `LearnerCost` to one controller."""

    words: int  # of memory
    operations: int  # per frame, roughly
    passing_words: int = 0  # needed only for a moment, so controllers take turns


@dataclass(frozen=True)
class Learner:
    """A `Learner` moves the weights. Its two pieces take the whole controller's state first."""

    learn: Callable[[Any, int], None]  # moves the weights at sample n
    # With safeguards, once a tick: start again in the lanes where the paths have changed, and in
    # those where control has failed or the sound is new.
    restart: Callable[[Any, bool, bool], None]
    state: Callable[[Core, Adaptation, ControllerSpec], Memory]  # which becomes the part `learner`
    cost: Callable[[ControllerSpec], LearnerCost]
    schedule: Callable[[Any, ControllerSpec], Schedule] | None = None
    check: Callable[[Any, ControllerSpec], None] | None = None  # raises what a kernel could not
    vectorise: bool = False  # as for a `Kernel`, if it loops over single taps


def find_learner(variant: Variant) -> Learner:
    learner: Learner = importlib.import_module(variant.learner).make_learner(variant)
    return learner
