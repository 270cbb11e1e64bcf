"""Each synthetic noise makes one channel in chunks of `CHUNK`, whatever the block size."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from anc_stream import limits
from anc_stream.arrays import Array
from anc_stream.errors import UsageError
from anc_stream.streams.stream import Block, Stream, Tap, signal_stream

CHUNK = 12_288
# Independent uses of one seed
SOURCE, BACKGROUND, MEASUREMENT, EXCITATION, FAULT, CALIBRATION = range(6)
_ENGINE_ORDERS = {1: 0.08, 2: 1, 2.5: 0.05, 3: 0.06, 4: 0.45, 6: 0.25, 8: 0.08}  # amplitudes


@dataclass(frozen=True)
class Request:
    rate: int
    frames: int
    params: Mapping[str, float]


Noise: TypeAlias = Callable[[np.random.Generator, Request], Iterator[Array]]


def _frames() -> Iterator[Array]:
    return (np.arange(start, start + CHUNK, dtype=float) for start in itertools.count(0, CHUNK))


def white(random: np.random.Generator, request: Request) -> Iterator[Array]:
    while True:
        yield random.standard_normal(CHUNK)


def _autoregressive(chunks: Iterator[Array], pole: float) -> Iterator[Array]:
    from scipy.signal import lfilter

    state = np.zeros(1)
    for chunk in chunks:
        filtered, state = lfilter([1.0], [1.0, -pole], chunk, zi=state)
        yield filtered


def _band(
    chunks: Iterator[Array], rate: int, kind: Literal["lowpass", "bandpass"], *hertz: float
) -> Iterator[Array]:
    """Pass white noise through a Butterworth filter, and bring it back to unit power."""
    from scipy.signal import butter, sosfilt, sosfreqz

    edges = np.array(hertz) * min(1, 0.45 * rate / max(hertz))
    sections = butter(2, edges.squeeze(), kind, fs=rate, output="sos")
    gain = np.sqrt(np.mean(np.abs(sosfreqz(sections, 1 << 14)[1]) ** 2))
    state = np.zeros((len(sections), 2))
    for chunk in chunks:
        filtered, state = sosfilt(sections, chunk, zi=state)
        yield filtered / gain


def coloured(random: np.random.Generator, request: Request) -> Iterator[Array]:
    return _autoregressive(white(random, request), request.params["pole"])


def pink(random: np.random.Generator, request: Request) -> Iterator[Array]:
    """Pass white noise through an FIR whose power falls as 1/f, above a fourth-order high-pass."""
    from scipy.signal import fftconvolve

    corner = min(request.params["corner"], request.rate / 4)
    size = 2 * round(4 * request.rate / corner)
    ratio = np.fft.rfftfreq(size, 1 / request.rate) / corner
    taps = np.fft.fftshift(np.fft.irfft(np.sqrt(ratio**7 / (1 + ratio**8))))
    taps *= 0.1 / np.linalg.norm(taps)
    past = random.standard_normal(size - 1)
    for chunk in white(random, request):
        past = np.concatenate([past[1 - size :], chunk])
        yield fftconvolve(past, taps, "valid")


def bursty(random: np.random.Generator, request: Request) -> Iterator[Array]:
    louder = np.sqrt(request.params["variance"])
    for frame, chunk in zip(_frames(), white(random, request), strict=False):
        yield np.where(frame < request.frames // 2, chunk, louder * chunk)


def alpha_stable(random: np.random.Generator, request: Request) -> Iterator[Array]:
    """Draw noise with Φ(t) = exp(−γ|t|^α), by the method of Chambers, Mallows and Stuck."""
    alpha, gamma = request.params["alpha"], request.params["gamma"]
    while True:
        angle = random.uniform(-np.pi / 2, np.pi / 2, CHUNK)
        wait = random.standard_exponential(CHUNK)
        spread = (np.cos((1 - alpha) * angle) / wait) ** ((1 - alpha) / alpha)
        yield np.sin(alpha * angle) * (gamma / np.cos(angle)) ** (1 / alpha) * spread


def _harmonics(
    random: np.random.Generator, rate: int, frequency: float, count: int, rolloff: float
) -> Iterator[Array]:
    """Yield harmonics with unit power in all, without those that would alias."""
    orders = np.arange(1, count + 1)
    orders = orders[orders * frequency < rate / 2]
    sizes = orders.astype(float) ** -rolloff
    sizes *= np.sqrt(2 / max(np.sum(sizes**2), 1))
    phases = random.uniform(0, 2 * np.pi, len(orders))
    for frame in _frames():
        angle = 2 * np.pi * (frame * frequency / rate % 1)
        yield (sizes[:, None] * np.sin(orders[:, None] * angle + phases[:, None])).sum(axis=0)


def tones(random: np.random.Generator, request: Request) -> Iterator[Array]:
    frequency, count = request.params["frequency"], int(request.params["harmonics"])
    for chunk in _harmonics(random, request.rate, frequency, count, request.params["rolloff"]):
        yield 0.2 * chunk


def _blows(random: np.random.Generator, rate: int, gap: Callable[[], float]) -> Iterator[Array]:
    """Yield a click and a few ringing modes, struck `gap()` seconds apart. Peaks are below 1."""
    time = np.arange(max(1, round(0.4 * rate))) / rate
    pitches = np.minimum(
        np.array([180, 420, 1130, 2270, 3400]) * random.uniform(0.9, 1.1, 5), 0.45 * rate
    )
    decays = np.array([0.012, 0.02, 0.045, 0.03, 0.05])
    modes = np.sin(2 * np.pi * pitches[:, None] * time) * np.exp(-time / decays[:, None])
    pending, due = np.zeros(CHUNK + len(time)), round(0.2 * gap() * rate)
    while True:
        while due < CHUNK:
            blow = (random.uniform(0.4, 1, (5, 1)) * modes).sum(axis=0)
            blow += 1.5 * random.standard_normal(len(time)) * np.exp(-time / 0.004)
            pending[due : due + len(time)] += random.uniform(0.5, 0.9) * blow / np.abs(blow).max()
            due += max(1, round(gap() * rate))
        yield pending[:CHUNK]
        pending, due = np.concatenate([pending[CHUNK:], np.zeros(CHUNK)]), due - CHUNK


def hammering(random: np.random.Generator, request: Request) -> Iterator[Array]:
    period = request.params["period"]
    return _blows(random, request.rate, lambda: period * random.uniform(0.85, 1.15))


def factory(random: np.random.Generator, request: Request) -> Iterator[Array]:
    """Mix rumble, a swelling hiss, the hum of machines, and clanks at random."""
    rate, pole = request.rate, float(np.exp(-2 * np.pi * 120 / request.rate))
    parts = zip(
        _frames(),
        _autoregressive(white(random, request), pole),
        white(random, request),
        _harmonics(random, rate, 98, 12, 0.8),
        _blows(random, rate, lambda: 0.1 + random.exponential(0.6)),
        strict=False,
    )
    for frame, rumble, hiss, hum, clanks in parts:
        swell = 1 + 0.5 * np.sin(2 * np.pi * 0.7 * frame / rate)
        yield (
            0.04 * np.sqrt(1 - pole**2) * rumble + 0.008 * swell * hiss + 0.02 * hum + 0.2 * clanks
        )


def engine_speed(request: Request, frames: Array) -> Array:
    """Return the run-up's speed at these frames, in rpm."""
    start, end = request.params["start"], request.params["end"]
    return start + (end - start) * frames / request.frames


