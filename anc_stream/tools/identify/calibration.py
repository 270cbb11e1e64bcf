"""Measure the paths from each loudspeaker in turn, on an open card.

Any hum in the room is filtered out of both what was played and what was heard. That leaves the path
between them as it is, where the hum would otherwise spoil it at the very frequencies that matter.
"""

import itertools
import logging
from dataclasses import dataclass, replace

import numpy as np

from anc_stream.acoustics.measuring.measurement import Measurement
from anc_stream.acoustics.measuring.spool import Spool
from anc_stream.arrays import Array
from anc_stream.dsp.hum import LEAD_SECONDS, power_between_tones, without_tones
from anc_stream.dsp.levels import power_db
from anc_stream.errors import AncError
from anc_stream.sources import synthetic
from anc_stream.streams.stream import Tap
from anc_stream.tools.card.card import Card
from anc_stream.tools.identify.estimate import Estimate, estimate_paths
from anc_stream.tools.identify.uncertainty import least_known
from anc_stream.tools.identify.verdict import judged

log = logging.getLogger(__name__)

_USUAL_SECONDS = 3.0
_SHORTEST_TAIL, _NEGLIGIBLE = 0.05, 0.005  # seconds after the peak; the share that may be cut off
_CONTROL_BAND, _HIDDEN = (50, 1500), 0.1  # Hz; an error anywhere in it that is worth a warning
_LISTENING, _PROBE, _LATEST_ANSWER, _EDGE = 1.0, 0.3, 0.4, 0.02  # seconds
_FIRST_LEVEL, _STEP, _CREST = 0.001, 2.0, 4.5  # an RMS, its factor, and the peak over it
# The power at a microphone with the test noise, over that without: between any tones, and in all
_HEARD_WELL = np.array([[1000.0], [5.0]])
_LOUD, _CLIPPED = 0.4, 0.99  # an input's peak
_CORNER_HZ = 30.0
_UNSURE, _FAINT_FEEDBACK = 0.05, 1 / 3  # errors, as shares of a path
_TRIES = 3


@dataclass(frozen=True)
class _Attempt:
    """An `_Attempt` holds one measurement of one loudspeaker."""

    secondary: Estimate
    feedback: Estimate | None  # if any reference microphone hears it
    level: float  # the RMS of what it played
    has_clipped: bool


