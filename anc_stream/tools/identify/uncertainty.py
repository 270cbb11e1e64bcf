"""Find how far a fit may be from the truth: by the noise, and by what a richer model explains."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from anc_stream.acoustics.measuring.fitting import PathFit, batches_of, equal_parts, fit_paths
from anc_stream.arrays import Array
from anc_stream.dsp.spectrum import Spectrum

GAP_DB = 40  # under the strongest band, from which a band counts as not played

_SILENCE = 1e-300
_TONE_BINS = 41  # around a tone, whose median is the noise beneath it
_SIGNIFICANT = 5.0  # standard deviations


@dataclass(frozen=True)
class FitSpectra:
    """These are the power densities in the stretches of a fit, as (bins, channels)."""

    frequency: Array
    played: Array
    recorded: Array
    noise: Array  # what the fit leaves

    @classmethod
    def of(cls, fit: PathFit) -> FitSpectra:
        speakers, mics = fit.measurement.loudspeakers, fit.measurement.microphones
        spectrum = Spectrum(fit.measurement.rate, speakers + 2 * mics)
        for batch in batches_of(fit.stretches):
            played, recorded = fit.played(batch), fit.recorded(batch)
            residual = recorded - fit.through_paths(played)
            spectrum.push(np.vstack([played[:, len(fit.lags) :], recorded, residual]).T)
        played, recorded, left = np.split(spectrum.density(), [speakers, speakers + mics], axis=1)
        noise = left * fit.frames / max(fit.frames - fit.unknowns, 1)
        return cls(spectrum.frequency, np.maximum(played, _SILENCE), recorded, noise)

    @property
    def is_played(self) -> np.typing.NDArray[np.bool_]:
        floor = np.maximum(self.played.max(axis=0) * 10 ** (-GAP_DB / 10), _SILENCE)
        return np.asarray(self.played > floor)

    @property
    def silent_loudspeakers(self) -> np.typing.NDArray[np.intp]:
        return np.flatnonzero(~self.is_played.any(axis=0))

    @property
    def coherence(self) -> Array:
        """The paths explain this share of each band. Unlike Welch's, no delay lowers it."""
        return np.asarray(np.clip(1 - self.noise / np.maximum(self.recorded, 1e-300), 0, 1))


def noise_variance(fit: PathFit, spectra: FitSpectra) -> Array:
    """Return the responses' variance, as (bins, microphones, loudspeakers), or 0 unplayed.

    It is the noise over the excitation, times the taps over the frames.
    """
    per_noise = np.where(spectra.is_played, 1 / spectra.played, 0) * len(fit.lags) / fit.frames
    return np.asarray(spectra.noise[:, :, None] * per_noise[:, None, :])


def noise_error(fit: PathFit, spectra: FitSpectra) -> float:
    """Return the error that the noise causes, as a share of the paths in the 2-norm."""
    variance = float(noise_variance(fit, spectra).mean(axis=0).sum())
    return math.sqrt(variance / max(float(np.sum(fit.paths**2)), 1e-300))


def least_known(
    fit: PathFit, spectra: FitSpectra, band: tuple[float, float]
) -> tuple[float, float]:
    """Return the frequency at which one loudspeaker's error is largest, and that share.

    The share is of the strongest path's RMS gain in the band. A fit of few taps pools what it
    learns over neighbouring frequencies.
    """
    hertz, size = spectra.frequency, 2 * (len(spectra.frequency) - 1)
    pooled = max(round(size / len(fit.lags)), 1)
    ratios = spectra.played / np.maximum(spectra.noise, 1e-100)
    evidence = ndimage.uniform_filter1d(ratios, pooled, axis=0)
    inside = (hertz >= min(band[0], hertz[-1] / 4)) & (hertz <= min(band[1], 0.7 * hertz[-1]))
    explained = np.maximum(spectra.recorded - spectra.noise, 0)[inside].sum(axis=0).max()
    gain = explained / spectra.played[inside].sum()
    variance = (len(fit.lags) / fit.frames / np.maximum(evidence[inside] * gain, 1e-6)).max(axis=1)
    return float(hertz[inside][variance.argmax()]), math.sqrt(variance.max())


def beyond_chance(gained: Array, unknowns: int, noise_power: Array, spectra: FitSpectra) -> Array:
    """Return the energy that more `unknowns` gained at each microphone, or 0 if noise could.

    Each explains a frame's worth of noise by chance, on average. Of a tone, what they explain
    together varies as much as its mean.
    """
    shape = spectra.noise / np.maximum(spectra.noise.mean(axis=0), 1e-300)
    smooth = np.minimum(shape, 3 * ndimage.median_filter(shape, (_TONE_BINS, 1), mode="mirror"))
    tonal = np.mean(shape - smooth, axis=0)
    deviation = np.sqrt(2 * unknowns * np.mean(smooth**2, axis=0) + (unknowns * tonal) ** 2)
    excess = gained - unknowns * noise_power
    return np.where(excess > _SIGNIFICANT * deviation * noise_power, excess, 0)


def misfit(simple: PathFit, richer: Sequence[PathFit], spectra: FitSpectra) -> float:
    """Return a fit's error as a share, by what `richer` fits to the same frames explain."""
    left = np.sum([fit.left for fit in richer], axis=0)
    unknowns = sum(fit.unknowns for fit in richer)
    if unknowns <= simple.unknowns:
        return 0
    noise_power = left / max(simple.frames - unknowns, 1)
    missed = beyond_chance(simple.left - left, unknowns - simple.unknowns, noise_power, spectra)
    return math.sqrt(missed.sum() / max(np.sum(simple.energy - left), 1e-300))


def unsteadiness(fit: PathFit, spectra: FitSpectra) -> float:
    """Return by what share the paths of the halves or quarters differ from the whole's."""
    shares = [0.0]
    for count in (count for count in (2, 4) if fit.frames >= 2 * count * fit.unknowns):
        parts = equal_parts(fit.stretches, count)
        fits = [fit_paths(fit.measurement, part, fit.lags, fit.offsets) for part in parts]
        shares.append(misfit(fit, fits, spectra))
    return max(shares)


def explains_anything(fit: PathFit, spectra: FitSpectra) -> np.typing.NDArray[np.bool_]:
    """Tell whether the fit explains more at each microphone than it would by chance."""
    return beyond_chance(fit.energy - fit.left, fit.unknowns, fit.noise_power, spectra) > 0
