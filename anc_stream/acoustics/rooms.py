"""Make a room's paths, from pyroomacoustics' image sources.

Its own responses come 40 samples late, and cutting that off would spoil a short path. So the images
are put together here, with their true delays.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from anc_stream import limits
from anc_stream.arrays import Array
from anc_stream.errors import AncError, UsageError
from anc_stream.streams.room import NEAREST, SPEED_OF_SOUND, Point, Room

_MOST_IMAGES, _MOST_ARRIVALS = 4_000_000, 100_000_000  # of one source, and of all paths
_MOST_TAPS = 1 << 25  # of all paths
_LEAST_RATE = 250  # Hz, for echoes
_SPARE_TAPS = 24
_LOWEST_ECHO = 20.0  # Hz. Echoes all have one sign, and would build up an offset.
_TOLERATED = 0.2  # of the reverberation time
_TRIED_PATHS = 4
_HALF_WIDTH = 16  # of the interpolator, in samples
_PHASES = 32  # within a sample


class Acoustics:
    """A room's walls absorb alike at all frequencies, and enough for its reverberation time."""

    def __init__(self, room: Room, rate: int) -> None:
        self.room, self.rate = room, rate
        points = (*room.microphones, *room.references, *room.listeners)
        origins = (*room.sources, *room.loudspeakers)
        farthest = max(math.dist(point, origin) for point in points for origin in origins)
        self._set_length(farthest / SPEED_OF_SOUND + room.reverberation)
        self._check_size(len(points) * len(origins))
        self._images = functools.lru_cache(maxsize=_TRIED_PATHS)(self._find_images)
        self.reflection = self._find_reflection() if room.reverberation else 0.0

    @property
    def arrivals(self) -> int:
        """One path has about this many arrivals, which decide how long it takes to make."""
        return 1 + 4 * self._order**3 // 3

    def reach_everywhere(self) -> None:
        """Make the paths long enough for any point, and not just for the room's own."""
        self._set_length(self.room.reverberation + self.room.crossing_time)
        self._images = functools.cache(self._find_images)

    def _set_length(self, seconds: float) -> None:
        self._seconds, self.taps = seconds, math.ceil(seconds * self.rate) + _SPARE_TAPS
        reach = seconds * SPEED_OF_SOUND * math.hypot(*(1 / side for side in self.room.size))
        self._order = math.ceil(reach) + 2 if self.room.reverberation else 0

    def _check_size(self, paths: int) -> None:
        if self.room.reverberation and self.rate < _LEAST_RATE:
            raise UsageError(
                f"A room with echoes needs a rate of {_LEAST_RATE} Hz or more, and this has "
                f"{self.rate} Hz. If you meant kHz, write {1000 * self.rate}."
            )
        excess = max(self.arrivals / _MOST_IMAGES, paths * self.arrivals / _MOST_ARRIVALS)
        if excess > 1:
            most = 0.9 * self.room.reverberation / excess ** (1 / 3)
            fewer = ", or place fewer points" * (self.arrivals <= _MOST_IMAGES)
            raise UsageError(
                f"The room would take too long: each of its {paths:,} paths has "
                f"{self.arrivals:,} echoes. Lower its reverberation to {most:.2g} s{fewer}."
            )
        if self.taps > limits.PATH_TAPS or paths * self.taps > _MOST_TAPS:
            raise UsageError(
                f"The room would have {paths:,} paths of {self.taps:,} taps, which is too many. "
                "Lower its rate or its reverberation."
            )

    def _find_images(self, origin: Point) -> tuple[Array, NDArray[np.int32]]:
        """Return the places of a source's images, as (3, images), and the walls that each met."""
        try:
            import pyroomacoustics
        except ImportError:
            raise AncError(
                "A room with echoes needs pyroomacoustics. From the checkout, run: "
                'pip install ".[rooms]"'
            ) from None
        box = pyroomacoustics.ShoeBox(self.room.size, fs=self.rate, max_order=self._order)
        box.add_source(origin)
        box.add_microphone(self.room.microphones[0])
        box.image_source_model()
        places, orders = box.sources[0].images, box.sources[0].orders
        centre = np.divide(self.room.size, 2)[:, None]
        reach = self._seconds * SPEED_OF_SOUND + np.linalg.norm(centre)
        kept = (orders > 0) & (np.linalg.norm(places - centre, axis=0) < reach)
        return places[:, kept].astype(float), orders[kept]

    def _echoes(self, origin: Point, point: Point, reflection: float) -> Array:
        from scipy.signal import butter, sosfilt

        places, orders = self._images(origin)
        metres = np.sqrt(sum((row - x) ** 2 for row, x in zip(places, point, strict=True)))
        gains = (reflection ** np.arange(self._order + 1))[orders] / metres
        echoes = _render_arrivals(metres / SPEED_OF_SOUND * self.rate, gains, self.taps)
        corner = min(_LOWEST_ECHO, self.rate / 8)
        return np.asarray(sosfilt(butter(2, corner, "high", fs=self.rate, output="sos"), echoes))

    def _path(self, origin: Point, point: Point, reflection: float) -> Array:
        metres = np.array([max(math.dist(origin, point), NEAREST)])
        direct = _render_arrivals(metres / SPEED_OF_SOUND * self.rate, 1 / metres, self.taps)
        return direct + self._echoes(origin, point, reflection) if reflection else direct

    def paths(self, origins: Sequence[Point], points: Sequence[Point]) -> Array:
        """Return the paths, as (points, origins, taps). A source gives a pressure of 1 at 1 m."""
        by_origin = [[self._path(o, point, self.reflection) for point in points] for o in origins]
        return np.array(by_origin).swapaxes(0, 1)

    def _find_reflection(self) -> float:
        """Find the walls' gain. Eyring's formula, for a diffuse field, is only the start."""
        room, (length, width, height) = self.room, self.room.size
        free_path = 2 / (1 / length + 1 / width + 1 / height)
        loss = 3 * math.log(10) * free_path / (SPEED_OF_SOUND * room.reverberation)  # in nepers
        origins = room.sources[0], room.loudspeakers[0]
        tried = [(o, point) for point in room.microphones for o in origins][:_TRIED_PATHS]
        for _ in range(8):
            paths = [self._path(*pair, math.exp(-loss)) for pair in tried]
            times = [_reverberation_time(path, self.rate) for path in paths]
            ratio = math.sqrt(min(times) * max(times)) / room.reverberation
            loss *= np.clip(ratio, 0.5, 2) if ratio > 0 else 1
            if not abs(ratio - 1) > 0.01:
                break
        return math.exp(-loss)


