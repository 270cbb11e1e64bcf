"""The true paths from the loudspeakers, which may be long and may change."""

from __future__ import annotations

import math
from collections.abc import Sequence

from anc_stream.arrays import Array
from anc_stream.control.core import Core, at_microphone
from anc_stream.control.tails import LineTail
from anc_stream.dsp.partitioned import head_taps
from anc_stream.kernels.kernel import piece
from anc_stream.kernels.memory import Buffer, Count, Memory
from anc_stream.kernels.taps import oldest_first, path_length
from anc_stream.kernels.vectors import Value

Stages = Sequence[tuple[int, Array]]  # paths, each with the frame at which it starts to fade in


class Air(Memory):
    emitted: Buffer  # what the loudspeakers play, K lines
    head: Buffer  # (microphones, K, length)
    length: int
    has_tail: bool
    tail: Buffer  # what the rest of the paths makes of y, a line for each microphone
    old_head: Buffer
    old_length: int
    old_tail: Buffer
    fade: int
    unfaded: Count  # the frames of it that are left


@piece
def carry(air: Air, s: Core, mic: int, n: int) -> Value:
    """Return what a microphone hears of y."""
    heard = at_microphone(s, air.head, air.length, air.emitted, mic, n)
    if air.has_tail:
        heard += air.tail[mic * s.row + n]
    if air.unfaded:
        old = at_microphone(s, air.old_head, air.old_length, air.emitted, mic, n)
        heard += air.unfaded / air.fade * (old + air.old_tail[mic * s.row + n] - heard)
    return heard


@piece
def let_time_pass(air: Air) -> None:
    if air.unfaded:
        air.unfaded -= 1


class _Stage:
    def __init__(self, s: Core, emitted: Buffer, paths: Array) -> None:
        taps = head_taps(paths.shape[-1])
        self.length = path_length(s, taps)
        self.head = oldest_first(s, paths[..., :taps], self.length)
        self.lines = s.zeros(len(paths), s.row)
        is_long = taps < paths.shape[-1]
        self.tail = LineTail(paths, emitted, self.lines, s.history) if is_long else None


class Airway:
    """An `Airway` keeps an `Air` up to date, between calls of the loop."""

    def __init__(self, s: Core, emitted: Buffer, stages: Stages, fade: int) -> None:
        self.air = Air(s.lanes)
        self.air.emitted, self.air.fade = emitted, fade
        self._starts = [start for start, _ in stages[1:]]
        self._stages = [_Stage(s, emitted, paths) for _, paths in stages]  # from the old one on
        if stages:
            self._stages.insert(0, self._stages[0])
            self._show_stages()

    def _show_stages(self) -> None:
        air, (old, new) = self.air, self._stages[:2]
        air.head, air.length, air.tail = new.head, new.length, new.lines
        air.has_tail = new.tail is not None
        air.old_head, air.old_length, air.old_tail = old.head, old.length, old.lines

    def before_frame(self, frame: int) -> float:
        """Return the frame up to which the loop may run without calling again."""
        if self._starts[:1] == [frame]:
            del self._starts[0], self._stages[0]
            self._show_stages()
            self.air.unfaded = self.air.fade
        tails = [stage.tail for stage in self._stages if stage.tail]
        for tail in tails:
            if tail.due == frame:
                tail.run()
        return min([math.inf, *self._starts[:1], *(tail.due for tail in tails)])
