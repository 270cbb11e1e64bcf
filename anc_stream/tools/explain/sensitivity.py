"""Find how the causal bound changes with the latency and with the references."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from anc_stream.meters.ladder import LONGEST_LATENCY_MS, BoundFits, within_1_db

_LATENCIES_MS = (0.05, 0.125, 0.25, 0.5, 1, 2, 4, 8, 16, LONGEST_LATENCY_MS)
_ALIKE_DB = 0.25


def _first(holds: Callable[[int], bool], grid: Sequence[int]) -> int:
    """Find where it starts to hold, to the frame or a few percent. It holds on the grid."""
    index = next(index for index, frames in enumerate(grid) if holds(frames))
    before, first = grid[max(index - 1, 0)], grid[index]
    while first - before > max(1, first // 32):
        middle = (before + first) // 2
        before, first = (before, middle) if holds(middle) else (middle, first)
    return first


@dataclass
class Sensitivity(BoundFits):
    _with_latency: dict[int, float] = field(default_factory=dict)

    def level_with_latency(self, frames: int) -> float:
        """Return the level of a long filter with so many more frames of latency, in dB."""
        if frames not in self._with_latency:
            fit = self._lengthen(frames)[-1] if frames else self.causal
            self._with_latency[frames] = fit.level_db
        return self._with_latency[frames]

    @functools.cached_property
    def latency_to_save(self) -> int:
        """Saving so many frames gives all that less latency can, to within 1 dB."""
        if within_1_db(self.causal.level_db, self.coherent.level_db):
            return 0
        # All of the paths' delay can go, and any by which the references follow the disturbance.
        data = self.data
        late = max(-data.arrival.main, 0) if data.arrival and not data.fed_back else 0
        most = data.spare + min(late, data.lead)
        best, savings = self.level_with_latency(-most), [n for n in self._steps if n < most]
        return _first(
            lambda saved: within_1_db(self.level_with_latency(-saved), best), [0, *savings, most]
        )

    @functools.cached_property
    def latency_to_spare(self) -> int:
        """Adding up to so many frames costs under 1 dB, as far as that is tried."""

        def is_too_much(added: int) -> bool:
            return not within_1_db(self.level_with_latency(added), self.causal.level_db)

        if not any(map(is_too_much, self._steps)):
            return self._steps[-1]
        too_much = _first(is_too_much, [0, *self._steps])
        return max(frames for frames in (0, *self._with_latency) if frames < too_much)

    @property
    def _steps(self) -> list[int]:
        return sorted({max(1, round(ms * self.rate / 1000)) for ms in _LATENCIES_MS})

    def by_latency(self) -> dict[int, float]:
        """Return levels by frames, from where saving gains little to where little is left."""
        enough = min(max(self.latency_to_save, self._steps[0]), self.data.spare)
        latencies = [-enough, 0, *(-saved for saved in self._steps if saved < enough)]
        for added in self._steps:
            latencies.append(added)
            if self.level_with_latency(added) > -_ALIKE_DB:
                break
        if self.latency_to_spare < latencies[-1]:
            latencies.append(self.latency_to_spare)
        return {frames: self.level_with_latency(frames) for frames in sorted(set(latencies))}

    @functools.cached_property
    def by_reference(self) -> tuple[list[float], list[float]]:
        """A long filter has these levels with each reference alone, and with the others."""
        everyone = range(self.data.references)
        if len(everyone) == 1:
            return [], []

        @functools.cache
        def level(kept: tuple[int, ...]) -> float:
            return max(self._lengthen(kept=kept)[-1].level_db, self.causal.level_db)

        others = [tuple(other for other in everyone if other != index) for index in everyone]
        return [level((index,)) for index in everyone], list(map(level, others))
