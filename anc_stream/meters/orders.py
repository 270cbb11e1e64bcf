"""Each engine order's level, by demodulating at the shaft's angle, and maps against the speed."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from anc_stream.arrays import Array
from anc_stream.control.thresholds import HIGHEST_ORDER_SHARE, LOWEST_ORDER_HZ
from anc_stream.display.tables import Table
from anc_stream.display.wording import level_text, level_unit
from anc_stream.dsp.levels import decibels, describe_change, power_db
from anc_stream.meters.bins import Bins
from anc_stream.meters.meter import Meter
from anc_stream.streams.record import Reading, Run
from anc_stream.streams.stream import Block, Stream

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WINDOW_SECONDS = 0.5
_BESIDE_HZ = 6.0  # where the window no longer hears the order itself
_STANDS_OUT_DB = _LITTLE_DB = 3.0
_MOST_TIMES, _MOST_SPEEDS, _FINEST_RPM = 1024, 96, 12.5
_MOST_FREQUENCIES, _MAPPED_CHANNELS = 8192, 4
_MAP_REACH = 1.5  # times the highest order's highest frequency


@dataclass(frozen=True)
class OrderLevels(Reading):
    """A level is NaN where the order was outside the band, or the speed was never met."""

    group = "orders"
    orders: Array
    overall_db: Array  # the change, (orders, microphones)
    settled_db: Array
    total_db: Array  # (orders,)
    total_settled_db: Array
    disturbance_db: Array  # against full scale, with control off
    prominence_db: Array  # of that, over the noise beside it
    rpm: Array
    by_rpm_db: Array  # against full scale, (off and on, speeds, orders)
    frequency: Array
    map_db: NDArray[np.float32]  # likewise, (off and on, speeds, frequencies)

    def figures(self, run: Run) -> dict[str, Any]:
        return {
            name: {
                float(order): None if np.isnan(own).any() else own
                for order, own in zip(self.orders, levels, strict=True)
            }
            for name, levels in [
                ("order_db", self.overall_db),
                ("settled_order_db", self.settled_db),
            ]
        }

    def tables(self, run: Run) -> dict[str, Table]:
        full_scale = run.settings.full_scale
        heads = [
            "overall, dB",
            "settled",
            "stands out by",
            f"control off, {level_unit(full_scale)}",
        ]
        off = self.disturbance_db + (full_scale or 0)
        columns = self.orders, self.total_db, self.total_settled_db, self.prominence_db, off
        rows = ([f"order {n:g}", *map(level_text, row)] for n, *row in zip(*columns, strict=True))
        return {"Each engine order": [["", *heads], *rows]}

    def plots(self, run: Run) -> Iterator[tuple[str, Figure, str]]:
        from anc_stream.meters.order_plots import order_plots

        return order_plots(self, run)


class OrderMeter(Meter):
    """This meter takes Hann windows that overlap by half. The run's reference is the speed."""

    def __init__(self, stream: Stream) -> None:
        super().__init__(stream)
        self._orders, self._rate = np.array(stream.spec.orders), stream.rate
        self._hop = max(round(WINDOW_SECONDS * stream.rate / 2), 2)
        self._window = np.hanning(2 * self._hop + 1)[:-1] / self._hop  # it sums to 1
        self._held: list[Array] = []
        self._frames = self._windows = 0
        self._by_time = Bins(1, _MOST_TIMES)
        self._by_speed, self._maps = (Bins(_FINEST_RPM, _MOST_SPEEDS) for _ in range(2))
        self.fastest = 0.0

    def push(self, block: Block) -> None:
        signals = np.hstack([block.reference[:, :1], block.disturbance, block.residual])
        if len(signals := signals[block.sounding]):
            self._held.append(signals)
            self._frames += len(signals)
        self.fastest = max(self.fastest, float(block.reference[:, 0].max()))
        while self._frames >= 2 * self._hop:
            held = np.concatenate(self._held) if len(self._held) > 1 else self._held[0]
            self._measure(held[: 2 * self._hop, 0], held[: 2 * self._hop, 1:])
            self._held, self._frames = [held[self._hop :]], self._frames - self._hop

    def _measure(self, rpm: Array, signals: Array) -> None:
        """Add a window of d and e to the sums, which are (off, on, beside the order, windows)."""
        windowed = signals * self._window[:, None]
        turns, sums = np.cumsum(rpm) / 60 / self._rate, []
        beside = np.exp(2j * np.pi * _BESIDE_HZ / self._rate * np.arange(len(rpm)))
        for order in self._orders:
            carrier = np.exp(-2j * np.pi * order * turns)
            carriers = np.array([carrier, carrier * beside, carrier / beside])
            powers = 2 * ((carriers.real @ windowed) ** 2 + (carriers.imag @ windowed) ** 2)
            (off, on), around = np.split(powers[0], 2), np.split(powers[1:].mean(axis=0), 2)[0]
            lowest, highest = order * rpm.min() / 60, order * rpm.max() / 60
            is_inside = lowest > LOWEST_ORDER_HZ and highest < HIGHEST_ORDER_SHARE * self._rate
            sums.append(is_inside * np.array([off, on, around, np.ones_like(off)]))
        self._by_time.add(self._windows, np.swapaxes(sums, 0, 1))
        self._windows += 1
        if rpm.min() > 0:
            speed = float(rpm @ self._window)
            self._by_speed.add(speed, np.sum(sums, axis=-1).T)
            mapped = np.array(np.hsplit(windowed, 2))[..., :_MAPPED_CHANNELS]
            spectra = np.fft.rfft(mapped, axis=1)[:, :_MOST_FREQUENCIES]
            powers = 2 * np.mean(np.abs(spectra) ** 2, axis=-1)
            self._maps.add(speed, np.vstack([powers, np.ones_like(powers[0])]))

    def finish(self, run: Run, last: Block) -> Iterator[Reading | str]:
        if self._by_speed.sums:
            yield (levels := self._levels())
        if self.fastest * self._orders.max() / 60 <= LOWEST_ORDER_HZ:
            yield _describe_standstill(self.fastest)
        elif self._by_speed.sums:
            yield from _warnings(levels, run.rate)
        else:
            span = f"{WINDOW_SECONDS:g} s of sound"
            yield f"The engine never ran for {span}, so no order is measured."

    def _levels(self) -> OrderLevels:
        times, sums = self._by_time.table()
        whole, late = sums.sum(axis=0), sums[times >= self._windows / 2].sum(axis=0)
        total, late_total = whole.sum(axis=-1), late.sum(axis=-1)
        rpm, by_speed = self._by_speed.table()
        frequency = np.fft.rfftfreq(2 * self._hop, 1 / self._rate)[:_MOST_FREQUENCIES]
        is_shown = frequency <= _MAP_REACH * self._orders.max() * rpm[-1] / 60
        maps = self._maps.table()[1][..., is_shown].swapaxes(0, 1)
        by_speed = by_speed.swapaxes(0, 1)
        return OrderLevels(
            orders=self._orders,
            overall_db=_change(whole),
            settled_db=_change(late),
            total_db=_change(total),
            total_settled_db=_change(late_total),
            disturbance_db=_mean_level(total)[0],
            prominence_db=_change(total[[2, 0, 3]]),
            rpm=rpm,
            by_rpm_db=_mean_level(by_speed),
            frequency=frequency[is_shown],
            map_db=_mean_level(maps).astype(np.float32),
        )


