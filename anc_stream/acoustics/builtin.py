"""The built-in plants. All but the paper's are synthesised from echoes and a loudspeaker model."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from anc_stream.arrays import Array
from anc_stream.streams.plant import Plant, with_paths
from anc_stream.streams.room import SPEED_OF_SOUND

_SIZE = 8192
_BINS = np.fft.rfftfreq(_SIZE)

# Eqs. 34 and 35, and the estimate that the paper identified
_PRIMARY = (0.01, -0.05, 0.02, 0.75, -0.4, -0.5, -0.2, -0.05, 0.3, 0.005)
_SECONDARY = (0.01, -0.01, 0.9, 0.02, -0.5)
_IMPERFECT = (-0.0455, -0.0453, 0.8683, 0.0399, -0.518)


def _response(
    rate: int,
    taps: int,
    echoes: list[tuple[float, float]],
    low: float,
    high: float,
    latency: float = 0,
) -> Array:
    """(metres, gain) echoes through a first-order high-pass and a second-order low-pass."""
    s = 1j * _BINS * rate
    spectrum = sum(
        gain * np.exp(-2 * np.pi * s * (metres / SPEED_OF_SOUND + latency))
        for metres, gain in echoes
    )
    high_pass = s / (s + low) if low else 1
    spectrum = spectrum / (1 + np.sqrt(2) * s / high + (s / high) ** 2) * high_pass
    fade = np.minimum(1, np.linspace(4, 0, taps))
    response: Array = np.fft.irfft(spectrum)[:taps] * fade
    return response


def _duct_echoes(metres: float) -> list[tuple[float, float]]:
    """Plane waves in a 1.6 m duct, partly reflected at both ends."""
    trips = [(3.2 * trip, 0.25**trip) for trip in range(5)]
    return [
        (metres + far + back, gain * end)
        for far, gain in trips
        for back, end in ((0, 1), (0.6, -0.4))
    ]


def _duct_loudspeaker(metres: float) -> Array:
    return _response(8000, 256, _duct_echoes(metres), 30, 2200, 0.0005)


def _duct() -> Plant:
    primary = _response(8000, 256, _duct_echoes(1.4), 0, 1500)
    return Plant(primary, _duct_loudspeaker(0.4), rate=8000)


def _duct_with_feedback() -> Plant:
    """The loudspeaker's sound also goes a metre upstream, to a reference of the other polarity."""
    return with_paths(_duct(), feedback_path=-_duct_loudspeaker(1.0))


def _headphone() -> Plant:
    """An ear cup that muffles the outside but for a small leak, and a driver inside it."""
    primary = _response(48000, 192, [(0.02, 0.06), (0.09, 0.6), (0.13, 0.2), (0.2, -0.1)], 0, 1200)
    driver = _response(48000, 192, [(0.012, 1), (0.06, 0.25), (0.11, -0.1)], 0, 7000, 0.00018)
    return Plant(primary, driver, rate=48000)


def _hybrid_headphone(leak: float, bass: float) -> Plant:
    """With fast electronics and a microphone on either side of the cup.

    A looser fit has a larger `leak`, both ways, and the driver loses what is below `bass` Hz.
    The outside hears the back of the driver, whose sign is the other.
    """
    through_cup = [(0.05, leak), (0.12, 0.6), (0.16, 0.2), (0.23, -0.1)]
    in_cup = [(0.012, 1), (0.06, 0.25), (0.11, -0.1)]
    return Plant(
        _response(48000, 512, through_cup, 0, 1200),
        _response(48000, 512, in_cup, bass, 7000, 0.00006),
        reference_path=_response(48000, 64, [(0.03, 1), (0.055, 0.3)], 0, 9000),
        feedback_path=-_response(48000, 128, [(0.07, leak / 2)], 300, 5000, 0.00006),
        rate=48000,
    )


def _reverberant(seed: int, metres: float, count: int, reach: float) -> list[tuple[float, float]]:
    random = np.random.RandomState(seed)  # whose stream NumPy has frozen for good
    detours = random.uniform(0.2, reach, count)
    gains = random.uniform(-0.45, 0.45, count) * np.exp(-4 * detours / reach)
    return [(metres, 1.0), *zip(metres + detours, gains, strict=True)]


