"""Bound the reduction with any linear filter, with a causal one, and with the chosen length."""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from anc_stream.acoustics.latency import latency_to_lose
from anc_stream.arrays import Array
from anc_stream.control.spec import ControllerSpec
from anc_stream.dsp.equaliser import Equaliser
from anc_stream.dsp.held_out import HeldOut, HeldOutFit, Reach, Signals, lengthen
from anc_stream.dsp.levels import decibels
from anc_stream.dsp.powers import power_of_two_above, powers_of_two
from anc_stream.dsp.responses import delay, energy_point
from anc_stream.streams.stream import Stream

Cause = Literal["coherence", "causality", "taps", "drive", "nothing"]
AMPLE_DB = -40.0  # few rigs reach it, so suggestions aim no lower
LONGEST_LATENCY_MS = 32  # that may be added

_NOTHING_LEFT = 1e-3  # of the disturbance's power
_MUCH_DRIVE_DB = 6.0
_LONG_WEIGHTS, _LONG_SECONDS = 8192, 0.4
_MOST_TAPS = 65_536


def within_1_db(level_db: float, bound_db: float) -> bool:
    return level_db <= max(bound_db, AMPLE_DB) + 1


def _filling(disturbance: Array, primary: Array | None, most: int) -> int:
    """Return the opening frames that are not scored, the same for all but extreme filters."""
    least = 256 + (0 if primary is None else primary.shape[-1])
    filled = disturbance[min(least, len(disturbance) - 1) :]  # An offset starts with a thump.
    energy = np.cumsum(np.sum((filled - filled.mean(axis=0)) ** 2, axis=1))
    opening = least + int(np.searchsorted(energy, energy[-1] / 16))  # a lone burst must stay in
    return max(min(most, opening), least)


def held_out_data(
    opening: Signals, rest: Iterable[Signals], stream: Stream, spec: ControllerSpec
) -> HeldOut:
    """Sum up the filters' inputs and the disturbance, of the `stream` or of one channel."""
    assert stream.plant is not None
    plant, rate, taps = stream.plant, stream.rate, spec.taps
    primary = None if stream.setup.is_recorded else plant.primary
    paths = [each for each in (plant.secondary, primary, plant.reference_path) if each is not None]
    ringing = sum(energy_point(each, 0.999) for each in paths)
    weights = max(_LONG_WEIGHTS, round(_LONG_SECONDS * rate))
    most = max(weights // (spec.loudspeakers * spec.references), 2 * taps, 4 * ringing)
    longest_latency = round(LONGEST_LATENCY_MS * rate / 1000)
    reach = Reach(
        most_taps=min(most, _MOST_TAPS),
        chosen_taps=taps,
        filling=_filling(opening[1], primary, max(2 * weights, taps + ringing)),
        ahead=max(3 * longest_latency, power_of_two_above(2 * delay(plant.secondary) + 1)),
        spare=latency_to_lose(plant),
        added=longest_latency,
        ringing=spec.longest_filter - taps,
    )
    is_from_inputs = not spec.fed_back and not stream.setup.changes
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
class BoundFits:
    """Each bound is worked out when it is first asked for."""

    data: HeldOut
    rate: int
    taps: int
    equaliser: Equaliser | None  # after those taps. All the other filters are plain.

    @functools.cached_property
    def _unhindered(self) -> HeldOutFit:
        if known := self.data.known_primary():
            return known
        data = self.data
        lengths = powers_of_two(min(16, data.most_taps), data.most_taps)
        fits = lengthen(lambda taps, _: data.noncausal(taps), lengths, data.needed_taps())
        return fits[-1]

    def _lengthen(self, latency: int = 0, kept: Sequence[int] = ()) -> list[HeldOutFit]:
        """Fit ever longer filters. Every causal bound is found so, to agree with a fresh one."""
        data, taps = self.data, min(self.taps, 2 * self.data.most_taps)  # far more only score worse
        fit = functools.partial(data.causal, latency=latency, kept=kept)
        lengths = sorted({*powers_of_two(1, data.most_taps), taps})
        # With nothing left for a longer filter to gain, the chosen one is as good as the last.
        return lengthen(fit, lengths, max(data.needed_taps(latency), taps), self._unhindered.share)

    @functools.cached_property
    def by_taps(self) -> list[HeldOutFit]:
        return self._lengthen()

    @property
    def coherent(self) -> HeldOutFit:
        """A causal filter is one of all filters, and with fewer taps may score better."""
        return min(self._unhindered, self.causal, key=lambda fit: fit.share)

    @property
    def causal(self) -> HeldOutFit:
        return min(self.by_taps[-1], self.chosen, key=lambda fit: fit.share)

    @functools.cached_property
    def chosen(self) -> HeldOutFit:
        if self.equaliser:
            return self.data.equalised(self.taps, self.equaliser.response)
        return [fit for fit in self.by_taps if fit.taps <= self.taps][-1]

    @property
    def suggested(self) -> HeldOutFit:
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
        cause = max(shares, key=lambda cause: shares[cause])
        # A filter that does little plays little, whatever the loudspeaker.
        is_driven = cause == "taps" and chosen < 0.5 and self.more_drive_db > _MUCH_DRIVE_DB
        return "drive" if is_driven else cause

    @functools.cached_property
    def more_drive_db(self) -> float:
        """The long filter plays this much louder than the chosen one."""
        long, chosen = map(self.data.drive, (self.causal, self.chosen))
        return float(decibels(long, chosen))
