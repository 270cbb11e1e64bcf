"""Take a measurement through each step to its paths, and keep all that is found on the way."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from anc_stream import limits
from anc_stream.acoustics.measuring.fitting import PathFit, fit_paths, while_playing
from anc_stream.acoustics.measuring.measurement import Measurement, clock_drift, on_one_clock
from anc_stream.arrays import Array
from anc_stream.dsp.responses import delay
from anc_stream.errors import AncError
from anc_stream.kernels.parallel import one_blas_thread
from anc_stream.tools.identify import uncertainty
from anc_stream.tools.identify.clicks import find_click
from anc_stream.tools.identify.delay import LEAST_TAPS, Peak, find_peak, find_period, first_lags
from anc_stream.tools.identify.distortion import (
    Clipping,
    Distortion,
    find_clipping,
    find_distortion,
)
from anc_stream.tools.identify.dropouts import Dropout, Mended, leave_out, mend_dropouts
from anc_stream.tools.identify.uncertainty import FitSpectra

_NEGLIGIBLE_TAIL = 0.003  # of the paths, which is not worth more taps
_LATEST_ECHO = 0.25  # seconds, up to which one is looked for even after silence
_HIDDEN_IN_A_SWEEP = 3  # times what shows of distortion: the fit takes up most, band by band
_LARGEST_ERROR = 10.0


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """An `Estimate` holds paths and their faults. Errors are shares of them, in the 2-norm."""

    fit: PathFit
    spectra: FitSpectra
    taps: int
    period: int | None  # of what was played
    peak: int  # the lag of the response's peak
    delays: list[list[int]]  # by microphone and loudspeaker, even if the taps do not reach them
    is_heard: np.typing.NDArray[np.bool_]  # by microphone
    drift: float | None  # the share by which the recorder's clock is fast, if that can be told
    is_steady: bool  # the excitation, unlike a sweep
    dropouts: list[Dropout]
    click: int | None  # the frame, in a sweep
    clipping: Clipping | None
    is_clipping_left_out: bool
    distortion: Distortion | None
    noise_error: float
    cut_off: float  # by too few taps
    needed_taps: int
    unsteadiness: float
    is_feedback: bool = False  # or else it is of the secondary path
    loudspeaker: int | None = None  # from 0, where several were measured in turn
    true_error: float | None = None  # in a simulation
    is_usable: bool = False  # as `verdict.judged` finds, which adds the warnings too
    warnings: Sequence[str] = ()

    @property
    def title(self) -> str:
        number = "" if self.loudspeaker is None else f" from loudspeaker {self.loudspeaker + 1}"
        return f"The {'feedback' if self.is_feedback else 'secondary'} path{number}"

    @property
    def noun(self) -> str:
        return "reference" if self.is_feedback else "microphone"

    @property
    def rate(self) -> int:
        return self.fit.measurement.rate

    @property
    def paths(self) -> Array:
        """They are (microphones, loudspeakers, taps). A negative delay is moved to 0."""
        before = max(self.fit.lags.start, 0)
        after = self.taps - before - len(self.fit.lags)
        return np.pad(self.fit.paths, ((0, 0), (0, 0), (before, after)))

    @property
    def model_error(self) -> float:
        """This part of the error does not average out."""
        clipped = self.clipping.share if self.clipping and not self.is_clipping_left_out else 0
        gain_error = max(clipped, self.distortion.gain_error if self.distortion else 0)
        hidden = 1 if self.is_steady else _HIDDEN_IN_A_SWEEP
        return math.hypot(self.cut_off, self.unsteadiness, hidden * gain_error)

    @property
    def uncertainty(self) -> float:
        return min(math.hypot(self.noise_error, self.model_error), _LARGEST_ERROR)


def estimate_paths(measurement: Measurement, taps: int | None) -> Estimate:
    """Fit and check the paths. Without `taps`, they have as many as the response needs."""
    for name in ("played", "recorded"):
        if getattr(measurement, name).is_silent:
            raise AncError(
                f"The {name} signal is silent, so there is no path to identify. Check the files."
            )
    with one_blas_thread():
        period = find_period(measurement)
        peak, mended, drift = _align(measurement, taps, period)
        fit = mended.fit
        clipping = find_clipping(fit)
        unclipped = None
        if clipping and mended.is_steady:
            unclipped = leave_out(fit, fit.stretches, clipping.places)
            # Where it clips all along, the quiet bits between are too few and not typical.
            unclipped = unclipped if unclipped and 4 * unclipped.frames > fit.frames else None
        # A longer fit would take the distortion of a signal that repeats for echoes.
        distortion = find_distortion(unclipped or fit)
        fit, cut_off = _lengthen(unclipped or fit, period)
        spectra, needed_taps = FitSpectra.of(fit), fit.lags.stop - min(fit.lags.start, 0)
        is_heard = uncertainty.explains_anything(fit, spectra)
        is_heard[peak.microphones] = True
        click = None if mended.is_steady or clipping else find_click(fit)
        unsteadiness = uncertainty.unsteadiness(fit, spectra)
        delays = [[max(fit.lags.start, 0) + delay(path) for path in row] for row in fit.paths]
        if taps and taps != needed_taps:
            start = fit.lags.start if taps > peak.lag else 0
            lags = range(start, min(start, 0) + taps)[:period]
            enough, fit = fit, fit_paths(fit.measurement, fit.stretches, lags, fit.offsets)
            cut_off = math.hypot(cut_off, uncertainty.misfit(fit, [enough], spectra))
            spectra = FitSpectra.of(fit)
    return Estimate(
        fit=fit,
        spectra=spectra,
        taps=taps or max(needed_taps, LEAST_TAPS),
        period=period,
        peak=peak.lag,
        delays=delays,
        is_heard=is_heard,
        drift=drift,
        is_steady=mended.is_steady,
        dropouts=mended.dropouts,
        click=click,
        clipping=clipping,
        is_clipping_left_out=unclipped is not None,
        distortion=distortion,
        noise_error=uncertainty.noise_error(fit, spectra),
        cut_off=cut_off,
        needed_taps=needed_taps,
        unsteadiness=unsteadiness,
    )


def _align(
    measurement: Measurement, taps: int | None, period: int | None
) -> tuple[Peak, Mended, float | None]:
    """Find the peak, the good stretches and the drift. A small slip looks like a drift too."""
    peak, mended = _mend(measurement, taps, period)
    drift = 0 if measurement.is_simulated else clock_drift(measurement, mended.fit.lags)
    if not drift:
        return peak, mended, drift
    steadied_peak, steadied = _mend(on_one_clock(measurement, drift), taps, period)
    has_slipped = mended.dropouts and mended.fit.explained.sum() > steadied.fit.explained.sum()
    if has_slipped or not steadied_peak.microphones:
        return peak, mended, 0
    return steadied_peak, steadied, drift


def _mend(measurement: Measurement, taps: int | None, period: int | None) -> tuple[Peak, Mended]:
    """Find the peak and fit the good stretches, with the delay from before any dropout."""
    peak = find_peak(measurement)
    lags = first_lags(peak.lag, measurement.rate, taps, period)
    span, unknowns = while_playing(measurement, lags), measurement.loudspeakers * len(lags)
    if len(span) < 2 * unknowns:
        raise AncError(
            f"{len(span):,} frames are too few for {unknowns:,} taps. Record for longer, "
            "or lower --taps."
        )
    mended = mend_dropouts(fit_paths(measurement, [span], lags))
    fit = mended.fit
    if any(each.slip for each in fit.stretches) or mended.first_slip:
        own_peak = int(np.argmax(np.abs(fit.paths).max(axis=(0, 1))))
        peak = replace(peak, lag=lags[own_peak] + mended.first_slip)
        stretches = [replace(each, slip=each.slip - mended.first_slip) for each in fit.stretches]
        fit = fit_paths(
            measurement, stretches, first_lags(peak.lag, measurement.rate, taps, period)
        )
    if peak.lag > limits.PATH_TAPS - 2 * LEAST_TAPS:
        raise AncError(
            f"The recording hears what was played after {peak.lag / measurement.rate:.3f} s, which "
            "is longer than a path can be. Cut the recording to start when the playing did."
        )
    return peak, replace(mended, fit=fit)


def _lengthen(fit: PathFit, period: int | None) -> tuple[PathFit, float]:
    """Double the taps while a far longer fit explains more. Return what is cut off too."""
    measurement, start = fit.measurement, fit.lags.start
    most = min(fit.frames // (3 * measurement.loudspeakers), limits.PATH_TAPS - max(start, 0))
    most = min(most, period or most)

    def refit(taps: int) -> PathFit:
        return fit_paths(measurement, fit.stretches, range(start, start + taps), fit.offsets)

    longer = fit
    while True:
        taps = len(fit.lags)
        reach = min(max(4 * taps, LEAST_TAPS, round(_LATEST_ECHO * measurement.rate)), most)
        if reach > len(longer.lags):
            longer = refit(reach)
            spectra = FitSpectra.of(longer)
        if longer is fit:
            return fit, _ringing(fit)
        if (cut_off := uncertainty.misfit(fit, [longer], spectra)) <= _NEGLIGIBLE_TAIL:
            return fit, cut_off
        fit = refit(2 * taps) if 2 * taps < len(longer.lags) else longer


def _ringing(fit: PathFit) -> float:
    """Guess the share that is cut off from the last taps, where no longer fit can tell."""
    power = np.sum(fit.paths**2, axis=(0, 1))
    last = power[-(len(power) // 10 or 1) :]
    noise = uncertainty.noise_error(fit, FitSpectra.of(fit)) ** 2 * len(last) / len(power)
    return math.sqrt(max(last.sum() / max(power.sum(), 1e-300) - noise, 0))
