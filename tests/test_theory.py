"""Against NLMS simulated on the paper's own model, eq. 8."""

import h5py
import numpy as np
import pytest
from helpers import RATE, noise, rumble

from anc_stream import Plant, process, theory

TAPS, NOISE = 16, 0.01


def simulated_msd(x, step):
    """x is (trials, frames). The deviation starts with ‖w̃‖² = 1 in a random direction."""
    deviation = noise(len(x), TAPS, seed=5)
    deviation /= np.linalg.norm(deviation, axis=1, keepdims=True)
    v, msd = np.sqrt(NOISE) * noise(*x.shape, seed=6), []
    for n in range(TAPS, x.shape[1]):
        window = x[:, n - TAPS : n]
        e = np.sum(window * deviation, axis=1) + v[:, n]
        deviation -= step * window * (e / np.sum(window**2, axis=1))[:, None]
        msd.append(np.mean(np.sum(deviation**2, axis=1)))
    return np.array(msd)


def db(ratio):
    return 10 * np.log10(ratio)


@pytest.mark.parametrize("step", [0.075, 0.3, 0.6])
def test_white_forms(step):
    msd = simulated_msd(noise(300, 2000), step)
    model = {"taps": TAPS, "step": step, "error_power": NOISE}
    predicted = theory.msd_white(frames=len(msd), **model)
    # The Gaussian moments ignore the normalisation, which makes large steps look slower.
    assert np.abs(db(predicted / msd)).max() < (3 if step > 0.5 else 1.5)
    assert abs(db(theory.steady_msd_white(**model) / msd[-500:].mean())) < 0.7
    assert db(theory.steady_msd_white(**model, as_printed=True) / msd[-500:].mean()) < -11
    assert predicted[-1] == pytest.approx(theory.steady_msd_white(**model), rel=1e-3)


def test_recursions_follow_white_input_and_the_diagonal_one_misses_on_coloured():
    model = {"taps": TAPS, "step": 0.15, "error_power": NOISE}
    x = noise(200, 2500)
    for recursion in (theory.msd_full, theory.msd_diagonal):
        assert (
            abs(db(recursion(x[0], **model)[-300:].mean() / simulated_msd(x, 0.15)[-300:].mean()))
            < 1
        )
    x = 50 * np.array([rumble(600, seed, 0.9) for seed in range(200)])
    truth = simulated_msd(x, 0.15)[-1]
    assert abs(db(theory.msd_full(x[0], **model)[-1] / truth)) < 2
    assert db(theory.msd_diagonal(x[0], **model)[-1] / truth) < -15


def test_bounds():
    x, bound = noise(100, 600), theory.mean_square_step_bound(taps=TAPS)
    assert bound == pytest.approx(32 / 18)
    assert simulated_msd(x, bound)[-1] < 0.5 < 100 < simulated_msd(x, 2.1)[-1]
    assert theory.steady_msd_white(taps=TAPS, step=1.01 * bound, error_power=1) == np.inf
    early = [simulated_msd(x, step)[30] for step in (0.4, theory.fastest_step(taps=TAPS), 1.5)]
    assert np.argmin(early) == 1
    assert theory.mean_step_bound(noise(50_000), taps=TAPS) == pytest.approx(2 * TAPS, rel=0.06)
    assert theory.mean_step_bound(np.ones(5000), taps=TAPS) == pytest.approx(2, rel=0.01)


def test_the_diagonal_recursion_is_the_trend_in_the_diagnostics():
    from scipy.signal import lfilter

    x, options = (
        noise(500, 4),
        {"rate": RATE, "plant": Plant([0, 0.5], [1.0]), "algo": "sss", "textbook": True},
    )
    power = lfilter([0.2], [1, -0.8], process(x, **options).residual[:, 0] ** 2)
    process(x, output="o.wav", trace_every=1, **options)
    with h5py.File("o.h5") as file:
        expected = theory.msd_diagonal(x[:, 0], taps=TAPS, step=0.3, error_power=power)
        np.testing.assert_allclose(file["msd_trend"][:, 0, 1], expected, rtol=1e-6)
