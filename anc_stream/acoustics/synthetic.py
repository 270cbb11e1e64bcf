"""Synthesise the built-in plants from echoes and a loudspeaker model."""

import numpy as np

from anc_stream.arrays import Array
from anc_stream.streams.plant import Plant, with_paths
from anc_stream.streams.room import SPEED_OF_SOUND

_SIZE = 8192
_BINS = np.fft.rfftfreq(_SIZE)
_Echoes = list[tuple[float, float]]  # the metres that each has travelled, and its gain


def _response(
    rate: int, taps: int, echoes: _Echoes, low: float, high: float, latency: float = 0
) -> Array:
    """Return the taps of echoes through a first-order high-pass and a second-order low-pass."""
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


def _duct_echoes(metres: float) -> _Echoes:
    """List the plane waves in a 1.6 m duct, partly reflected at both ends."""
    trips, ends = [(3.2 * trip, 0.25**trip) for trip in range(5)], ((0, 1), (0.6, -0.4))
    return [(metres + far + back, gain * end) for far, gain in trips for back, end in ends]


def _duct_loudspeaker(metres: float) -> Array:
    return _response(8000, 256, _duct_echoes(metres), 30, 2200, 0.0005)


def duct() -> Plant:
    primary = _response(8000, 256, _duct_echoes(1.4), 0, 1500)
    return Plant(primary, _duct_loudspeaker(0.4), rate=8000)


def duct_feedback() -> Plant:
    """Make a duct whose loudspeaker is heard a metre upstream, at an inverted reference."""
    return with_paths(duct(), feedback_path=-_duct_loudspeaker(1.0))


def headphone() -> Plant:
    """Make an ear cup that muffles the outside but for a small leak, and a driver inside it."""
    primary = _response(48000, 192, [(0.02, 0.06), (0.09, 0.6), (0.13, 0.2), (0.2, -0.1)], 0, 1200)
    driver = _response(48000, 192, [(0.012, 1), (0.06, 0.25), (0.11, -0.1)], 0, 7000, 0.00018)
    return Plant(primary, driver, rate=48000)


def hybrid_headphone(leak: float = 0.06, bass: float = 25) -> Plant:
    """Make a headphone with fast electronics and a microphone on either side of the cup.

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


def loose_headphone() -> Plant:
    return hybrid_headphone(leak=0.25, bass=80)


def _reverberant(seed: int, metres: float, count: int, reach: float) -> _Echoes:
    random = np.random.RandomState(seed)  # whose stream NumPy has frozen for good
    detours = random.uniform(0.2, reach, count)
    gains = random.uniform(-0.45, 0.45, count) * np.exp(-4 * detours / reach)
    return [(metres, 1.0), *zip(metres + detours, gains, strict=True)]


def cabin() -> Plant:
    """Make a car's cabin, with many echoes and a door loudspeaker."""
    primary = _response(8000, 320, _reverberant(1, 2.6, 60, 10), 0, 700)
    secondary = _response(8000, 256, _reverberant(2, 0.7, 40, 8), 60, 1800, 0.001)
    return Plant(primary, secondary, rate=8000)


def coupled_room() -> Plant:
    """Place two loudspeakers in front of three microphones, with the source well behind them."""
    microphones, loudspeakers = (-0.2, 0.0, 0.2), (-0.35, 0.35)
    primary, secondary = np.zeros((3, 160)), np.zeros((3, 2, 96))
    for m, across in enumerate(microphones):
        echoes = _reverberant(10 + m, float(np.hypot(3, across - 0.4)), 8, 3)
        primary[m] = _response(8000, 160, echoes, 0, 700)
        for k, place in enumerate(loudspeakers):
            echoes = _reverberant(20 + 2 * m + k, float(np.hypot(0.6, across - place)), 6, 2)
            secondary[m, k] = _response(8000, 96, echoes, 60, 2000, 0.0005)
    return Plant(primary, secondary, rate=8000)


def _among_echoes(seed: int, origin: Array, point: Array, share: float) -> _Echoes:
    """List the direct sound, and plane waves from all around, which nearby points hear alike."""
    random = np.random.RandomState(seed)
    directions = random.standard_normal((24, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    detours = random.uniform(1, 6, 24)
    gains = share * random.uniform(-1, 1, 24) * np.exp(-detours / 3)
    distance, direct = np.linalg.norm(origin), float(np.linalg.norm(origin - point))
    metres = distance + detours + directions @ point
    return [(direct, distance / direct), *zip(metres, gains, strict=True)]


def headrest() -> Plant:
    """Make a seat with a loudspeaker and a microphone at each side, and the ears in front of them.

    Places are in metres from the middle of the head: to the right, ahead and up.
    """
    source, loudspeakers = np.array([0.8, 2.5, -0.5]), np.array([[-0.2, -0.16, 0], [0.2, -0.16, 0]])
    microphones = [[-0.12, -0.14, 0.06], [0.12, -0.14, 0.06]]
    ears = [[-0.08, 0, 0], [0.08, 0, 0]]
    p, s = np.zeros((4, 256)), np.zeros((4, 2, 192))
    for m, point in enumerate(np.array([*microphones, *ears])):
        p[m] = _response(8000, 256, _among_echoes(30, source, point, 0.5), 0, 500)
        for k, place in enumerate(loudspeakers):
            echoes = _among_echoes(31 + k, place, point, 0.1)
            s[m, k] = _response(8000, 192, echoes, 60, 2000, 0.0005)
    return Plant(p[:2], s[:2], listener_primary=p[2:], listener_secondary=s[2:], rate=8000)
