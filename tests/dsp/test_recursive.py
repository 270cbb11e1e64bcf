import tracemalloc

import numpy as np
import pytest
from helpers import level, noise, rumble, through

from anc_stream import Plant, process
from anc_stream.dsp.recursive import RecursiveFit
from benchmarks.road import RATE, road_case


@pytest.mark.parametrize(("outputs", "inputs", "taps"), [(1, 1, 1), (1, 1, 100), (3, 2, 20)])
def test_it_comes_to_the_weighted_least_squares_solution(outputs, inputs, taps):
    frames = 20_000
    signals = np.reshape(
        [rumble(frames, seed) for seed in range(outputs * inputs)], (outputs, inputs, -1)
    )
    padded = np.pad(signals, ((0, 0), (0, 0), (taps - 1, 0)))
    windows = np.lib.stride_tricks.sliding_window_view(padded, taps, axis=-1)[..., ::-1]
    matrix = windows.transpose(0, 2, 1, 3).reshape(outputs * frames, -1)
    importance = np.where(np.arange(frames) % 1500 < 400, 1e-4, 1.0)
    hiss = 0.01 * noise(outputs, frames, seed=9) / np.sqrt(importance)
    targets = (matrix @ noise(inputs * taps, seed=8)).reshape(outputs, -1) + hiss

    fit = RecursiveFit(outputs, np.zeros((inputs, taps)))
    for start in range(0, frames, 1000):
        hop = slice(start, start + 1000)
        fit.take(
            signals[..., hop], targets[:, hop], importance[hop], keep=0.1 if start < 3000 else 1
        )
        fit.solve(1e-9 * fit.mean_diagonal)
    root = np.sqrt(np.tile(importance, outputs))
    _, least, *_ = np.linalg.lstsq(matrix * root[:, None], targets.ravel() * root)
    left = np.sum(((targets.ravel() - matrix @ fit.weights.ravel()) * root) ** 2)
    assert left == pytest.approx(least[0], rel=0.005)


def test_block_ls_takes_32768_weights_in_little_memory():
    x = noise(120_000)
    tracemalloc.start()
    result = process(
        x,
        rate=16_000,
        plant=Plant(np.eye(1, 9000, 8999)[0], [1.0]),
        algo="block-ls",
        taps=32_768,
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (level(result, slice(110_000, None)) < -20, peak < 50e6) == (True, True)


def test_road_noise():
    references, primary, secondary = road_case(12)
    disturbance = through(primary, references.T)
    result = process(
        references.T,
        disturbance=disturbance,
        plant=Plant(None, secondary, rate=RATE),
        algo="block-ls",
        taps=64,
        optimum=True,
    )
    assert level(result) < result.optimum_db + 1 < -5