def _change(sums: Array) -> Array:
    """Return the second sum against the first in dB, or NaN where the last counts no windows."""
    return np.where(sums[-1] > 0, decibels(sums[1], sums[0]), np.nan)


def _mean_level(sums: Array) -> Array:
    """Return the means of the first two sums in dBFS, or NaN where the last counts no windows."""
    return np.where(sums[-1] > 0, power_db(sums[:2] / np.maximum(sums[-1], 1)), np.nan)


def _describe_standstill(fastest: float) -> str:
    if not fastest:
        return "The engine never turned, so nothing was played. Check its speed or its pulses."
    return (
        f"The speed never exceeds {fastest:.3g} rpm, so nothing was played. If it is in other "
        "units, scale it, as in --rpm FILE:gain=60."
    )


def _warnings(levels: OrderLevels, rate: int) -> Iterator[str]:
    def named(chosen: NDArray[np.bool_]) -> str:
        numbers = [f"{order:g}" for order in levels.orders[chosen]]
        return (
            f"Order {numbers[0]}" if len(numbers) == 1 else f"Each of orders {', '.join(numbers)}"
        )

    if (is_out := np.isnan(levels.total_db)).any():
        yield (
            f"{named(is_out)} never stayed between {LOWEST_ORDER_HZ:g} and "
            f"{HIGHEST_ORDER_SHARE * rate:g} Hz, where orders are controlled."
        )
    if (is_faint := levels.prominence_db < _STANDS_OUT_DB).any():
        yield (
            f"{named(is_faint)} hardly stands out from the noise around it, so its figure is only "
            "that of a notch in that noise."
            + " Check the speed, and any --pulses."
            * bool((is_faint | is_out).all())
        )
    for order, level in zip(levels.orders[~is_faint], levels.total_db[~is_faint], strict=True):
        if level > -_LITTLE_DB:
            yield (
                f"Order {order:g} is {describe_change(level)}. The loudspeaker may be too weak "
                "there, or the microphones too many for it."
            )
