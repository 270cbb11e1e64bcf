"""Host a user's `Controller` class: gather its blocks, call it, and play what it returns.

It is handed copies, of nothing but what a real controller has.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from anc_stream import limits
from anc_stream.arrays import Array
from anc_stream.control.bare import BareController
from anc_stream.control.core import Core, Events, amplify
from anc_stream.control.custom.failures import code_error
from anc_stream.control.loops import Loops, form_references
from anc_stream.control.spec import ControllerSpec
from anc_stream.errors import CodeError, Overflow
from anc_stream.kernels.kernel import piece
from anc_stream.kernels.memory import Buffer, Count, Memory


@dataclass(frozen=True)
class ControllerSetup:
    """A user's `Controller` class is built from a `ControllerSetup`."""

    rate: int
    taps: int
    references: int
    loudspeakers: int
    microphones: int
    params: dict[str, float]
    secondary_estimate: Array  # (microphones, loudspeakers, taps)


class _WatchedParameters(dict[str, float]):
    """It notes which parameters are never read. Going through them all reads them all."""

    def __init__(self, given: Mapping[str, float]) -> None:
        super().__init__(given)
        self.unread = set(given)

    def __getattribute__(self, method: str) -> Any:
        found = super().__getattribute__(method)
        if method in ("items", "values", "copy", "popitem"):
            self.unread.clear()
        if method not in ("get", "pop", "setdefault"):
            return found

        def reading(name: str, *default: Any) -> Any:
            self.unread.discard(name)
            return found(name, *default)

        return reading

    def __getitem__(self, name: str) -> float:
        self.unread.discard(name)
        return super().__getitem__(name)

    def __contains__(self, name: object) -> bool:
        self.unread.discard(name)
        return super().__contains__(name)

    def __iter__(self) -> Iterator[str]:
        """Override this, so that `dict(params)` and `**params` go through `__getitem__`."""
        return super().__iter__()

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


class Queue(Memory):
    block: int
    place: Count  # of the present frame in its block
    sensed: Buffer  # (block, sensors)
    queued: Buffer  # (block, K)
    residuals: Buffer  # (block, M)


@piece
def sense(s: Queue, loops: Loops, core: Core, n: int) -> None:
    form_references(loops, core, n)
    for j in range(loops.sensors):
        s.sensed[s.place * loops.sensors + j] = core.reference[j * core.row + n]


@piece
def play_queued(s: Queue, core: Core, events: Events, n: int) -> None:
    """Play a queued frame. A block's first goes with the last reference frame it answers."""
    for k in range(core.speakers):
        core.wanted[k] = s.queued[(s.place + 1) % s.block * core.speakers + k]
        amplify(core, events, k, n, core.wanted[k])


@piece
def keep_residual(s: Queue, core: Core) -> None:
    for m in range(core.mics):
        s.residuals[s.place * core.mics + m] = core.heard[m]
    s.place = (s.place + 1) % s.block


class Host(BareController):
    def __init__(self, spec: ControllerSpec, output_history: int) -> None:
        assert spec.custom is not None
        self._name, self._rate = spec.custom.name, spec.rate
        self.parameters = _WatchedParameters(spec.params)
        setup = ControllerSetup(
            rate=spec.rate,
            taps=spec.taps,
            references=spec.sensors,
            loudspeakers=spec.loudspeakers,
            microphones=spec.microphones,
            params=self.parameters,
            secondary_estimate=spec.estimate.copy(),
        )
        try:
            self._instance = spec.custom.code(setup)
            block = getattr(self._instance, "block", 1)
        except (Exception, SystemExit) as error:
            raise code_error(f"__init__ of {self._name} failed", error) from error
        if not (isinstance(block, numbers.Integral) and 1 <= int(block) <= limits.TAPS):
            raise CodeError(
                f"block of {self._name} is {block!r}, and must be a whole number of frames "
                f"from 1 to {limits.TAPS:,}."
            )
        self.block, s = int(block), Queue(1)
        s.block, s.sensed = self.block, s.zeros(self.block, spec.sensors)
        s.queued = s.zeros(self.block, spec.loudspeakers)
        s.residuals = s.zeros(self.block, spec.microphones)
        super().__init__(spec, output_history, {"queue": s})
        self._sensed, self._queued = s.sensed[..., 0], s.queued[..., 0]
        self._residuals = s.residuals[..., 0]

    @property
    def warnings(self) -> list[str]:
        return [
            f"{self._name} never read setup.params[{name!r}], so --param {name} changed nothing "
            "in it. Check the spelling."
            for name in sorted(self.parameters.unread)
        ]

    def play(self, frame: int) -> None:
        try:
            returned = self._instance.play(self._sensed.copy())
            played = np.asarray(returned)
        except (Exception, SystemExit) as error:
            raise code_error(self._describe("play", "failed", frame), error) from error
        if played.shape != self._queued.shape or played.dtype.kind not in "fiu":
            got = "None" if returned is None else f"{played.dtype} of shape {played.shape}"
            raise CodeError(
                f"{self._describe('play', f'returned {got}', frame)}. It must return real numbers "
                f"of shape (block, loudspeakers) = {self._queued.shape}."
            )
        self._queued[:] = played
        if not math.isfinite(self._queued.sum()):
            got = "NaN" if np.isnan(self._queued).any() else "infinity"
            raise Overflow(
                f"{self._describe('play', f'returned {got}', frame)}. "
                "It has diverged, or divided by 0."
            )

    def learn(self, frame: int) -> None:
        try:
            self._instance.learn(self._residuals.copy())
        except (Exception, SystemExit) as error:
            raise code_error(self._describe("learn", "failed", frame), error) from error

    def _describe(self, method: str, event: str, frame: int) -> str:
        return f"{method} of {self._name} {event} at {frame / self._rate:.4f} s"
