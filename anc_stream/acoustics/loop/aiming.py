"""Calibrate for `--aim listeners`, as on a rig: with microphones at the listeners for a while.

The loudspeakers play noise, which gives their paths to the listeners. Then the sources do, which
gives the observation filter. The controller is handed only what is fitted to those recordings.
"""

import math
from dataclasses import replace

import numpy as np

from anc_stream.acoustics.listeners import why_unscored
from anc_stream.acoustics.loop.sizing import with_equaliser
from anc_stream.acoustics.measuring.fitting import PathFit, Stretch, fit_paths
from anc_stream.acoustics.measuring.measurement import Measurement
from anc_stream.acoustics.measuring.spool import Spool
from anc_stream.arrays import Array
from anc_stream.control.spec import Aim, ControllerSpec
from anc_stream.dsp.fir import Fir
from anc_stream.dsp.responses import energy_point, shifted
from anc_stream.errors import Unsuited, UsageError
from anc_stream.kernels.parallel import one_blas_thread
from anc_stream.sources import synthetic
from anc_stream.streams.plant import Plant
from anc_stream.streams.stream import Stream, Tap, Warnings, extend

_FRAMES_PER_TAP, _LEAST_FRAMES = 16, 1 << 15
_LEAST_TAPS, _MOST_TAPS = 64, 8192
_HISS = 0.01  # of the noise's RMS, at each microphone. It keeps the filter's gain down.
_DELAYS = (0, 1 / 16, 1 / 8, 1 / 4, 1 / 2)  # of the filter's length
_GOOD_ENOUGH, _POOR = 1e-3, 0.1  # shares of the noise at a listener that the filter misses
_AS_GOOD = 1.26  # times the least that any delay misses: a decibel


def aim_at_listeners(stream: Stream) -> Stream:
    """Give the controller microphones at the listeners, whose signals it estimates."""
    plant, spec = stream.plant, stream.spec
    _check_suits(stream, spec)
    assert plant is not None
    with one_blas_thread():
        secondary = _listener_paths(plant, spec)
        fit = _observation(plant, spec)
    late = shifted(secondary, -fit.lags.start)
    belief = replace(spec.belief, secondary=late, aim=Aim(spec.estimate, fit.paths))
    warnings = Warnings()
    if (missed := 1 - fit.explained.min()) > _POOR:
        warnings.add(
            f"The microphones tell only {1 - missed:.0%} of the noise at a listener, which allows "
            f"about {-10 * math.log10(missed):.0f} dB there. Add microphones, or move them closer."
        )
    spec = replace(spec, belief=belief)
    return extend(stream, warnings=warnings, spec=with_equaliser(spec) if spec.equaliser else spec)


def _check_suits(stream: Stream, spec: ControllerSpec) -> None:
    if not (listeners := stream.listeners):
        raise UsageError(f"There is nothing to --aim at. {why_unscored(stream)}")
    obstacles = {
        "a tune or your own algorithm": spec.custom is not None,
        "feedback or hybrid control": spec.fed_back > 0,
        "a secondary path that is learnt while running": spec.online,
        f"{spec.settings.algo_name}, for several listeners": listeners > 1
        and (spec.settings.decorrelate or not spec.rule.coupled),
    }
    for obstacle in filter(obstacles.get, obstacles):
        raise Unsuited(f"--aim listeners does not work with {obstacle}.")


def _white_noise(spec: ControllerSpec, frames: int, channels: range) -> Array:
    request = synthetic.Request(spec.rate, frames, {"gain": 1})
    noise = synthetic.synthesise(
        synthetic.white, request, spec.seed, synthetic.CALIBRATION, channels
    )
    return Tap(noise).take(frames)


def _fit(spec: ControllerSpec, inputs: Array, outputs: Array, lags: range) -> PathFit:
    sent, heard = (Spool(signal.shape[1], [signal]) for signal in (inputs, outputs))
    inside = Stretch(lags.stop, len(outputs) + lags.start)
    return fit_paths(Measurement(spec.rate, sent, heard, []), [inside], lags)


def _frames_for(unknowns: int) -> int:
    return max(_FRAMES_PER_TAP * unknowns, _LEAST_FRAMES)


def _listener_paths(plant: Plant, spec: ControllerSpec) -> Array:
    paths = plant.listener_secondary
    assert paths is not None
    taps = energy_point(paths, 1 - 1e-6) + 1
    played = _white_noise(spec, _frames_for(plant.loudspeakers * taps), range(plant.loudspeakers))
    return _fit(spec, played, Fir(paths, 1)(played), range(taps)).paths


def _observation(plant: Plant, spec: ControllerSpec) -> PathFit:
    """Fit the observation filter, with the least delay that is about as good as any."""
    assert plant.primary is not None
    assert plant.listener_primary is not None
    lengths = (energy_point(paths, 0.9999) for paths in (plant.primary, plant.listener_primary))
    taps = int(np.clip(2 * max(lengths), _LEAST_TAPS, _MOST_TAPS))
    sources, first = plant.primary.shape[1], plant.loudspeakers
    channels = range(first, first + sources + plant.microphones)
    noise, hiss = np.hsplit(
        _white_noise(spec, _frames_for(plant.microphones * taps), channels), [sources]
    )
    at_mics, at_listeners = (
        Fir(each, 1)(noise) for each in (plant.primary, plant.listener_primary)
    )
    at_mics += _HISS * at_mics.std(axis=0) * hiss
    fits = []
    for delay in (round(share * taps) for share in _DELAYS):
        fits.append(_fit(spec, at_mics, at_listeners, range(-delay, taps - delay)))
        if 1 - fits[-1].explained.min() < _GOOD_ENOUGH:
            break
    missed = [1 - fit.explained.mean() for fit in fits]
    return next(fit for fit, own in zip(fits, missed, strict=True) if own <= _AS_GOOD * min(missed))
