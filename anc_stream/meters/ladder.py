"""The ladder of bounds: any linear filter, a causal one, and one of the chosen length."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from anc_stream.acoustics.latency import latency_to_lose
from anc_stream.arrays import Array
from anc_stream.control.spec import ControllerSpec
from anc_stream.dsp.held_out import Fit, HeldOut, Reach, Signals, lengthen
from anc_stream.dsp.powers import power_of_two_above, powers_of_two
from anc_stream.dsp.responses import delay, energy_point
from anc_stream.streams.plant import Change
from anc_stream.streams.stream import RecordedDisturbance, Stream, find_result
from anc_stream.tools.explain.explanation import AMPLE_DB, Cause

_NOTHING_LEFT = 1e-3  # of the disturbance's power
_LONG_WEIGHTS, _LONG_SECONDS = 8192, 0.4
_MOST_TAPS = 65_536
_LATENCIES_MS = (0.05, 0.125, 0.25, 0.5, 1, 2, 4, 8, 16, 32)
_ALIKE_DB = 0.25


def within_1_db(level_db: float, bound_db: float) -> bool:
    return level_db <= max(bound_db, AMPLE_DB) + 1


def _first(holds: Callable[[int], bool], grid: Sequence[int]) -> int:
    """Where it starts to hold, to the frame or to a few percent. It holds somewhere on the grid."""
    index = next(index for index, frames in enumerate(grid) if holds(frames))
    before, first = grid[max(index - 1, 0)], grid[index]
    while first - before > max(1, first // 32):
        middle = (before + first) // 2
        before, first = (before, middle) if holds(middle) else (middle, first)
    return first


def _filling(disturbance: Array, primary: Array | None, most: int) -> int:
    """The same for all but extreme lengths and latencies, so that the same frames score them."""
    least = 256 + (0 if primary is None else primary.shape[-1])
    filled = disturbance[min(least, len(disturbance) - 1) :]  # An offset starts with a thump.
    energy = np.cumsum(np.sum((filled - filled.mean(axis=0)) ** 2, axis=1))
    opening = least + int(np.searchsorted(energy, energy[-1] / 16))  # a lone burst must stay in
    return max(min(most, opening), least)


def gather(
    opening: Signals, rest: Iterable[Signals], stream: Stream, spec: ControllerSpec
) -> HeldOut:
    """The signals are the filters' inputs and the disturbance, of the `stream` or of a channel."""
    assert stream.plant is not None
    plant, rate, taps = stream.plant, stream.rate, spec.taps
    primary = None if find_result(stream, RecordedDisturbance) else plant.primary
    paths = [each for each in (plant.secondary, primary, plant.reference_path) if each is not None]
    ringing = sum(energy_point(each, 0.999) for each in paths)
    weights = max(_LONG_WEIGHTS, round(_LONG_SECONDS * rate))
    most = max(weights // (spec.loudspeakers * spec.references), 2 * taps, 4 * ringing)
    longest_latency = round(_LATENCIES_MS[-1] * rate / 1000)
    reach = Reach(
        most_taps=min(most, _MOST_TAPS),
        chosen_taps=taps,
        filling=_filling(opening[1], primary, max(2 * weights, taps + ringing)),
        ahead=max(3 * longest_latency, power_of_two_above(2 * delay(plant.secondary) + 1)),
        spare=latency_to_lose(plant),
        added=longest_latency,
    )
    is_from_inputs = not spec.fed_back and find_result(stream, Change) is None
    return HeldOut(
        opening,
        rest,
        plant.secondary,
        reach,
        primary=primary if is_from_inputs and plant.reference_path is None else None,
        is_coupled=plant.coupled,
        fed_back=spec.fed_back,
    )


@dataclass
class Ladder:
    """Each bound is worked out when it is first asked for."""

    data: HeldOut
    rate: int
    taps: int
    _with_latency: dict[int, float] = field(default_factory=dict)

    @functools.cached_property
    def _unhindered(self) -> Fit:
        if known := self.data.known_primary():
            return known
        data = self.data
        lengths = powers_of_two(min(16, data.most_taps), data.most_taps)
        fits = lengthen(lambda taps, _: data.unhindered(taps), lengths, data.needed_taps())
        return fits[-1]

    @property
    def _fitted_taps(self) -> int:
        """Far more than the recording can fit would take long, only to score worse."""
        return min(self.taps, 2 * self.data.most_taps)

    def _lengthen(self, latency: int = 0, kept: Sequence[int] = ()) -> list[Fit]:
        """Every causal bound is found in this one way, so that it agrees with a fresh one."""
        data, taps = self.data, self._fitted_taps
        fit = functools.partial(data.causal, latency=latency, kept=kept)
        lengths = sorted({*powers_of_two(1, data.most_taps), taps})
        # With nothing left for a longer filter to gain, the chosen one is as good as the last.
        return lengthen(fit, lengths, max(data.needed_taps(latency), taps), self._unhindered.share)

    @functools.cached_property
    def by_taps(self) -> list[Fit]:
        return self._lengthen()

    @property
    def coherent(self) -> Fit:
        """A causal filter is one of all filters, and with fewer taps may score better."""
        return min(self._unhindered, self.causal, key=lambda fit: fit.share)

    @property
    def causal(self) -> Fit:
        return self.by_taps[-1]

    @property
    def chosen(self) -> Fit:
        return [fit for fit in self.by_taps if fit.taps <= self.taps][-1]

    @property
    def suggested(self) -> Fit:
        powers = [fit for fit in self.by_taps if fit.taps.bit_count() == 1]
        close = (fit for fit in powers if within_1_db(fit.level_db, self.causal.level_db))
        return next(close, replace(self.causal, taps=2 * powers[-1].taps))

    @property
    def cause(self) -> Cause:
        any_filter, causal, chosen = (
            min(f.share, 1) for f in (self.coherent, self.causal, self.chosen)
        )
        if chosen < _NOTHING_LEFT:
            return "nothing"
        shares: dict[Cause, float] = {
            "coherence": any_filter,
            "causality": causal - any_filter,
            "taps": chosen - causal,
        }
        return max(shares, key=lambda cause: shares[cause])

    def level_with_latency(self, frames: int) -> float:
        """Of a long filter."""
        if frames not in self._with_latency:
            fit = self._lengthen(frames)[-1] if frames else self.causal
            self._with_latency[frames] = fit.level_db
        return self._with_latency[frames]

    @functools.cached_property
    def latency_to_save(self) -> int:
        """The fewest frames that give all that less latency can, to within 1 dB."""
        if within_1_db(self.causal.level_db, self.coherent.level_db):
            return 0
        most = self._most_saved
        best, savings = self.level_with_latency(-most), [n for n in self._steps if n < most]
        return _first(
            lambda saved: within_1_db(self.level_with_latency(-saved), best), [0, *savings, most]
        )

    @functools.cached_property
    def latency_to_spare(self) -> int:
        """The most frames that can be added for under 1 dB, as far as that is tried."""

        def is_too_much(added: int) -> bool:
            return not within_1_db(self.level_with_latency(added), self.causal.level_db)

        if not any(map(is_too_much, self._steps)):
            return self._steps[-1]
        too_much = _first(is_too_much, [0, *self._steps])
        return max(frames for frames in (0, *self._with_latency) if frames < too_much)

    @property
    def _most_saved(self) -> int:
        """All of the paths' delay, and any by which the references come after the disturbance."""
        data = self.data
        late = max(-data.arrival.main, 0) if data.arrival and not data.fed_back else 0
        return data.spare + min(late, data.lead)

    @property
    def _steps(self) -> list[int]:
        return sorted({max(1, round(ms * self.rate / 1000)) for ms in _LATENCIES_MS})

    def by_latency(self) -> dict[int, float]:
        """From where saving more gains little, to where adding more leaves little to lose."""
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
        """The level of a long filter with each reference alone, and with all the others."""
        everyone = range(self.data.references)
        if len(everyone) == 1:
            return [], []

        @functools.cache
        def level(kept: tuple[int, ...]) -> float:
            return max(self._lengthen(kept=kept)[-1].level_db, self.causal.level_db)

        others = [tuple(other for other in everyone if other != index) for index in everyone]
        return [level((index,)) for index in everyone], list(map(level, others))
