"""Score filters on the half of a recording that they were not fitted to."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from anc_stream.arrays import Array
from anc_stream.dsp.arrival import Arrival, find_arrival
from anc_stream.dsp.folds import FoldMaker, FoldPart, Folds
from anc_stream.dsp.moments import Gram
from anc_stream.dsp.powers import fft_size, power_of_two_below
from anc_stream.dsp.responses import energy_point, in_series, without_silent_end
from anc_stream.dsp.whitener import Whitener
from anc_stream.dsp.wiener import LEAST_RIDGE, STRAIGHT, best_weights, whitener_through

FLOOR_DB = -60.0  # below it, no rig's numbers mean anything
LEAST_FRAMES = 256
_FLOOR = 10 ** (FLOOR_DB / 10)
_FRAMES_PER_WEIGHT = 8
_RIDGES = (LEAST_RIDGE, 1e-6, 1e-3)
_OVERFITTED = 2.0  # times the energy that a filter leaves of its own half
_OFFSET = 0.01  # of a signal's power, over which it is worth a word
_NO_GAIN = 0.99

Signals = tuple[Array, Array]  # the references and the disturbance, as (frames, channels)


@dataclass(frozen=True)
class HeldOutFit:
    """It holds filters for each controller and half, and the share of energy they leave."""

    share: float
    own_share: float  # on the halves that they were fitted to
    taps: int
    first_lag: int
    weights: list[Array]  # for each controller, (halves, outputs, references, taps)
    responses: list[Array]  # the same through the paths, from `first_lag` on

    @property
    def level_db(self) -> float:
        # No filter at all is always among the choices, so it is never above 0.
        return float(10 * np.log10(np.clip(self.share, _FLOOR, 1)))


@dataclass(frozen=True)
class Reach:
    """A `Reach` says how far the filters that will be tried may go, in frames."""

    most_taps: int  # if the recording is long enough
    chosen_taps: int  # in any case
    filling: int  # passed over at the start, if the recording is long enough
    ahead: int = 0  # that a filter may look
    spare: int = 0  # of the secondary paths' delay, which less latency can take off
    added: int = 0  # latency
    ringing: int = 0  # of an equaliser after the chosen taps


@dataclass(frozen=True)
class _Task:
    paths: Array | None  # None: straight to each microphone
    first_lag: int
    taps: int
    references: tuple[int, ...]


class HeldOut:
    """This holds a recording, of one controller or one a channel, and its secondary paths."""

    def __init__(
        self,
        opening: Signals,
        rest: Iterable[Signals],
        secondary: Array,
        reach: Reach,
        *,
        primary: Array | None = None,
        is_coupled: bool,
        fed_back: int = 0,
    ) -> None:
        """Gather the recording's moments.

        `primary` is the path that made the disturbance from the references, if one did. The last
        `fed_back` of each controller's references are the disturbance, a frame late.
        """
        self.fed_back = fed_back
        self.secondary = without_silent_end(secondary)
        self._primary = primary
        self.frames, channels = opening[0].shape
        controllers = 1 if is_coupled else opening[1].shape[1]
        self.references = channels // controllers

        def split(signals: Signals) -> list[Signals]:
            return list(zip(*(np.hsplit(signal, controllers) for signal in signals), strict=True))

        sensors = self.references - fed_back
        pairs = [(x[:, :sensors], d) for x, d in split(opening)[:8] if sensors]
        found = [arrival for pair in pairs if (arrival := find_arrival(*pair))]
        mains, latest = [each.main for each in found], [each.latest for each in found]
        self.arrival = Arrival(min(mains), max(latest)) if found else None
        offsets = [_offsets(signal) for signal in opening]
        self.has_offset = any(
            (offset**2 > _OFFSET * signal.var(axis=0)).any()
            for offset, signal in zip(offsets, opening, strict=True)
        )

        mics, speakers, _ = self.secondary.shape
        affordable = self.frames * mics // (_FRAMES_PER_WEIGHT * speakers * self.references)
        self.most_taps = power_of_two_below(max(min(reach.most_taps, affordable), 1))
        self.spare = reach.spare
        self._lags, skipped = self._plan(reach)

        def parts(signals: Signals) -> list[Signals]:
            return split((signals[0] - offsets[0], signals[1] - offsets[1]))

        makers = [FoldMaker(*part, self._lags, skipped) for part in parts(opening)]
        for signals in rest:
            self.frames += len(signals[0])
            for maker, part in zip(makers, parts(signals), strict=True):
                maker.push(*part)
        self._folds = [maker.finish() for maker in makers]
        self._energies = [sum(float(f.halves[h].energy.sum()) for f in self._folds) for h in (0, 1)]
        self.energy = sum(self._energies)
        self._whiteners: dict[object, list[Whitener]] = {}

    def _plan(self, reach: Reach) -> tuple[range, int]:
        """Return the lags to gather, and the frames to skip while the paths and the filter fill."""
        arrival, path_taps = self.arrival or Arrival(), self.secondary.shape[-1]
        primary_taps = 0 if self._primary is None else self._primary.shape[-1]
        lead = min(self.frames // 8, max(-arrival.main, 0) + reach.ahead)
        taps = max(self.most_taps, reach.chosen_taps + reach.ringing)
        last = max(taps + max(path_taps + reach.added, arrival.main), primary_taps)
        delay = min(max(arrival.main, 0), self.frames // 4)
        return range(-lead, last), min(reach.filling, self.frames // 16) + delay

    @property
    def lead(self) -> int:
        """A filter can look this many frames ahead."""
        return -self._lags.start

    def needed_taps(self, latency: int = 0) -> int:
        """Return the length before which a filter that gains nothing may gain from being longer."""
        arrival = self.arrival or Arrival()
        last = arrival.latest if self._primary is None else energy_point(self._primary, 0.9999)
        return 4 * (max(last, 0) + energy_point(self.secondary, 0.999) + latency + 16)

    @property
    def smaller_half(self) -> float:
        """The fainter half has this share of the disturbance's energy."""
        return min(self._energies) / self.energy

    def causal(
        self,
        taps: int,
        start: HeldOutFit | None = None,
        *,
        latency: int = 0,
        kept: Sequence[int] = (),
    ) -> HeldOutFit:
        """Fit filters through the secondary paths and `latency`, from the references `kept` or all.

        What cannot be taken off the paths is gained by references that come earlier.
        """
        references, cut = tuple(kept or range(self.references)), min(max(-latency, 0), self.spare)
        return self._fit(_Task(self.secondary[..., cut:], latency + cut, taps, references), start)

    def equalised(self, taps: int, response: Array) -> HeldOutFit:
        """Fit filters that play through this equaliser's response, and return the whole ones."""
        paths, everyone = in_series(self.secondary, response), tuple(range(self.references))
        fit = self._fit(_Task(paths, 0, taps, everyone), None)
        return replace(fit, weights=[in_series(response, own) for own in fit.weights])

    def drive(self, fit: HeldOutFit) -> float:
        """Return the energy that a causal fit's filters play, over the excerpts."""
        return sum(
            float(np.sum(_filtered(stretch, weights[turn % 2], 0) ** 2))
            for each, weights in zip(self._folds, fit.weights, strict=True)
            for turn, stretch in enumerate(each.stretches)
        )

    def noncausal(self, taps: int) -> HeldOutFit:
        """Fit any filters, even ones that look ahead, straight to each microphone."""
        main = self.arrival.main if self.arrival else 0
        first_lag = max(main - taps // 4, -self.lead)
        return self._fit(_Task(None, first_lag, taps, tuple(range(self.references))), None)

    def known_primary(self) -> HeldOutFit | None:
        """Score the path that made the disturbance, which no filter can better."""
        if self._primary is None:
            return None
        lags = range(self._primary.shape[-1])
        grams = (Gram(half.within(lags)) for each in self._folds for half in each.halves)
        share = sum(float(gram.energy_left(self._primary).sum()) for gram in grams) / self.energy
        both = [np.array([self._primary] * 2)] * len(self._folds)
        return HeldOutFit(share, share, len(lags), 0, both, both)

    def excerpts(self, fit: HeldOutFit | None) -> Iterator[Array]:
        """Yield what is left, or with None the disturbance, scaled to stand for all of it."""
        for index, each in enumerate(self._folds):
            for turn, stretch in enumerate(each.stretches):
                left = stretch.targets
                gain = np.sqrt(stretch.moments.energy.sum() / max(np.sum(left**2), 1e-300))
                if fit is not None:
                    responses = fit.responses[index][1 - turn % 2]
                    left = left - _filtered(stretch, responses, fit.first_lag)
                yield gain * left.T

    def _fit(self, task: _Task, start: HeldOutFit | None) -> HeldOutFit:
        """Fit both halves, with a heavier ridge only where the lightest overfits them."""
        fits: list[HeldOutFit] = []
        for ridge in _RIDGES:
            starts = start.weights if start else [None] * len(self._folds)
            jobs = zip(self._folds, self._whiteners_for(task, ridge), starts, strict=True)
            results = (_fit_halves(task, *job) for job in jobs)
            left, own, weights, responses = zip(*results, strict=True)
            shares = sum(left) / self.energy, sum(own) / self.energy
            fit = HeldOutFit(*shares, task.taps, task.first_lag, list(weights), list(responses))
            if fits and fit.share > fits[-1].share:
                break
            fits.append(fit)
            if fit.share < max(_OVERFITTED * fit.own_share, _FLOOR):
                break
        return fits[-1]

    def _whiteners_for(self, task: _Task, ridge: float) -> list[Whitener]:
        kept = task.references
        key = None if task.paths is None else task.paths.shape, kept, ridge
        if key not in self._whiteners:
            if len(self._whiteners) == len(_RIDGES):
                self._whiteners.clear()
            paths = STRAIGHT if task.paths is None else task.paths
            densities = (each.density[np.ix_(kept, kept)] for each in self._folds)
            self._whiteners[key] = [whitener_through(each, paths, ridge) for each in densities]
        return self._whiteners[key]


def _fit_halves(
    task: _Task, folds: Folds, whiten: Whitener, start: Array | None
) -> tuple[float, float, Array, Array]:
    """Return the energy left of the other halves and of their own, the weights and responses."""
    paths = STRAIGHT if task.paths is None else task.paths
    lags = range(task.first_lag, task.first_lag + task.taps + paths.shape[-1] - 1)
    halves = [half.of_references(task.references).within(lags) for half in folds.halves]
    grams = [Gram(half) for half in halves]
    outputs = len(halves[0].energy) if task.paths is None else paths.shape[1]
    weights = np.zeros((2, outputs, len(task.references), task.taps))
    if start is not None:
        weights[..., : start.shape[-1]] = start[..., : task.taps]
    enough = _FLOOR / 10
    for own, half, gram in zip(weights, halves, grams, strict=True):
        if task.paths is not None:
            own[:] = best_weights(half, gram, paths, whiten, own, enough)
            continue
        for mic in range(outputs):
            alone = half.of_microphone(mic)
            own[[mic]] = best_weights(alone, gram, paths, whiten, own[[mic]], enough)
    responses = weights
    if task.paths is not None:
        responses = in_series(paths, weights)

    def energy_left(scorers: list[Gram]) -> float:
        return sum(float(g.energy_left(r).sum()) for g, r in zip(scorers, responses, strict=True))

    return energy_left(grams[::-1]), energy_left(grams), weights, responses


def lengthen(
    fit: Callable[[int, HeldOutFit | None], HeldOutFit],
    lengths: Sequence[int],
    needed: int,
    goal: float = 0,
) -> list[HeldOutFit]:
    """Fit ever longer filters, until they leave the share `goal`, or past `needed` gain nothing.

    A filter holds every shorter one, so each entry is the best so far, under its own length.
    """
    fits: list[HeldOutFit] = []
    for taps in lengths:
        candidates = [*fits[-1:], fit(taps, fits[-1] if fits else None)]
        fits.append(replace(min(candidates, key=lambda each: each.share), taps=taps))
        shorter = [each.share for each in fits if 4 * each.taps <= taps]
        is_stuck = bool(shorter) and taps >= needed and fits[-1].share > _NO_GAIN * shorter[-1]
        if is_stuck or fits[-1].share <= max(goal / _NO_GAIN, _FLOOR):
            break
    return fits


def _offsets(signal: Array) -> Array:
    """Return each channel's mean under a Hann window, which a path's start and end hardly move.

    Every signal loses its own, however small: an offset that left the reference but stayed in the
    disturbance would be a sound that no filter can predict.
    """
    first = signal[0]  # A constant must leave exactly nothing.
    return np.asarray(first + np.average(signal - first, axis=0, weights=np.hanning(len(signal))))


def _filtered(stretch: FoldPart, responses: Array, first_lag: int) -> Array:
    size = fft_size(stretch.references.shape[-1])
    spectra = np.einsum("mjf,jf->mf", fft.rfft(responses, size), fft.rfft(stretch.references, size))
    start = stretch.moments.lags.stop - first_lag
    return np.asarray(fft.irfft(spectra, size)[:, start : start + stretch.targets.shape[-1]])