class _Calibrator:
    def __init__(self, card: Card, seconds: float) -> None:
        self._card, self._seconds, self._plays = card, seconds, 0
        self.loudest = card.limit / _CREST
        log.info("Listening to the room.")
        quiet, peak = card.play(self._silence(_LISTENING))
        if peak >= _CLIPPED:
            raise AncError("The input clips, with nothing played yet. Turn its gain down.")
        self._floor = self._loudest_power(quiet)

    def _silence(self, seconds: float) -> Array:
        speakers = len(self._card.settings.loudspeaker_channels)
        return np.zeros((round(seconds * self._card.rate), speakers))

    def _loudest_power(self, heard: Array) -> Array:
        """Return each microphone's most power in a probe's length: between tones, and in all."""
        size = round(_PROBE * self._card.rate)
        starts = range(0, len(heard) - size + 1, size // 4)
        parts = (heard[n : n + size, : self._card.microphones] for n in starts)
        powers = [(power_between_tones(each, self._card.rate), each.var(axis=0)) for each in parts]
        return np.asarray(np.max(powers, axis=0))

    def _play(
        self, speaker: int, level: float, seconds: float, lead: float
    ) -> tuple[Array, Array, float]:
        """Play pink noise that is new each time. Return that, the recording and its peak."""
        rate, self._plays = self._card.rate, self._plays + 1
        frames = round(seconds * rate)
        request = synthetic.Request(rate, frames, {"corner": _CORNER_HZ, "gain": 10 * level})
        noise = synthetic.synthesise(
            synthetic.pink, request, self._plays, synthetic.EXCITATION, range(1)
        )
        edges = np.minimum(np.arange(frames), np.arange(frames)[::-1]) / (_EDGE * rate)
        burst = self._silence(seconds)
        burst[:, speaker] = Tap(noise).take(frames)[:, 0] * np.minimum(edges, 1)
        signal = np.concatenate([self._silence(lead), burst, self._silence(_LATEST_ANSWER)])
        signal = np.clip(signal, -self._card.limit, self._card.limit)
        return signal[:, [speaker]], *self._card.play(signal)

    def find_level(self, speaker: int) -> float:
        """Raise the test noise from far below, no further than it must go. Return its RMS."""
        level = min(_FIRST_LEVEL, self.loudest)
        while True:
            _, heard, peak = self._play(speaker, level, _PROBE, 0)
            if peak >= _CLIPPED:
                raise AncError(
                    f"The input clips, though the test noise is only at {power_db(level**2):.0f} "
                    "dBFS. Turn the input's gain or the loudspeaker down."
                )
            wanted, power = _HEARD_WELL * self._floor, self._loudest_power(heard)
            best = np.argmax(np.min(power / (wanted + 1e-300), axis=0))  # the nearest microphone
            wanted, power, floor = wanted[:, best], power[:, best], self._floor[:, best]
            if (power > wanted).all() or peak > _LOUD or level >= self.loudest:
                return level
            # An answer that stands out tells how much is lacking. Even so, it rises in steps.
            is_plain = power[0] > 4 * floor[0]
            lacking = float(np.sqrt(np.max(wanted / power))) if is_plain else _STEP
            level = min(level * min(max(1.2 * lacking, _STEP**0.5), _STEP**2), self.loudest)

    def measure(self, speaker: int, level: float, taps: int | None) -> _Attempt:
        log.info(
            f"Measuring loudspeaker {speaker + 1}, with pink noise at "
            f"{power_db(level**2):.0f} dBFS."
        )
        played, heard, peak = self._play(speaker, level, self._seconds, LEAD_SECONDS)

        # Once its tones are out, what was played rings on in the silence, like a dropout.
        kept = slice(-round(_LATEST_ANSWER * self._card.rate))
        errors, references = np.hsplit(heard[kept], [self._card.microphones])
        if (secondary := _fit(played[kept], errors, self._card.rate, taps)) is None:
            settings = self._card.settings
            raise AncError(
                f"Nothing comes back from output {settings.loudspeaker_channels[speaker]} to input "
                f"{', '.join(map(str, settings.error_channels))}, even at "
                f"{power_db(level**2):.0f} dBFS. Check the cables, the volume, the microphone's "
                "power and the channels."
            )
        has_clipped = peak >= _CLIPPED or secondary.clipping is not None
        feedback = _fit(played[kept], references, self._card.rate, taps)
        return _Attempt(secondary, feedback, level, has_clipped)


def _fit(played: Array, heard: Array, rate: int, taps: int | None) -> Estimate | None:
    """Estimate the paths, or return None if nothing of what was played was recorded."""
    if not np.ptp(heard, axis=0).any():
        return None
    played, heard = without_tones(played, heard, rate)
    measurement = Measurement(rate, Spool(1, [played]), Spool(heard.shape[1], [heard]), [])
    if not (found := estimate_paths(measurement, taps)).is_heard.any():
        return None
    if not (taps or found.dropouts or found.peak < 0):
        found = _with_fitting_length(measurement, found, round(_SHORTEST_TAIL * rate))
    hertz, error = least_known(found.fit, found.spectra, _CONTROL_BAND)
    if error > max(_HIDDEN, 2 * found.noise_error):
        measurement.warnings.append(
            f"The room's noise hides the path around {hertz:.0f} Hz, where it may be {error:.0%} "
            "off or more. If you can, measure with the noise off."
        )
    return found


def _with_fitting_length(measurement: Measurement, found: Estimate, tail: int) -> Estimate:
    """Refit with a `tail` after the peak, but no more: few taps bridge a hum's gaps best."""
    if found.taps < found.peak + tail:  # a loudspeaker's bass rings on, under the noise
        return estimate_paths(measurement, found.peak + tail)
    while found.peak + tail < found.taps // 2:
        shorter = estimate_paths(measurement, found.peak + tail)
        if shorter.cut_off <= max(_NEGLIGIBLE, found.cut_off, shorter.noise_error):
            return shorter
        tail *= 2
    return found


def calibrate(card: Card, seconds: float | None = None, taps: int | None = None) -> list[Estimate]:
    """Estimate each loudspeaker's paths. A feedback path that is too faint is left out."""
    calibrator, warnings = _Calibrator(card, seconds or _USUAL_SECONDS), []
    speakers = range(len(card.settings.loudspeaker_channels))
    levels = [calibrator.find_level(speaker) for speaker in speakers]
    for tries_left in reversed(range(_TRIES)):
        results = [calibrator.measure(speaker, levels[speaker], taps) for speaker in speakers]
        levels = [_better_level(each, calibrator.loudest) for each in results]
        # A dropout may change the latency, and so spoils the other loudspeakers' paths too.
        is_spoilt = any(each.secondary.dropouts for each in results)
        if not tries_left or not (is_spoilt or levels != [each.level for each in results]):
            break
        if is_spoilt:
            warnings = ["A dropout spoilt a measurement, so it was repeated."]
            log.info(warnings[0])
    if any(each.has_clipped for each in results):
        raise AncError("The input clips. Turn its gain or the loudspeaker down.")
    # A microphone need not hear every loudspeaker, as long as it hears one.
    is_any_deaf = not np.any([each.secondary.is_heard for each in results], axis=0).all()
    estimates = []
    for is_feedback, speaker in itertools.product((False, True), speakers):
        found = results[speaker].feedback if is_feedback else results[speaker].secondary
        if found and not (is_feedback and found.uncertainty > _FAINT_FEEDBACK):
            number = speaker if len(speakers) > 1 else None
            found = replace(found, is_feedback=is_feedback, loudspeaker=number)
            found = judged(found, needs_all=is_any_deaf and not is_feedback)
            estimates.append(replace(found, warnings=[*warnings, *found.warnings]))
    return estimates


def _better_level(measured: _Attempt, loudest: float) -> float:
    found = measured.secondary
    if measured.has_clipped:
        return measured.level / _STEP**2
    is_hidden = bool(found.fit.measurement.warnings)  # in some band
    if (is_hidden or found.noise_error > _UNSURE) and not (found.dropouts or found.distortion):
        return min(measured.level * _STEP**2, loudest)
    return measured.level
