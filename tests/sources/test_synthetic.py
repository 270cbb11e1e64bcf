import numpy as np
import pytest
from helpers import RATE, noise, samples_of, wav
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from anc_stream import AncError
from anc_stream.sources.spec import SOURCES


@pytest.mark.parametrize("name", SOURCES)
def test_seeded_and_free_of_block_size_and_channel_count(name):
    first = samples_of(name, seconds=2)
    assert first.shape == (2 * RATE, 1)
    np.testing.assert_array_equal(samples_of(name, seconds=2, block_size=777), first)
    wide = samples_of(f"{name}:channels=9", seconds=2)
    np.testing.assert_array_equal(wide[:, :1], first)
    assert not np.allclose(wide[:, 1:2], first)
    assert not np.allclose(samples_of(name, seconds=2, seed=1), first)


@pytest.mark.parametrize(("alpha", "gamma"), [(1.4, 0.1), (1.2, 0.3), (1, 1), (2, 0.5), (0.6, 0.2)])
def test_the_characteristic_function(alpha, gamma):
    x, t = (
        samples_of(f"alpha-stable:alpha={alpha},gamma={gamma}", seconds=20),
        np.array([0.2, 1, 3, 8]),
    )
    np.testing.assert_allclose(
        np.exp(1j * x * t).mean(axis=0), np.exp(-gamma * t**alpha), atol=0.006
    )


def test_gaussian_sources():
    assert stats.kstest(samples_of("white")[:, 0], "norm").pvalue > 0.01
    coloured = samples_of("coloured")[:, 0]
    np.testing.assert_allclose(
        coloured[1:] - 0.9 * coloured[:-1], samples_of("white")[1:, 0], atol=1e-12
    )
    np.testing.assert_allclose(
        samples_of("bursty", seconds=6).reshape(2, -1).var(axis=1), [1, 100], rtol=0.03
    )


def test_tones_leave_out_what_would_alias():
    spectrum = np.abs(np.fft.rfft(samples_of("tones:frequency=3000,harmonics=5", seconds=1)[:, 0]))
    assert np.flatnonzero(spectrum > 1e-3).tolist() == [3000, 6000]
    assert spectrum[3000] / spectrum[6000] == pytest.approx(2)


def test_hammering_has_blows_over_its_background():
    dry = samples_of("hammering", background=0)
    assert stats.kurtosis(dry) > 20
    assert np.var(samples_of("hammering") - dry) == pytest.approx(0.001, rel=0.02)
    own = noise(RATE, 1).astype(np.float32)
    assert np.var(samples_of(f"hammering:file={wav('a,b.wav', own)}") - own) == pytest.approx(
        0.001, rel=0.05
    )


KEYS = st.sampled_from(
    [
        "alpha",
        "gamma",
        "pole",
        "gain",
        "frequency",
        "harmonics",
        "period",
        "variance",
        "file",
        "x",
        "",
    ]
)
VALUES = st.one_of(st.floats().map(repr), st.floats(0, 2).map(repr), st.text(max_size=4))


@settings(max_examples=300)
@given(
    st.sampled_from([*SOURCES, "spib", "whit", ""]), st.lists(st.tuples(KEYS, VALUES), max_size=3)
)
def test_any_spec_gives_samples_or_our_error(name, pairs):
    try:
        samples = samples_of(f"{name}:{','.join(map('='.join, pairs))}", seconds=0.01)
    except AncError:
        return
    assert samples.shape == (160, 1)
    assert np.isfinite(samples).all()
