"""Find where a recording slips against what was played, or stops following it.

A fit to all of such a recording is a blend that suits no part. So the part that fits best gives a
template, and the rest is held against that. One sweep has no such part, since it plays each
frequency once: see `clicks`.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from anc_stream.acoustics.measuring.fitting import (
    PathFit,
    Stretch,
    batches_of,
    count_frames,
    equal_parts,
    fit_paths,
    played_for,
)
from anc_stream.arrays import Array
from anc_stream.dsp.responses import energy_point
from anc_stream.dsp.spectrum import Spectrum
from anc_stream.tools.identify.slips import follow_slips
from anc_stream.tools.identify.whitened import Whitened

_CHANCE = 1e-10  # that noise alone passes for a dropout, in one window
_WINDOWS = (16, 64, 256, 1024)  # frames
_HEARD = 0.01  # the share of a recording that is explained
_MARGIN = 64  # frames that are left out before a fault
_MOST_STRETCHES = 32  # each adds to the cost of a fit


@dataclass(frozen=True)
class Dropout:
    """A `Dropout` spans frames of the recording, and what follows it is later by `slip`."""

    start: int
    stop: int
    slip: int = 0


@dataclass(frozen=True)
class Mended:
    fit: PathFit  # to the good stretches
    dropouts: list[Dropout]
    is_steady: bool  # whether some part of the excitation holds all of its bands
    first_slip: int = 0  # the stretches' slips count from the part that fits best


def mend_dropouts(whole: PathFit) -> Mended:
    """Find the dropouts and fit again without them, from the fit to the `whole` recording."""
    if (template := _best_part(whole)) is None:
        return Mended(whole, [], is_steady=False)
    mic = int(np.argmax(template.explained))
    share = float(template.explained[mic])
    if share * count_frames(template.stretches) < 4 * (1 - share) * template.unknowns:
        template = whole  # a part alone is mostly noise
    stretches, fit = _realigned(whole, template, mic)
    slips = [
        Dropout(before.stop, after.start, after.slip - before.slip)
        for before, after in itertools.pairwise(stretches)
    ]
    gaps = _gaps(Whitened(template, mic), stretches)
    fit = leave_out(fit, stretches, [*slips, *gaps]) or fit
    # The better fit finds the gaps more surely, and at every microphone that hears something.
    mics = np.flatnonzero(fit.explained >= min(_HEARD, fit.explained.max())).tolist()
    gaps = [gap for mic in mics for gap in _gaps(Whitened(fit, mic), stretches)]
    fit = _without_bad_ends(leave_out(fit, stretches, [*slips, *gaps]) or fit)
    ringing = len(fit.lags) + _MARGIN
    start, stop = stretches[0].start + ringing, stretches[-1].stop - ringing
    faults = _joined([*slips, *gaps], ringing)
    inner = [fault for fault in faults if fault.slip or (fault.stop > start and fault.start < stop)]
    return Mended(fit, inner, is_steady=True, first_slip=stretches[0].slip)


def _realigned(whole: PathFit, template: PathFit, mic: int) -> tuple[list[Stretch], PathFit]:
    """Return the stretches between the slips and their fit, if that beats the whole's."""
    stretches = follow_slips(Whitened(template, mic))
    if len(stretches) > 1:
        fit = fit_paths(whole.measurement, _longest(stretches), whole.lags)
        if fit.explained[mic] > whole.explained[mic]:
            return stretches, fit
    return list(whole.stretches), whole


def leave_out(
    fit: PathFit, stretches: Sequence[Stretch], faults: Sequence[Dropout]
) -> PathFit | None:
    """Fit these stretches without the faults and their echoes, if enough is left."""
    good = list(stretches)
    for fault in _joined(faults, _MARGIN):
        sides = (
            (0, fault.start - _MARGIN),
            (fault.stop + len(fit.lags), fit.measurement.recorded.frames),
        )
        good = [kept for stretch in good for side in sides if (kept := stretch.within(*side))]
    if count_frames(good := _longest(good)) < 3 * fit.unknowns:
        return None
    return fit if good == list(fit.stretches) else fit_paths(fit.measurement, good, fit.lags)


def _without_bad_ends(fit: PathFit) -> PathFit:
    """Leave out ends that misfit. A log may start and stop while the excitation runs."""
    first, last = fit.stretches[0], fit.stretches[-1]
    ended = fit.measurement.played.frames + fit.lags.start + last.slip
    opening = first.within(0, first.start + energy_point(fit.paths, 0.99) + 1)
    faults = []
    for end in filter(None, (opening, last.within(ended, last.stop))):
        heard = fit.recorded(end)
        is_misfit = np.mean((heard - fit.predicted(end)) ** 2, axis=1) > 3 * fit.noise_power
        if is_misfit.any() and np.sum(heard**2) < 0.1 * fit.energy.sum():
            faults.append(Dropout(end.start, end.start))
    return (faults and leave_out(fit, fit.stretches, faults)) or fit


