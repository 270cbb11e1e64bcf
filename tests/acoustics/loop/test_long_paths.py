"""Paths whose tails go by FFT, against the same with every tap taken directly."""

import numpy as np
import pytest
from helpers import RATE, noise, through

from anc_stream import Plant, process
from anc_stream.dsp import partitioned
from anc_stream.dsp.fir import Fir


def room(*shape, taps=2500, seed=0):
    paths = 0.01 * noise(*shape, taps, seed=seed) * np.exp(-np.arange(taps) / taps)
    paths[..., 2] += np.eye(*shape)
    return paths


@pytest.mark.parametrize(("shape", "channels", "taps"), [((1, 1), 3, 2049), ((3, 2), 2, 20_480)])
def test_the_filter(shape, channels, taps):
    paths, x = room(*shape, taps=taps), noise(23_000, channels)
    whole, in_blocks = Fir(paths, channels)(x), Fir(paths, channels)
    pieces = np.split(x, [1, 511, 512, 1030, 9000])
    np.testing.assert_array_equal(np.concatenate([in_blocks(each) for each in pieces]), whole)
    expected = through(paths if shape[0] > 1 else np.eye(3)[..., None] * paths, x)
    np.testing.assert_allclose(whole, expected, atol=1e-12)


MONO = Plant(np.roll(room(1, 1, seed=1), 3), room(1, 1), rate=RATE)
CASES = {
    "r-sss": (MONO, 1, {}),
    "block-ls, frozen": (MONO, 1, {"algo": "block-ls", "freeze_after": 0.1}),
    "clipped": (MONO, 1, {"textbook": True, "limit": 1.0}),
    "coupled": (Plant(np.roll(room(3, 2, seed=1), 3), room(3, 2, taps=3000), rate=RATE), 2, {}),
    "lanes": (
        Plant(MONO.primary, MONO.secondary, secondary_estimate=[0, 0, 1], rate=RATE),
        5,
        {"textbook": True},
    ),
    "cc": (MONO, 1, {"algo": "cc", "textbook": True}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_loop(monkeypatch, case):
    plant, channels, options = CASES[case]
    x, options = noise(4000, channels), options | {"plant": plant, "taps": 16}
    residual = process(x, **options).residual
    np.testing.assert_array_equal(process(x, block_size=77, **options).residual, residual)
    changed = process(np.concatenate([x[:3333], -x[3333:]]), **options)
    np.testing.assert_array_equal(changed.residual[:3333], residual[:3333])
    monkeypatch.setattr(partitioned, "_LONGEST_DIRECT", 10_000)
    direct = process(x, **options).residual
    np.testing.assert_allclose(residual, direct, atol=1e-9)
    assert (residual != direct).any()
