"""Each figure against one that is worked out from the run's own audio."""

import re

import librosa
import numpy as np
import pytest
from helpers import RATE, burst_db, coupled_plant, noise, read, rumble, wav
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from anc_stream import Plant, process
from anc_stream.meters.bursts import Bursts
from anc_stream.meters.history import History

DIRECT = Plant([1.0], [1.0])


def power_in(samples, rate, low, high, *, curve=None, keeps_start=False):
    """From one transform of all of it. Its ends fade over 0.1 s, so that they leak nothing."""
    fade = signal.windows.kaiser_bessel_derived(2 * (rate // 10), 24)
    window = np.ones(len(samples))
    window[-len(fade) // 2 :] = fade[len(fade) // 2 :]
    if not keeps_start:
        window[: len(fade) // 2] = fade[: len(fade) // 2]
    frequency, density = signal.periodogram(samples, rate, window, 2 * len(samples), False, axis=0)
    if curve:
        density = density * 10 ** (curve(frequency + 1e-9, min_db=None)[:, None] / 10)
    return density[(frequency >= low) & (frequency < high)].sum(axis=0) * frequency[1]


def edges(nominal, thirds):
    centre = 1000 * 2 ** (round(3 * np.log2(float(nominal) / 1000)) / 3)
    return centre * 2 ** (-thirds / 6), centre * 2 ** (thirds / 6)


def db(power):
    return 10 * np.log10(power)


def fixed(residual, disturbance, rate=RATE, **options):
    """A run that leaves this residual."""
    return process(
        disturbance - residual,
        rate=rate,
        plant=options.pop("plant", DIRECT),
        disturbance=disturbance,
        initial_weights=[1.0],
        freeze_after=0,
        textbook=True,
        **options,
    )


@pytest.mark.parametrize("frames", [2 * RATE, 2 * RATE + 777, 5 * RATE])
def test_bands_110_db_under_the_total_are_right(frames):
    loud = np.sqrt(2) * np.cos(2 * np.pi * 101.3 * np.arange(frames) / RATE)
    hiss = 10 ** (-100 / 20) * noise(frames)
    result = fixed(0.01 * loud + 30 * hiss, loud + hiss)
    for centre in (1000, 2000, 4000, 8000):
        assert result.octave_db[centre][0] == pytest.approx(db(900), abs=0.1)
        assert result.third_octave_db[centre][0] == pytest.approx(db(900), abs=0.1)
    assert result.third_octave_db[100][0] == pytest.approx(-40, abs=0.01)
    low, high = edges(4000, 1)
    off = result.settled_levels["off_dbfs"]["third_octave"]["4000"][0]
    assert off == pytest.approx(-100 + db((high - low) / 8000), abs=0.5)


@pytest.mark.parametrize("seconds", [2.5, 3])
def test_the_faint_bands_of_a_real_run(data, seconds):
    result = process(data / "noise/aircraft.wav", plant="headphone", seconds=seconds)
    assert max(result.octave_db) == 16_000
    assert "31.5k" not in str(result)
    for centre, level in result.octave_db.items():
        after, before = (
            power_in(each, result.rate, *edges(centre, 3), keeps_start=True)
            for each in (result.residual, result.disturbance)
        )
        assert level == pytest.approx(db(after / before), abs=1), centre


def test_settled_levels_plain_a_weighted_and_in_bands(cli):
    name = wav("a.wav", rumble(6 * RATE))
    ran = cli(f"process {name} --plant duct --taps 64 --full-scale 114 --json --save disturbance")
    found = ran.json
    rate, settled = found["rate"], found["settled_levels"]
    on, off = (read(each)[found["frames"] // 2 :] for each in found["outputs"][:2])
    for state, samples in (("on", on), ("off", off)):
        levels = settled[f"{state}_db_spl"]
        assert levels["unweighted"] == pytest.approx(114 + db(np.mean(samples**2, 0)), abs=0.02)
        a_weighted = power_in(samples, rate, 0, rate, curve=librosa.A_weighting)
        assert levels["a_weighted"] == pytest.approx(114 + db(a_weighted), abs=0.15)
        for kind, thirds in (("octave", 3), ("third_octave", 1)):
            for centre in ("250", "500", "1000"):
                expected = db(power_in(samples, rate, *edges(centre, thirds)))
                assert levels[kind][centre] == pytest.approx(114 + expected, abs=0.4)
                assert settled[f"{state}_dbfs"][kind][centre] == pytest.approx(expected, abs=0.4)
    change = settled["on_db_spl"]["a_weighted"][0] - settled["off_db_spl"]["a_weighted"][0]
    assert found["settled_a_weighted_db"] == pytest.approx(change)
    assert list(found["third_octave_db"])[:4] == ["25", "31.5", "40", "50"]


def test_passive_active_and_total_attenuation():
    plant = Plant([0, 0, 0.2], [0, 1.0], reference_path=[2.0], rate=RATE)
    result = process("white", seconds=1, plant=plant, initial_weights=[0, 0.05], freeze_after=0)
    for kind, expected in (("passive", 20), ("active", db(4)), ("total", 20 + db(4))):
        levels = result.settled_levels[f"{kind}_attenuation_db"]
        for level in (levels["unweighted"], levels["a_weighted"], levels["third_octave"]["2000"]):
            assert level == pytest.approx([expected], abs=0.03)
    assert "passive attenuation" in str(result)
    assert "passive" not in str(process("white", seconds=1))


def test_the_loudspeakers_rms_and_peak():
    result = process(noise(6001, 2), plant=coupled_plant(), taps=8, block_size=500)
    np.testing.assert_allclose(result.loudspeaker_rms, np.sqrt(np.mean(result.antinoise**2, 0)))
    np.testing.assert_allclose(result.loudspeaker_peak, np.abs(result.antinoise).max(axis=0))


@settings(max_examples=60)
@given(st.integers(1, 900), st.integers(1, 300), st.sampled_from([10, 21]), st.integers(0, 99))
def test_the_worst_window_is_that_of_the_definition(cells, piece, width, seed):
    loudness = np.exp(3 * noise(2, cells // 25 + 1, seed=seed)).repeat(25, axis=1)[:, :cells]
    residual, disturbance = (loudness * noise(2, cells, seed=seed + 1))[..., None]
    bursts = Bursts(10 * width, 1)
    for start in range(0, cells, piece):
        bursts.push(residual[start : start + piece] ** 2, disturbance[start : start + piece] ** 2)
    expected = burst_db(residual[:, 0], disturbance[:, 0], width)
    assert bursts.finish()[0][0] == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("rate", [2000, 44_100])
def test_a_burst_gets_a_warning_with_its_time_and_channel(rate):
    disturbance = noise(40 * rate if rate < 8000 else 3 * rate, 2)
    residual = 0.1 * disturbance
    residual[2 * rate : 2 * rate + rate // 10, 1] *= 30
    result = fixed(residual, disturbance, rate)
    expected = burst_db(residual[:, 1], disturbance[:, 1], rate // 10)
    assert result.worst_db == pytest.approx(expected, abs=0.1)
    assert f"{result.worst_db:.1f}" in str(result)
    assert any("worst 100 ms, at 2.05 s in channel 2" in each for each in result.warnings)
    assert not any("worst" in each for each in fixed(residual / 2, disturbance, rate).warnings)


def two_tones(rate, seconds=4):
    """A tenth of the power is at 1500 Hz."""
    time = np.arange(seconds * rate) / rate
    return 0.3 * np.sin(2 * np.pi * 200 * time) + 0.1 * np.sin(2 * np.pi * 1500 * time)


@pytest.mark.parametrize("kind", ["paths", "recording"])
def test_what_a_lower_rate_leaves_out_is_counted(cli, kind):
    name = wav("a.wav", two_tones(8000), 8000)
    np.savez("p.npz", primary=np.eye(81)[80], secondary=np.eye(41)[40], rate=8000)
    line = f"process {name} --plant p.npz --taps 32 --force"
    line += f" --disturbance {name}" * (kind == "recording")
    found = cli(f"{line} --plant-rate 2000 --json").json
    assert found["settled_db"] < -30
    assert found["full_band_db"] == pytest.approx(-10, abs=0.05)
    headline = cli(f"{line} --plant-rate 2000").out.split("\n\n")[1]
    assert headline.startswith("10.0 dB quieter over the full band")
    assert cli("run a.r-sss.h5 --json").json["full_band_db"] == found["full_band_db"]
    whole = cli(f"{line} --plant-rate 4000 --json").json
    assert whole["full_band_db"] < -30


def test_a_run_at_the_plants_own_rate_leaves_nothing_out():
    result = process(two_tones(16_000, 1), rate=16_000, plant="duct", taps=32)
    assert result.full_band_db == result.settled_db
    assert "full band" not in str(result)


def test_the_full_band_of_a_real_run_up(data):
    source, duct = data / "tonal/runup.flac", data / "plants/duct.npz"
    whole = process(source, plant=duct, seconds=12, taps=8, freeze_after=0)
    result = process(source, plant=duct, seconds=12, plant_rate=2000)
    late, kept = (each.disturbance[each.frames // 2 :] for each in (whole, result))
    missing = power_in(late, whole.rate, 900, np.inf) - power_in(kept, 2000, 900, np.inf)
    share = missing[0] / np.mean(late**2)
    assert result.settled_db < -18
    assert result.full_band_db > -10.6
    expected = db(share + (1 - share) * 10 ** (result.settled_db / 10))
    assert result.full_band_db == pytest.approx(expected, abs=0.2)


def test_exact_cancellation_has_no_absurd_figure():
    disturbance = noise(RATE)
    text = str(fixed(0 * disturbance, disturbance))
    assert "Over 200 dB quieter" in text
    assert not re.search(r"\d{3}\.\d", text)


def test_a_run_that_is_still_falling_has_not_converged():
    seconds = np.linspace(0, 10, 1000)
    wander = noise(1000)

    def history(level_db):
        return History(seconds, (level_db + wander)[:, None], np.zeros((1000, 1)))

    assert history(-1.5 * seconds).is_falling
    assert history(-1.5 * seconds).convergence is None
    assert history(np.maximum(-10 * seconds, -20)).convergence == pytest.approx(1.6, abs=0.2)
    slow = process("white", seconds=2, algo="fxnlms", textbook=True, steps=[0.0005])
    assert "has not settled" in str(slow)
    assert "has not settled" not in str(process("white", seconds=2))


@pytest.mark.parametrize(
    ("samples", "said"),
    [
        (np.zeros(4000), "The input is silent."),
        (np.full(4000, 0.3), "The input holds only a constant offset (DC), and no sound."),
        (noise(4000, 3) * [1, 0, 1], "The input is silent in channel 2."),
    ],
)
def test_an_input_with_no_sound_gets_a_warning(samples, said):
    assert said in process(samples, rate=RATE).warnings


def test_a_late_start_is_not_silence():
    samples = np.r_[np.zeros(3000), noise(3000)]
    assert not process(samples, rate=RATE, block_size=100).warnings


def test_clipping_gets_a_warning_with_its_share():
    result = process("white", seconds=1, limit=0.2)
    share = np.mean(np.abs(result.antinoise) >= 0.2)
    assert any(f"clipped in {share:.0%} of its samples" in each for each in result.warnings)
    assert not process("white", seconds=1, limit=50).warnings


@pytest.mark.parametrize(("latency", "is_warned"), [(0.02, True), (0.05, False), (1.01, False)])
def test_a_latency_that_rounds_to_nothing_gets_a_warning(latency, is_warned):
    warnings = process("white", seconds=0.2, latency=latency).warnings
    assert any("rounded to 0 samples" in each for each in warnings) == is_warned


def test_a_long_wait_for_the_path_gets_a_warning_with_its_time():
    source = np.r_[np.zeros(4 * 8000), noise(3 * 8000)]
    result = process(source, plant="duct", secondary_estimate="none", taps=64)
    (said,) = re.findall(r"--online kept control off until ([\d.]+) s", " ".join(result.warnings))
    on, off = (
        np.sum(each[32_000:].reshape(-1, 400) ** 2, 1)
        for each in (result.residual, result.disturbance)
    )
    heard = 32_000 + 400 * np.argmax(db(on / off) < -1)
    assert float(said) == pytest.approx(heard / 8000, abs=0.15)