def _best_part(whole: PathFit) -> PathFit | None:
    """Return the best fit to one of the shortest parts that hold every band that was played."""
    eighths = [_band_powers(whole, part) for part in equal_parts(whole.stretches, 8)]
    mean = np.mean(eighths, axis=0)
    is_played = mean > 1e-4 * mean.max()
    for count in (8, 4, 2):
        powers = np.reshape(eighths, (count, -1, *mean.shape)).mean(axis=1)
        fits = [
            fit_paths(whole.measurement, part, whole.lags)
            for part, own in zip(equal_parts(whole.stretches, count), powers, strict=True)
            if count_frames(part) >= 3 * whole.unknowns and (own > 0.1 * mean)[is_played].all()
        ]
        if fits:
            return max(fits, key=lambda fit: fit.explained.max())
    return None


def _band_powers(fit: PathFit, stretches: Sequence[Stretch]) -> Array:
    """Return the power that was played in half octaves, as (bands, loudspeakers)."""
    spectrum = Spectrum(fit.measurement.rate, fit.measurement.loudspeakers)
    spectrum.push(np.zeros((2, fit.measurement.loudspeakers)))  # a part may be empty
    for batch in batches_of(stretches):
        spectrum.push(played_for(fit.measurement, batch, fit.lags[:1]).T)
    density = spectrum.density()
    edges = np.unique(np.geomspace(1, len(density), 20).astype(int))
    return np.asarray(np.add.reduceat(density, edges[:-1]) / np.diff(edges)[:, None])


def _gaps(signals: Whitened, stretches: Sequence[Stretch]) -> list[Dropout]:
    """Find where what was played is missing from the recording.

    Other sounds add to the residual too, but only a gap makes it the prediction's opposite,
    and leaves the recording no louder.
    """
    faintest = min(4 * signals.noise_power, 0.25 * signals.signal_power)
    gaps: list[Dropout] = []
    for batch in batches_of(stretches):
        heard, predicted = signals.recorded(batch), signals.predicted(batch)
        for width in (width for width in _WINDOWS if width <= len(batch)):
            wanted, left = _windows(predicted, width), _windows(heard - predicted, width)
            energy, lost = np.sum(wanted**2, axis=1), -np.sum(wanted * left, axis=1)
            unrelated = 1 - lost**2 / np.maximum(energy * np.sum(left**2, axis=1), 1e-300)
            is_gap = (lost > 0.5 * energy) & (lost < 2.5 * energy) & (energy > faintest * width)
            most = 3 * (energy + signals.noise_power * width)
            is_gap &= np.sum((wanted + left) ** 2, axis=1) < most
            is_gap &= unrelated < math.pow(_CHANCE, 2 / (width - 2))
            starts = (batch.start + np.flatnonzero(is_gap) * (width // 4)).tolist()
            # A wide window only places a gap that no narrower one has found.
            found = [Dropout(start, start + width) for start in starts]
            gaps = _joined([*gaps, *_beyond(found, gaps)], 0)
    return gaps


def _windows(signal: Array, width: int) -> Array:
    """Cut out windows, each less its mean: a gap's zeros may be far from the signal's rest."""
    windows = np.lib.stride_tricks.sliding_window_view(signal, width)[:: width // 4]
    return np.asarray(windows - windows.mean(axis=1, keepdims=True))


def _beyond(found: list[Dropout], known: list[Dropout]) -> Iterator[Dropout]:
    for gap in found:
        shared = sum(max(min(gap.stop, k.stop) - max(gap.start, k.start), 0) for k in known)
        if shared < (gap.stop - gap.start) / 4:
            yield gap


def _joined(faults: Sequence[Dropout], apart: int) -> list[Dropout]:
    """Sort the faults, and join those that are at most so many frames `apart`."""
    joined: list[Dropout] = []
    for fault in sorted(faults, key=lambda fault: fault.start):
        if joined and fault.start <= (last := joined[-1]).stop + apart:
            joined[-1] = Dropout(last.start, max(last.stop, fault.stop), last.slip + fault.slip)
        else:
            joined.append(fault)
    return joined


def _longest(stretches: Sequence[Stretch]) -> list[Stretch]:
    return sorted(sorted(stretches, key=len)[-_MOST_STRETCHES:], key=lambda each: each.start)
