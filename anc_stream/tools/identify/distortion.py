"""Find clipping and distortion, which a linear fit takes for a weaker path and some noise."""

import itertools
from collections import Counter
from dataclasses import dataclass

import numpy as np

from anc_stream.acoustics.measuring.fitting import PathFit, batches_of, equal_parts
from anc_stream.arrays import Array
from anc_stream.tools.identify.dropouts import Dropout

_LEAST_PILE = 5  # samples at one extreme
_BLOCKS = 64  # whose scatter shows what chance gives
_SIGNIFICANT = 36.0  # Wald's statistic, for the two terms
_LARGEST_CREST = 5  # times the RMS, so that a few peaks do not decide
_AT_MICROPHONE, _AT_LOUDSPEAKER = [0, 1, 2, 3], [0, 1, 4, 5]  # their terms in `_terms`


@dataclass(frozen=True)
class Clipping:
    microphone: int  # the worst
    share: float  # of its samples. For Gaussian noise, the fitted gain is too low by as much.
    places: list[Dropout]


@dataclass(frozen=True)
class Distortion:
    microphone: int
    share: float  # its RMS over the signal's
    gain_error: float  # against the gain for small signals


def find_clipping(fit: PathFit) -> Clipping | None:
    """Find samples that pile up at a rail, where a signal would otherwise thin out."""
    mics = range(fit.measurement.microphones)
    extremes = {side: Counter[float]() for side in itertools.product(mics, (1, -1))}
    for batch in batches_of(fit.stretches):
        heard = fit.recorded(batch)
        for (mic, sign), counter in extremes.items():
            values, counts = np.unique(sign * heard[mic], return_counts=True)
            counter.update(dict(zip(values[-2:].tolist(), counts[-2:].tolist(), strict=True)))
            for value in sorted(counter)[:-2]:
                del counter[value]
    rails, clipped = {}, np.zeros(len(mics))
    for (mic, sign), counter in extremes.items():
        inner, outer = min(counter), max(counter)
        if counter[outer] >= max(_LEAST_PILE, 3 * counter[inner]):
            rails[mic, sign] = outer
            clipped[mic] += counter[outer]
    if not rails:
        return None
    places = []
    for batch in batches_of(fit.stretches):
        heard = fit.recorded(batch)
        at_rail = np.any([sign * heard[mic] >= rail for (mic, sign), rail in rails.items()], axis=0)
        frames = batch.start + np.flatnonzero(at_rail)
        runs = np.split(frames, np.flatnonzero(np.diff(frames) > len(fit.lags)) + 1)
        places += [Dropout(int(run[0]), int(run[-1]) + 1) for run in runs if len(run)]
    return Clipping(int(np.argmax(clipped)), float(clipped.max() / fit.frames), places)


def find_distortion(fit: PathFit) -> Distortion | None:
    """Test whether squares and cubes of what was played, or of what arrives, explain more."""
    if fit.frames < 16 * _BLOCKS:
        return None
    played_power = sum(np.sum(fit.played(b) ** 2, axis=1) for b in batches_of(fit.stretches))
    played_rms = np.sqrt(played_power / fit.frames + 1e-300)[:, None]
    products = np.zeros((fit.measurement.microphones, _BLOCKS, 7, 7))
    for block, part in enumerate(equal_parts(fit.stretches, _BLOCKS)):
        for batch in batches_of(part):
            terms = _terms(fit, fit.played(batch), fit.recorded(batch), played_rms)
            products[:, block] += np.einsum("amt,bmt->mab", terms, terms)
    found = [
        distortion
        for mic, own in enumerate(products)
        for kept in (_AT_MICROPHONE, _AT_LOUDSPEAKER)
        if (distortion := _regress(mic, own, kept))
    ]
    return max(found, key=lambda each: max(each.gain_error, each.share), default=None)


def _terms(fit: PathFit, played: Array, recorded: Array, played_rms: Array) -> Array:
    """Return a constant, the prediction, two pairs of powers and the residual, scaled to 1."""
    rms = np.sqrt(np.maximum(fit.energy - fit.left, 0) / fit.frames + 1e-100)[:, None]
    predicted = fit.through_paths(played) / rms
    arriving = np.clip(predicted, -_LARGEST_CREST, _LARGEST_CREST)
    sent = np.clip(played / played_rms, -_LARGEST_CREST, _LARGEST_CREST)
    bent = [fit.through_paths(played_rms * power) / rms for power in (sent**2, sent**2 * sent)]
    residual = recorded / rms - predicted
    powers = [arriving**2, arriving**2 * arriving, *bent]
    return np.array([np.ones_like(predicted), predicted, *powers, residual])


def _regress(mic: int, products: Array, kept: list[int]) -> Distortion | None:
    """Fit the residual with the `kept` terms, from all terms' products in each block."""
    grams, crosses = products[:, kept][:, :, kept], products[:, kept, -1]
    gram, total = grams.sum(axis=0), products.sum(axis=0)
    inverse = np.linalg.pinv(gram, rcond=1e-6, hermitian=True)
    weights = inverse @ crosses.sum(axis=0)
    explained = float(weights @ gram @ weights)
    # White noise would give the first spread. The blocks' scatter allows for any other kind.
    scatter = (crosses - grams @ weights) @ inverse
    for spread in (inverse * total[-1, -1] / total[0, 0], scatter.T @ scatter):
        if not weights[2:] @ np.linalg.pinv(spread[2:, 2:]) @ weights[2:] > _SIGNIFICANT:
            return None
    gain_error = abs(weights[1]) / max(1 + weights[1], 0.1)
    return Distortion(mic, float(np.sqrt(explained / total[1, 1])), float(gain_error))
