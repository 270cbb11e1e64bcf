import numpy as np
import pytest
from helpers import noise
from scipy import signal

from anc_stream.dsp.spectrum import Spectrum, segment_size
from anc_stream.dsp.welch import Segments


def spectrum_of(x, rate, piece, frames=0):
    spectrum = Spectrum(rate, x.shape[1], frames=frames)
    for start in range(0, len(x), piece):
        spectrum.push(x[start : start + piece])
    return spectrum


@pytest.mark.parametrize(
    ("rate", "channels", "piece"),
    [(500, 1, 1), (16_000, 3, 777), (8000, 11, 9000), (48_000, 16, 10**6)],
)
def test_the_segments_are_scipys(rate, channels, piece):
    x, size = noise(3000 if piece == 1 else 50_001, channels), segment_size(rate, channels)
    segments = Segments(size, channels)
    for start in range(0, len(x), piece):
        segments.push(x[start : start + piece])
    power = segments.drain()[1:-1]
    window = signal.windows.kaiser_bessel_derived(size, 24)
    expected = signal.welch(x, rate, window, detrend=False, axis=0)[1][1:-1]
    np.testing.assert_allclose(power / power.sum(0), expected / expected.sum(0), rtol=1e-9)


@pytest.mark.parametrize("frames", [1, 2, 100, 1023, 1024, 1025, 2048, 3072, 9001])
def test_every_sample_counts_equally_at_any_length(frames):
    x = noise(frames, 2) * np.linspace(1, 5, frames)[:, None]
    spectrum = spectrum_of(x, 16_000, 333, frames)
    np.testing.assert_allclose(spectrum.whole().cut.sum(0), np.mean(x**2, axis=0))
    np.testing.assert_allclose(spectrum.second_half().cut.sum(0), np.mean(x[frames // 2 :] ** 2, 0))


@pytest.mark.parametrize("frames", [5000, 33_333, 400_000])
def test_the_second_half_of_a_signal_of_unknown_length(frames):
    ramp = np.sqrt(np.arange(frames) / frames)[:, None]
    power = spectrum_of(ramp, 8000, 4000, frames=None).second_half().cut.sum()
    assert power == pytest.approx(0.75, abs=0.025)


@pytest.mark.parametrize("frames", [8000, 20_011])
def test_hiss_120_db_under_a_tone_has_its_own_density(frames):
    x = np.sqrt(2) * np.cos(0.05 * np.arange(frames))[:, None] + 1e-6 * noise(frames, 1)
    spectrum = spectrum_of(x, 16_000, 5000)
    density = spectrum.density()[spectrum.frequency > 500]
    assert 10 * np.log10(density.mean() * 8000) == pytest.approx(-120, abs=0.3)
