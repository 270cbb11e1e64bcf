import re
from pathlib import Path

import numpy as np
import pytest
from helpers import noise, taps_of, warnings_of, wav
from scipy.signal import freqz

from anc_stream import AncError, load_plant, process

TAPS = np.array([0, 0, 0.75, 0.25, -0.125, 0.0625])


def response(taps, rate, top):
    return freqz(np.ravel(taps), worN=np.linspace(0, top, 200), fs=rate)[1]


@pytest.mark.parametrize(
    ("old", "new", "delay"),
    [
        (8000, 16_000, 0),
        (8000, 48_000, 0),
        (44_100, 48_000, 0),
        (48_000, 8000, 40),
        (19_980, 8000, 20),
    ],
)
def test_resampling_keeps_the_frequency_response_and_the_delay(old, new, delay):
    taps, top = np.pad(TAPS, (delay, 0)), 0.43 * min(old, new)
    plant = load_plant(secondary=wav("s.wav", taps, old), rate=new)
    assert plant.rate == new
    np.testing.assert_allclose(
        response(plant.secondary, new, top), response(taps, old, top), atol=0.01
    )
    assert np.abs(response(plant.secondary, new, new / 2)).max() < 1.3


def test_a_delay_too_short_for_the_new_rate_is_named():
    warning = warnings_of(secondary=wav("s.wav", TAPS, 48_000), rate=8000)[0]
    assert re.search(r"resampled from 48000 Hz to 8000 Hz.*too short.*\d% off", warning)


def test_paths_at_several_rates(cli):
    wav("p.wav", np.eye(80)[60], 16_000)
    wav("s.wav", np.pad(TAPS, (4, 0)), 8000)
    line = "process white:gain=0.1 --seconds 2 --primary p.wav --secondary s.wav --json"
    error = cli(line, status=1).err
    assert "8000 Hz in s.wav, 16000 Hz in p.wav. Add --plant-rate 8000" in error
    answer = cli(line, "--plant-rate", 8000).json
    assert answer["warnings"] == ["p.wav was resampled from 16000 Hz to 8000 Hz."]
    assert answer["anr_db"][0] < -30


def test_every_kind_of_plant_is_resampled_and_says_so():
    duct = load_plant("duct")
    np.savez("p.npz", primary=duct.primary, secondary=duct.secondary, rate=8000)
    np.save("s.npy", duct.secondary)
    Path("p.toml").write_text("rate = 8000\nprimary = 'p.npz:primary'\nsecondary = 's.npy'")
    for name in ("duct", "p.npz", "p.toml"):
        plant = load_plant(name, rate=12_000)
        expected = response(duct.secondary, 8000, 3400)
        np.testing.assert_allclose(response(plant.secondary, 12_000, 3400), expected, atol=2e-3)
        assert "resampled" in process("white", seconds=0.01, plant=plant).warnings[0]
    assert "s.npy states no rate" in warnings_of(plant="duct", secondary="s.npy", rate=12_000)[-1]


def decaying(length, decibels, seed=0):
    return noise(length, seed=seed) * 10 ** (-decibels / 20 * np.arange(length) / length)


@pytest.mark.parametrize(("lead", "floor"), [(20, 1e-3), (20, 0), (16_000, 1e-3)])
def test_a_path_that_is_mostly_floor_or_silence_is_told_how_to_be_cut(lead, floor):
    clean = np.pad(decaying(600, 80), (lead, 30_000))
    wav("s.wav", clean + floor * noise(len(clean), seed=1))
    (warning,) = warnings_of(secondary="s.wav")
    assert "mostly noise floor or silence" in warning
    remedy = warning.split()[-1]
    cut = taps_of(remedy)
    assert len(cut) < 800
    assert np.sum(cut**2) == pytest.approx(np.sum(clean**2), rel=1e-3)
    assert warnings_of(secondary=remedy) == []


def test_a_long_response_is_left_alone_and_a_noise_is_named():
    for decibels in (10, 30, 60, 100):
        assert warnings_of(secondary=wav("s.wav", decaying(20_000, decibels))) == []
    assert "Is it an impulse response?" in warnings_of(secondary=wav("s.wav", noise(20_000)))[0]


def test_a_cut_counts_from_1():
    wav("s.wav", TAPS)
    assert (
        taps_of("s.wav:taps=3-4").tolist() == taps_of("s.wav:1:taps=4")[2:].tolist() == [0.75, 0.25]
    )
    for cut in ("0", "4-3", "9-12"):
        with pytest.raises(AncError, match=r"counted from 1|leaves none"):
            taps_of(f"s.wav:taps={cut}")
