import numpy as np
import pytest
from helpers import noise
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from anc_stream.dsp.equaliser import can_equalise, find_equaliser


def spectra(filters):
    return np.fft.rfft(filters, 1 << 17).transpose(2, 0, 1)[::61]


def test_a_minimum_phase_path_is_its_own_factor():
    path = np.array([1, -0.9, 0.5])
    factor = find_equaliser(7 * np.pad(path, (5, 3))[None, None], 1e-12).factor
    np.testing.assert_allclose(factor[0, 0], path / np.linalg.norm(path), atol=1e-5)


def test_a_zero_outside_the_circle_is_mirrored():
    factor = find_equaliser(np.array([[[0.6, 0.8]]]), 1e-12).factor
    np.testing.assert_allclose(factor[0, 0], [0.8, 0.6], atol=1e-5)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(1, 3), st.integers(1, 3), st.integers(1, 40), st.integers(0, 1000))
def test_it_factors_the_power_and_its_inverse_is_stable(mics, speakers, taps, seed):
    paths = noise(mics, speakers, taps, seed=seed)
    found = find_equaliser(paths, 1e-3)
    gains, factor, identity = spectra(paths), spectra(found.factor), np.eye(speakers)
    power = gains.conj().mT @ gains * speakers / np.sum(paths**2) + found.floor * identity
    inverse = spectra(found.response)
    assert np.abs(inverse @ factor - identity).max() < 0.02
    assert np.abs(inverse.conj().mT @ power @ inverse - identity).max() < 0.05
    assert np.abs(np.triu(found.factor[..., 0], 1)).max() < 1e-6


def test_an_echo_that_would_ring_for_too_long_gets_a_higher_floor():
    found = find_equaliser(np.r_[1, np.zeros(3000), 1][None, None], 1e-3)
    response = lfilter([1], found.factor[0, 0], np.eye(1, 80_000)[0])
    assert found.floor > 0.01
    assert np.sum(response[50_000:] ** 2) < 1e-7 * np.sum(response**2)


@pytest.mark.parametrize(
    ("speakers", "taps", "can"), [(1, 32_768, True), (1, 40_000, False), (16, 1024, False)]
)
def test_its_limits(speakers, taps, can):
    assert can_equalise(noise(1, speakers, taps)) == can
