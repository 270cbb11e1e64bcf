"""Gather what was played and what was recorded, from the user's files or from a simulation."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal

from anc_stream.acoustics.measuring.spool import Spool
from anc_stream.arrays import Array
from anc_stream.dsp.drift import Reclocker, find_drift
from anc_stream.dsp.fir import Fir
from anc_stream.sources import synthetic, transforms
from anc_stream.sources.opening import check_rate_is_used, open_reference
from anc_stream.sources.settings import SourceSettings
from anc_stream.streams.stream import Stream, Tap, extend

_PIECE = 16_384
_OPENING_SAMPLES = 1 << 21
_TRUSTED_OPENINGS = 4  # over which a drift that was found in the opening is corrected


@dataclass(frozen=True)
class Measurement:
    rate: int
    played: Spool
    recorded: Spool
    warnings: list[str]
    is_simulated: bool = False

    @property
    def loudspeakers(self) -> int:
        return self.played.channels

    @property
    def microphones(self) -> int:
        return self.recorded.channels

    @property
    def opening_frames(self) -> int:
        """This many frames may be in memory at once."""
        return _OPENING_SAMPLES // (self.loudspeakers + self.microphones)


def open_signals(played: Any, recorded: Any, settings: SourceSettings) -> tuple[Stream, Stream]:
    """Open two recordings or arrays, at the rate of the first."""
    sent, original = open_reference(played, settings), open_reference(recorded, settings)
    check_rate_is_used(settings.rate, sent, original)
    played, recorded = (each.setup.origins[0].name for each in (sent, original))
    if original.rate == sent.rate:
        return sent, original
    warning = (
        f"{recorded} is at {original.rate} Hz, and was resampled to the {sent.rate} Hz of {played}."
    )
    return sent, extend(transforms.resample(original, sent.rate), warnings=[warning])


def read_measurement(played: Stream, recorded: Stream) -> Measurement:
    sent, heard = (
        Spool(stream.channels, (block.reference for block in stream))
        for stream in (played, recorded)
    )
    return Measurement(played.rate, sent, heard, [*played.warnings, *recorded.warnings])


def simulate_measurement(
    stream: Stream,
    paths: Array,
    signal: Literal["disturbance", "reference"],
    gain: float,
    seed: int,
) -> Measurement:
    """Simulate Eriksson's method: the loudspeakers play white noise while the primary noise runs.

    The `paths` lead to the microphones that hear that noise as the `signal`.
    """
    microphones, loudspeakers, _ = paths.shape
    request = synthetic.Request(stream.rate, 1 << 62, {"gain": gain})
    noise = synthetic.synthesise(
        synthetic.white, request, seed, synthetic.EXCITATION, range(loudspeakers)
    )
    injected, through_paths = Tap(noise), Fir(paths, 1)
    played, recorded = Spool(loudspeakers), Spool(microphones)
    for block in stream:
        played.append(sent := injected.take(len(block)))
        recorded.append(getattr(block, signal)[:, :microphones] + through_paths(sent))
    return Measurement(stream.rate, played, recorded, stream.warnings, is_simulated=True)


def clock_drift(measurement: Measurement, lags: range) -> float | None:
    """Return the share by which the recorder's clock is fast, or None if that cannot be told."""
    played, recorded = measurement.played, measurement.recorded
    frames = max(min(measurement.opening_frames, played.frames, recorded.frames - lags.start), 0)
    heard = recorded.read(lags.start, lags.start + frames)
    return find_drift(played.read(0, frames).T, heard.T, len(lags))


def on_one_clock(measurement: Measurement, drift: float) -> Measurement:
    """Resample what was played as the recorder's clock would have sampled it."""
    played, position = measurement.played, 0

    def take(frames: int) -> Array:
        nonlocal position
        start, position = position, min(position + frames, played.frames)
        return played.read(start, position).T

    def pieces() -> Iterator[Array]:
        reclocker = Reclocker(take, played.channels, drift)
        while len(piece := reclocker.take(_PIECE)):
            yield piece
            if position > _TRUSTED_OPENINGS * measurement.opening_frames:
                return

    warning = (
        f"The two clocks drift apart: the recorder's is {abs(drift) * 1e6:.1f} ppm "
        f"{'faster' if drift > 0 else 'slower'}. That was corrected for, but two devices do "
        "not start together either, so the delay may not be the true one."
    )
    return replace(
        measurement,
        played=Spool(played.channels, pieces()),
        warnings=[*measurement.warnings, warning],
    )