def engine(random: np.random.Generator, request: Request) -> Iterator[Array]:
    """Mix the firing order and its harmonics, which grow with the speed, with steady road noise."""
    rate, pole = request.rate, float(np.exp(-2 * np.pi * 100 / request.rate))
    orders, sizes = np.array(list(_ENGINE_ORDERS.items())).T[..., None]
    phases = random.uniform(0, 1, orders.shape)
    for frame, road in zip(_frames(), _autoregressive(white(random, request), pole), strict=False):
        rpm = engine_speed(request, frame)
        turns = frame * (request.params["start"] + rpm) / 2 / 60 / rate
        unaliased = np.clip((0.5 - orders * rpm / 60 / rate) / 0.02, 0, 1)
        hum = (sizes * unaliased * np.sin(2 * np.pi * (orders * turns + phases))).sum(axis=0)
        yield 0.15 * np.tanh(rpm / 2000) * hum + 0.01 * np.sqrt(1 - pole**2) * road


def wind(random: np.random.Generator, request: Request) -> Iterator[Array]:
    return _band(white(random, request), request.rate, "lowpass", 400)


def syllables(random: np.random.Generator, request: Request) -> Iterator[Array]:
    """Yield unit-power noise in the band of speech, four times a second for 1.5 s in 2."""
    voice = _band(white(random, request), request.rate, "bandpass", 100, 3000)
    mean_power = 5 / 16 * 0.75  # of sin⁶, for three quarters of the time
    for frame, chunk in zip(_frames(), voice, strict=False):
        time = frame / request.rate
        yield chunk * np.abs(np.sin(4 * np.pi * time)) ** 3 * (time % 2 > 0.5) / mean_power**0.5