def _cabin() -> Plant:
    """A car's cabin: many echoes, and a door loudspeaker."""
    primary = _response(8000, 320, _reverberant(1, 2.6, 60, 10), 0, 700)
    secondary = _response(8000, 256, _reverberant(2, 0.7, 40, 8), 60, 1800, 0.001)
    return Plant(primary, secondary, rate=8000)


def _room() -> Plant:
    """Two loudspeakers in front of three microphones, with the source well behind them."""
    microphones, loudspeakers = (-0.2, 0.0, 0.2), (-0.35, 0.35)
    primary, secondary = np.zeros((3, 160)), np.zeros((3, 2, 96))
    for m, across in enumerate(microphones):
        echoes = _reverberant(10 + m, float(np.hypot(3, across - 0.4)), 8, 3)
        primary[m] = _response(8000, 160, echoes, 0, 700)
        for k, place in enumerate(loudspeakers):
            echoes = _reverberant(20 + 2 * m + k, float(np.hypot(0.6, across - place)), 6, 2)
            secondary[m, k] = _response(8000, 96, echoes, 60, 2000, 0.0005)
    return Plant(primary, secondary, rate=8000)


def _among_echoes(
    seed: int, origin: Array, point: Array, share: float
) -> list[tuple[float, float]]:
    """The direct sound, and plane waves from all around, which nearby points hear alike."""
    random = np.random.RandomState(seed)
    directions = random.standard_normal((24, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    detours = random.uniform(1, 6, 24)
    gains = share * random.uniform(-1, 1, 24) * np.exp(-detours / 3)
    distance, direct = np.linalg.norm(origin), float(np.linalg.norm(origin - point))
    return [
        (direct, distance / direct),
        *zip(distance + detours + directions @ point, gains, strict=True),
    ]


def _headrest() -> Plant:
    """A seat with a loudspeaker and a microphone at each side, and the ears in front of them.

    Places are in metres from the middle of the head: to the right, ahead and up.
    """
    source, loudspeakers = np.array([0.8, 2.5, -0.5]), np.array([[-0.2, -0.16, 0], [0.2, -0.16, 0]])
    microphones, ears = (
        np.array([[-0.12, -0.14, 0.06], [0.12, -0.14, 0.06]]),
        np.array([[-0.08, 0, 0], [0.08, 0, 0]]),
    )

    def primary(points: Array) -> Array:
        return np.array(
            [_response(8000, 256, _among_echoes(30, source, p, 0.5), 0, 500) for p in points]
        )

    def secondary(points: Array) -> Array:
        echoes = [
            [_among_echoes(31 + k, place, p, 0.1) for k, place in enumerate(loudspeakers)]
            for p in points
        ]
        return np.array(
            [[_response(8000, 192, each, 60, 2000, 0.0005) for each in row] for row in echoes]
        )

    return Plant(
        primary(microphones),
        secondary(microphones),
        listener_primary=primary(ears),
        listener_secondary=secondary(ears),
        rate=8000,
    )


PLANTS: dict[str, tuple[str, Callable[[], Plant]]] = {
    "paper": ("the paper's short paths, at the input's rate", lambda: Plant(_PRIMARY, _SECONDARY)),
    "paper-imperfect": (
        "the same, with the paper's imperfect estimate",
        lambda: Plant(_PRIMARY, _SECONDARY, secondary_estimate=_IMPERFECT),
    ),
    "duct": ("a ventilation duct, 8 kHz", _duct),
    "duct-feedback": ("the same, with the loudspeaker heard at the reference", _duct_with_feedback),
    "headphone": ("a feedforward headphone, 48 kHz", _headphone),
    "hybrid-headphone": (
        "a headphone for feedback or hybrid control, 48 kHz",
        lambda: _hybrid_headphone(leak=0.06, bass=25),
    ),
    "hybrid-headphone-loose": (
        "the same with a looser fit, for --plant-at",
        lambda: _hybrid_headphone(leak=0.25, bass=80),
    ),
    "cabin": ("a car's cabin, 8 kHz", _cabin),
    "room": ("2 loudspeakers and 3 microphones, coupled, 8 kHz", _room),
    "headrest": ("a seat with 2 loudspeakers, 2 microphones and 2 ears, 8 kHz", _headrest),
}


def is_papers(plant: Plant) -> bool:
    return plant.primary is not None and np.array_equal(plant.primary.ravel(), _PRIMARY)
