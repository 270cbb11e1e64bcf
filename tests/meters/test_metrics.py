from dataclasses import replace

import librosa
import numpy as np
import pytest
from helpers import RATE, coupled_plant, noise, rumble, through
from scipy import linalg, signal

import anc_stream
from anc_stream import process
from anc_stream.dsp import bands


@pytest.mark.parametrize("channels", [1, 5])
def test_anr_is_equation_36(channels):
    source = anc_stream.open_source(noise(3000, channels), rate=RATE, block_size=700)
    blocks = list(
        anc_stream.measure_anr(
            anc_stream.cancel(anc_stream.apply_paths(source, anc_stream.load_plant()))
        )
    )
    anr, e, d = (
        np.concatenate([getattr(b, name) for b in blocks])
        for name in ("anr_db", "residual", "disturbance")
    )
    after, before = (signal.lfilter([0.001], [1, -0.999], np.abs(x), axis=0) for x in (e, d))
    np.testing.assert_allclose(anr, 20 * np.log10(after / before), atol=1e-9)


def test_bands_and_a_weighting_of_two_tones():
    frequency = np.array([31.5, 125, 1000, 8000])
    np.testing.assert_allclose(
        10 * np.log10(bands.a_weighted(frequency).shares), librosa.A_weighting(frequency), atol=0.02
    )
    low, high = (np.sin(2 * np.pi * f * np.arange(4 * RATE) / RATE) for f in (125, 1000))
    plant = anc_stream.Plant([1.0], [1.0])
    result = process(
        0.9 * high,
        rate=RATE,
        plant=plant,
        disturbance=low + high,
        initial_weights=[1.0],
        freeze_after=0,
    )
    assert result.octave_db[1000][0] == pytest.approx(-20, abs=0.05)
    assert result.octave_db[125][0] == pytest.approx(0, abs=0.05)
    assert result.a_weighted_db[0] == pytest.approx(
        10 * np.log10((10**-1.62 + 0.01) / (10**-1.62 + 1)), abs=0.1
    )


@pytest.mark.parametrize("coupled", [False, True])
def test_the_optimum_is_least_squares(coupled):
    plant = coupled_plant() if coupled else anc_stream.load_plant("paper-imperfect")
    x = np.stack([rumble(9000, seed) for seed in range(plant.references)], axis=1)
    result = process(x, rate=RATE, plant=plant, taps=12, optimum=True, block_size=1000)
    columns = [
        np.vstack(
            [
                linalg.toeplitz(signal, np.zeros(12))
                for signal in through(plant.secondary[:, [k]], x[:, [j]]).T
            ]
        )
        for k in range(plant.loudspeakers)
        for j in range(plant.references)
    ]
    target = result.disturbance.T.ravel()
    left = linalg.lstsq(np.hstack(columns), target)[1]
    assert result.optimum_db == pytest.approx(10 * np.log10(left / np.sum(target**2)), abs=1e-3)


def test_a_stage_of_ones_own_cannot_make_a_kernel_overrun():
    stream = anc_stream.apply_paths(
        anc_stream.open_source("white:channels=2"), anc_stream.load_plant()
    )
    narrowed = replace(
        stream, blocks=lambda: (replace(b, disturbance=b.disturbance[:5]) for b in stream)
    )
    with pytest.raises(anc_stream.UsageError, match="shape"):
        list(anc_stream.cancel(narrowed))


@pytest.mark.parametrize(
    ("rate", "top"), [(8000, 4000), (16_000, 8000), (44_100, 16_000), (48_000, 16_000)]
)
def test_the_octave_bands_reach_half_the_rate(rate, top):
    frequency = np.linspace(0, rate / 2, 1025)
    octaves, shares = bands.octaves(frequency), np.zeros(len(frequency))
    for band in octaves.values():
        shares[band.first_bin : band.first_bin + len(band.shares)] += band.shares
    assert max(octaves) == top
    np.testing.assert_allclose(shares[(frequency > 50) & (frequency < 1.4 * top)], 1)