NOISES: dict[str, Noise] = {
    "white": white,
    "coloured": coloured,
    "pink": pink,
    "bursty": bursty,
    "alpha-stable": alpha_stable,
    "tones": tones,
    "hammering": hammering,
    "factory": factory,
    "engine": engine,
}


def synthesise(noise: Noise, request: Request, seed: int, use: int, channels: range) -> Stream:
    """Make a stream of noise. Each channel is the same whichever others are made with it."""
    if request.params.get("frequency", 0) >= request.rate / 2:
        raise UsageError(
            f"The tones' frequency must be below half the rate, {request.rate / 2:g} Hz."
        )
    gain = request.params.get("gain", 1.0)
    if noise in (hammering, factory):
        limits.check_memory(32 * request.rate * len(channels), "The blows")

    def pieces() -> Iterator[Array]:
        seeds = (np.random.SeedSequence(seed, spawn_key=(use, channel)) for channel in channels)
        makers = [noise(np.random.default_rng(own), request) for own in seeds]
        chunks = max(1, 32 // max(4, len(channels)))
        for start in range(0, request.frames, chunks * CHUNK):
            left = request.frames - start
            count = min(chunks, -(-left // CHUNK))
            columns = [np.concatenate([next(maker) for _ in range(count)]) for maker in makers]
            yield gain * np.stack(columns, axis=1)[:left]

    return signal_stream(request.rate, len(channels), request.frames, pieces)


def trial_channels(trials: range | None, each: int) -> range:
    """Return the noise channels of these trials, so that a trial hears the same in any group."""
    return range(trials.start * each, trials.stop * each) if trials else range(each)


def add_noise(
    stream: Stream, variance: float, seed: int, use: int, trials: range | None = None
) -> Stream:
    """Add white noise to the reference (`BACKGROUND`) or to the disturbance (`MEASUREMENT`, eq.

    4).
    """
    if not variance:
        return stream
    request = Request(stream.rate, 1 << 62, {"gain": variance**0.5})
    each = stream.channels // len(trials) if trials else stream.channels
    noise = synthesise(white, request, seed, use, trial_channels(trials, each))

    def blocks() -> Iterator[Block]:
        hiss = Tap(noise)
        for block in stream:
            if use == MEASUREMENT:
                yield replace(block, disturbance=block.disturbance + hiss.take(len(block)))
            else:
                yield replace(block, reference=block.reference + hiss.take(len(block)))

    return replace(stream, blocks=blocks)
