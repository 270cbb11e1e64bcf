"""Run an open sound card from Python. However it is left, its output fades to silence first."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from anc_stream.arrays import Array
from anc_stream.control.controller import Controller
from anc_stream.errors import AncError, UsageError
from anc_stream.files.audio_writers import encode, open_writer, sample_bits
from anc_stream.files.outputs import Outputs
from anc_stream.kernels.memory import address_of_memory
from anc_stream.tools.card import callback, portaudio
from anc_stream.tools.card.settings import DeviceSettings

_LEAST_CONTROL_RATE = 4000
_GONE_SECONDS = 3.0  # without a callback
_DRAINING_SECONDS = 0.15  # for what the card's own buffers still hold
_UNCLOSED: list[Card] = []  # whose memory the callback may yet use


class CardFailure(AncError):
    """The stream cannot go on, but what it has recorded is sound."""


@dataclass(frozen=True)
class Captured:
    """It holds the inputs for a stretch of time, at the card's rate and at the controller's."""

    fast: Array
    slow: Array
    trace: Array  # see `callback.TRACE_COLUMNS`


def rate_ratio(card_rate: int, rate: int | None) -> int:
    """Return the card's rate over the controller's, which by default is about 4,000 Hz."""
    ratios = [each for each in range(1, 257) if card_rate % each == 0]
    if rate is None:
        return max(each for each in ratios if each == 1 or card_rate >= each * _LEAST_CONTROL_RATE)
    if card_rate / rate not in ratios:
        near = sorted(sorted(ratios, key=lambda each: abs(card_rate / each - rate))[:2])
        raise UsageError(
            f"--plant-rate must go into the card's {card_rate} Hz a whole number of times, as "
            f"{' and '.join(str(card_rate // each) for each in near)} do."
        )
    return card_rate // rate


class Card:
    """Making a `Card` compiles its callback, and entering it opens the stream."""

    def __init__(
        self,
        device: portaudio.Device,
        settings: DeviceSettings,
        ratio: int,
        limit: float,
        *,
        pulses: float | None = None,
    ) -> None:
        self.device, self.settings, self.ratio, self.limit = device, settings, ratio, limit
        self.rate, self.microphones = device.rate // ratio, len(settings.error_channels)
        self.references = 0 if pulses else len(settings.reference_channels or ())
        # The nearest float32 may be over the limit.
        self.state = callback.make_state(device, settings, ratio, limit * (1 - 2**-23), pulses)
        self.address = callback.callback_address(self.state)
        self._taken = 0  # in slow frames
        self._controller: Controller | None = None  # which must outlive the stream

    def __enter__(self) -> Self:
        self._stream = portaudio.Duplex(self.device, self.address, address_of_memory(self.state))
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self.switch(False)  # first, since a loop that is faded behind its back may swell
            self._linger(callback.FADE_SECONDS)
            self.state.ports.is_open = False
            self._linger(callback.FADE_SECONDS + _DRAINING_SECONDS)
        finally:
            if not self._stream.close():
                _UNCLOSED.append(self)

    def _linger(self, seconds: float) -> None:
        """Wait by the card's clock, unless that has stopped."""
        frames, deadline = self._frames + seconds * self.rate, time.monotonic() + 1
        while self._frames < frames and time.monotonic() < deadline:
            self._stream.wait()

    @property
    def _frames(self) -> int:
        """So many slow frames have come whole."""
        return int(self.state.rings.count("fast_frames")) // self.ratio

    @property
    def dropouts(self) -> int:
        """The card has reported so many."""
        return int(self.state.ports.count("dropouts"))

    @property
    def callbacks(self) -> int:
        return int(self.state.ports.count("callbacks"))

    @property
    def load(self) -> float:
        return self._stream.load

    def _wait_until(self, is_done: Callable[[], bool]) -> None:
        frames, since = self._frames, time.monotonic()
        while not is_done():
            self._stream.wait()
            if self._frames > frames:
                frames, since = self._frames, time.monotonic()
            elif time.monotonic() > since + _GONE_SECONDS:
                raise CardFailure(f"{self.device.name} has stopped. Was it unplugged?")

    def take(self, frames: int) -> Captured:
        """Return the next so many slow frames, once they have come."""
        rings, start, stop = self.state.rings, self._taken, self._taken + frames
        self._wait_until(lambda: self._frames >= stop)
        slow, fast = np.arange(start, stop), np.arange(start * self.ratio, stop * self.ratio)
        parts = (rings.fast_inputs, fast), (rings.slow_inputs, slow), (rings.trace, slow)
        captured = Captured(*(ring[rows % len(ring), :, 0] for ring, rows in parts))
        if rings.count("has_stalled") or self._frames - start >= rings.slow_length:
            raise CardFailure(
                "The recording fell seconds behind the card, so the output was turned off. "
                "Close other programs, or save to a faster disk."
            )
        if self.state.ports.count("has_failed"):
            raise CardFailure("The controller overflowed, so the output was turned off.")
        self._taken, rings.taken = stop, stop * self.ratio
        return captured

    def skip_to_now(self) -> None:
        self._taken = self._frames
        self.state.rings.taken = self._taken * self.ratio

    def play(self, signal: Array) -> tuple[Array, float]:
        """Play (frames, loudspeakers), and return the inputs meanwhile and their peak."""
        player, slow, peak = self.state.player, [], 0.0
        player.signal, player.signal_frames = player.spread(signal), len(signal)
        player.requests += 1
        self._wait_until(lambda: bool(player.count("served") == player.requests))
        self._taken = player.count("start")
        for start in range(0, len(signal), self.rate):
            captured = self.take(min(self.rate, len(signal) - start))
            sounds = slice(self.microphones + self.references)
            slow.append(captured.slow[:, sounds])
            peak = max(peak, float(np.abs(captured.fast[:, sounds]).max()))
        return np.concatenate(slow), peak

    def hand_over(self, controller: Controller, sensors: int, rpm: float, hold_frames: int) -> None:
        """Run this controller from now on. It is not heard until it is switched on."""
        player, self._controller = self.state.player, controller
        code = callback.control_address(self.state, controller)
        player.sensors, player.rpm, player.hold_frames = sensors, rpm, hold_frames
        self.skip_to_now()
        player.state = address_of_memory(controller.state)
        player.code = code

    def switch(self, is_on: bool) -> None:
        self.state.player.is_on = is_on


class InputFiles:
    """It claims a file for the error microphones and one for any references, of these `paths`."""

    def __init__(
        self, outputs: Outputs, paths: Sequence[Path], settings: DeviceSettings, rate: int
    ) -> None:
        self._rate, self._run_id = rate, outputs.run_id
        columns = np.split(np.arange(len(settings.inputs)), [len(settings.error_channels)])
        self._files = [
            (own, sample_bits(path, None, rate, len(own)), outputs.claim(path, "audio", "card"))
            for path, own in zip(paths, columns, strict=False)
            if len(own)
        ]

    def open(self, stack: ExitStack) -> None:
        """Open the files, for the `stack` to close."""
        self._writers = []
        for own, bits, file in self._files:
            self._writers.append(open_writer(file, self._rate, len(own), bits, self._run_id))
            stack.callback(self._writers[-1].close)

    def write(self, inputs: Array) -> None:
        for writer, (own, bits, _) in zip(self._writers, self._files, strict=True):
            writer.write(encode(np.ascontiguousarray(inputs[:, own]), bits)[0])
