import numpy as np
import pytest
from helpers import noise
from scipy import fft
from scipy.signal import lfilter

from anc_stream.dsp import wiener
from anc_stream.dsp.moments import Gram, Moments

X = lfilter([1], [1, -0.95], noise(2, 900) + noise(900, seed=5))
D = noise(3, 900, seed=1)
STRETCHES = [(60, 200), (200, 330), (500, 870)]


def moments_of(lags):
    first, second, third = (
        Moments.of(X[:, start - lags.stop : stop - lags.start], D[:, start:stop], lags)
        for start, stop in STRETCHES
    )
    return Moments.of_all([first.followed_by(second), third])


def rows_of(lags):
    """The plain way: a window for each time, as (times, references, lags), and the targets."""
    times = np.concatenate([np.arange(*stretch) for stretch in STRETCHES])
    return X[:, times[:, None] - np.array(lags)].swapaxes(0, 1), D[:, times]


@pytest.mark.parametrize("lags", [range(-9, 40), range(-9, -8), range(-3, 12), range(25, 40)])
def test_moments_stand_for_the_gram_matrix_of_any_lags_within_theirs(lags):
    gram, (windows, targets) = Gram(moments_of(range(-9, 40)).within(lags)), rows_of(lags)
    responses = noise(3, 2, len(lags), seed=2)
    heard = np.einsum("mji,tji->mt", responses, windows)
    product = fft.irfft(gram.times(fft.rfft(responses, gram.size)), gram.size)[..., : len(lags)]
    np.testing.assert_allclose(product, np.einsum("mt,tji->mji", heard, windows), rtol=1e-8)
    np.testing.assert_allclose(gram.energy_left(responses), np.sum((targets - heard) ** 2, axis=1))


@pytest.mark.parametrize("segment", [32, 256])  # the first whitens with a shorter predictor
def test_the_best_weights_leave_what_plain_least_squares_does(segment):
    paths, taps = noise(3, 2, 5, seed=3), 20
    lags = range(taps + 4)
    moments, (windows, targets) = moments_of(lags), rows_of(lags)
    shifted = np.stack([windows[..., lag : lag + taps] for lag in range(5)])
    matrix = np.einsum("mkl,ltji->mtkji", paths, shifted).reshape(targets.size, -1)
    (least,) = np.linalg.lstsq(matrix, targets.ravel())[1]
    spectra = wiener.CrossSpectra(2, segment)
    spectra.push(X.T)
    whiten = wiener.whitener_through(spectra.finish(), paths, wiener.LEAST_RIDGE)
    weights = wiener.best_weights(moments, Gram(moments), paths, whiten, np.zeros((2, 2, taps)), 0)
    explained = np.sum(targets**2) - np.sum((targets.ravel() - matrix @ weights.ravel()) ** 2)
    assert explained == pytest.approx(np.sum(targets**2) - least, rel=0.01)