def room_paths(room: Room, rate: int) -> tuple[dict[str, Array], list[str]]:
    """Return the room's paths by role, and the warnings."""
    acoustics = Acoustics(room, rate)
    paths: dict[str, Array] = {}
    roles = {
        ("primary", "secondary"): room.microphones,
        ("reference_path", "feedback_path"): room.references,
        ("listener_primary", "listener_secondary"): room.listeners,
    }
    points = [point for each in roles.values() for point in each]
    found = acoustics.paths((*room.sources, *room.loudspeakers), points)
    edges = np.cumsum([len(each) for each in roles.values()])
    for names, own in zip(roles, np.split(found, edges[:-1]), strict=True):
        if len(own):
            paths |= dict(zip(names, np.split(own, [len(room.sources)], axis=1), strict=True))
    return paths, _reverberation_warnings(paths["primary"], room, rate)


def _reverberation_warnings(primary: Array, room: Room, rate: int) -> list[str]:
    if not room.reverberation:
        return []
    times = [_reverberation_time(path, rate) for path in primary.reshape(-1, primary.shape[-1])]
    worst = max(times, key=lambda time: abs(time - room.reverberation))
    if abs(worst - room.reverberation) <= _TOLERATED * room.reverberation:
        return []
    return [
        f"A primary path of the room has a reverberation time of {worst:.2g} s, where "
        f"{room.reverberation:g} s was asked for. A long, flat or very dead room has no single one."
    ]


def _reverberation_time(path: Array, rate: int) -> float:
    """Return the mean of T20 and T30 from Schroeder's decay curve in seconds, or 0 without one."""
    left = np.cumsum(path[::-1] ** 2)[::-1]
    level_db, times = 10 * np.log10(left / left[0] + 1e-30), []
    for lowest_db in (-25, -35):
        taps = np.flatnonzero((level_db <= -5) & (level_db >= lowest_db))
        if len(taps) > 1 and (slope := np.polyfit(taps, level_db[taps], 1)[0]) < 0:
            times.append(-60 / slope / rate)
    return float(np.mean(times)) if times else 0.0


@functools.cache
def _interpolators() -> Array:
    """Return windowed sincs, for each phase, from 1 − `_HALF_WIDTH` samples on."""
    lags = np.arange(1 - _HALF_WIDTH, _HALF_WIDTH + 1) - np.arange(_PHASES)[:, None] / _PHASES
    window = np.i0(6 * np.sqrt(1 - (lags / _HALF_WIDTH) ** 2)) / np.i0(6)
    return np.asarray(np.sinc(lags) * window)


def _render_arrivals(delays: Array, gains: Array, taps: int) -> Array:
    """Return the taps of arrivals at fractional `delays`, in samples, with no delay added.

    One that is too early for a sinc gets the polynomial that fits.
    """
    is_early = delays < _HALF_WIDTH
    is_late = ~is_early & (delays < taps - 1)
    fine, late_gains = delays[is_late] * _PHASES, gains[is_late]
    places = fine.astype(np.int64)
    later = (fine - places) * late_gains
    comb = np.bincount(places, late_gains - later, taps * _PHASES)
    comb = comb + np.bincount(places + 1, later, taps * _PHASES)
    spread = comb.reshape(taps, _PHASES) @ _interpolators()
    response = np.zeros(taps + 2 * _HALF_WIDTH)
    for lag, column in enumerate(spread.T):
        response[lag : lag + taps] += column
    response = response[_HALF_WIDTH - 1 :]
    for delay, gain in zip(delays[is_early], gains[is_early], strict=True):
        nodes = np.arange(2 * int(delay) + 2)
        apart = nodes[:, None] - nodes + np.eye(len(nodes))
        factors = np.where(np.eye(len(nodes)), 1, (delay - nodes) / apart)
        response[: len(nodes)] += gain * factors.prod(axis=1)  # Lagrange's
    return response[:taps]
