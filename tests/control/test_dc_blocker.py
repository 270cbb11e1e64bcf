import functools

import numpy as np
import pytest
from helpers import rumble, samples_of, through
from scipy.signal import butter, sosfilt

from anc_stream import load_plant, process

DUCT = load_plant("duct")
X = samples_of("factory", rate=8000, seconds=8)
D = through(DUCT.primary, X)


def settled_audible_level(result):
    high_pass = butter(8, 20, "high", fs=8000, output="sos")
    on, off = sosfilt(high_pass, [result.residual[:, 0], result.disturbance[:, 0]])[:, 32_000:]
    return 10 * np.log10(np.sum(on**2) / np.sum(off**2))


@functools.cache
def cost_of_a_steady_offset(algo, size):
    def level(reference, disturbance):
        return settled_audible_level(
            process(reference, disturbance=disturbance, plant=DUCT, algo=algo, taps=512)
        )

    clean, x, d = level(X, D), X + size * X.std(), D - size * D.std()
    assert clean < -20
    return max(level(x, None), level(x, D), level(X, d), level(x, d)) - clean


@pytest.mark.parametrize("algo", ["r-sss", "block-ls"])
@pytest.mark.parametrize("size", [5, -5, 0.5])
def test_an_offset_in_either_microphone_costs_under_1_db(algo, size):
    assert cost_of_a_steady_offset(algo, size) < 1


def test_a_signal_without_one_passes_untouched_and_blocks_do_not_matter():
    result = process(X, plant=DUCT, freeze_after=2, equalise=False)
    played = through(result.weights[None], X)
    np.testing.assert_allclose(result.antinoise[16_000:], played[16_000:], atol=1e-12)
    runs = [process(X + 1, plant=DUCT, seconds=1, block_size=size) for size in (None, 7)]
    np.testing.assert_array_equal(runs[0].residual, runs[1].residual)


def test_an_offset_that_has_gone_is_no_longer_taken_out():
    offset = 5 * X.std()
    result = process(X + offset * (np.arange(len(X)) < 8000)[:, None], plant=DUCT, freeze_after=6)
    missing = (through(result.weights[None], X) - result.antinoise)[48_000:].mean()
    assert abs(missing / result.weights.sum()) < 0.01 * offset


def test_brown_noise_is_not_taken_for_an_offset():
    levels = [process(rumble(48_000, seed, 0.999), rate=16_000).total_db for seed in range(60)]
    assert np.median(levels) < -25


@functools.cache
def cost_of_a_moving_offset(algo, comes, equalise=False):
    offset = 5 * X.std() * ((np.arange(len(X)) > 8000) == comes)[:, None]
    clean, moved = (
        settled_audible_level(process(x, plant=DUCT, algo=algo, equalise=equalise))
        for x in (X, X + offset)
    )
    return moved - clean


STILL_COSTLY = pytest.mark.xfail(
    strict=True, reason="three seconds later, it still costs 2 to 13 dB"
)


@pytest.mark.parametrize(
    ("algo", "comes"),
    [
        ("r-sss", False),
        pytest.param("r-sss", True, marks=STILL_COSTLY),
        pytest.param("block-ls", False, marks=STILL_COSTLY),
        pytest.param("block-ls", True, marks=STILL_COSTLY),
    ],
)
def test_an_offset_that_comes_or_goes_in_mid_run(algo, comes):
    assert cost_of_a_moving_offset(algo, comes) < 1.5


@pytest.mark.parametrize(
    ("algo", "comes", "ceiling"),
    [
        pytest.param("r-sss", True, 13, marks=pytest.mark.xfail(strict=True, reason="13.5 dB")),
        ("r-sss", True, 13.6),
        ("block-ls", False, 2.5),
        ("block-ls", True, 14.5),
    ],
)
def test_what_it_still_costs_has_a_ceiling(algo, comes, ceiling):
    assert cost_of_a_moving_offset(algo, comes) < ceiling


@pytest.mark.xfail(strict=True, reason="from 14 dB deeper with the equaliser, it costs 14 to 26 dB")
@pytest.mark.parametrize("algo", ["r-sss", "block-ls"])
@pytest.mark.parametrize("comes", [False, True])
def test_a_moving_offset_with_the_equaliser(algo, comes):
    assert cost_of_a_moving_offset(algo, comes, equalise=True) < 1.5


@pytest.mark.parametrize("algo", ["r-sss", "block-ls"])
@pytest.mark.parametrize("comes", [False, True])
def test_what_it_costs_with_the_equaliser_has_a_ceiling(algo, comes):
    assert cost_of_a_moving_offset(algo, comes, equalise=True) < 27
