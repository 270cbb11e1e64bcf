import numpy as np
import pytest
from helpers import noise
from scipy import signal

from anc_stream.dsp.welch import Spectrum


@pytest.mark.parametrize(
    ("rate", "channels", "piece"),
    [(500, 1, 1), (16_000, 3, 777), (8000, 11, 9000), (48_000, 16, 10**6)],
)
def test_the_spectrum_is_scipys(rate, channels, piece):
    x, spectrum = noise(3000 if piece == 1 else 50_001, channels), Spectrum(rate, channels)
    for start in range(0, len(x), piece):
        spectrum.push(x[start : start + piece])
    density = spectrum.finish()
    size = 2 * len(density) - 2
    window = np.sin(np.pi / 2 * signal.windows.cosine(size) ** 2)
    _, expected = signal.welch(
        np.pad(x, ((size // 2, size), (0, 0))), rate, window, detrend=False, axis=0
    )
    np.testing.assert_allclose(density / density.sum(0), expected / expected.sum(0), rtol=1e-9)
    np.testing.assert_allclose(density.sum(0) * rate / size, np.mean(x**2, axis=0))
