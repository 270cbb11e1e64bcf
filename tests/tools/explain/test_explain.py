import re
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import soundfile
from helpers import RATE, ROOT, coupled_plant, noise, rumble, through, wav

from anc_stream import AncError, Plant, explain, process

X = 0.1 * noise(80_000)


def late(frames):
    return np.eye(frames + 1)[frames]


def delayed(signal, frames):
    return np.r_[np.zeros(frames), signal[:-frames]]


def recorded(references, disturbance, secondary=(0, 1), **options):
    return explain(
        references, disturbance=disturbance, plant=Plant(None, secondary, rate=8000), **options
    )


def bounds(found):
    return [found.coherence_db, found.causal_db, found.optimum_db]


def test_noise_that_the_reference_does_not_hear():
    found = recorded(X, delayed(X, 10) + 0.1 * noise(80_000, seed=1))
    assert (found.limited_by, found.suggested_taps, found.delay_ms) == ("coherence", 16, 1.25)
    assert bounds(found) == pytest.approx([-3.01] * 3, abs=0.1)
    assert ("another reference" in found.advice, found.warnings) == (True, [])


@pytest.mark.parametrize("is_simulated", [False, True])
def test_a_secondary_path_that_is_too_slow(is_simulated):
    plant = Plant(late(5), late(25), rate=8000)
    found = explain(X, plant=plant, disturbance=None if is_simulated else delayed(X, 5))
    assert found.limited_by == "causality"
    assert bounds(found) == pytest.approx([-60, 0, 0], abs=0.1)
    assert "20 samples (2.50 ms) less latency" in found.advice
    assert [found.by_latency[ms] for ms in (-2.5, -2)] == pytest.approx([-60, 0], abs=0.1)


@pytest.mark.parametrize(("frames", "suggested"), [(40, 64), (3000, 4096)])
def test_too_few_taps(frames, suggested):
    found = recorded(X, delayed(X, frames), taps=16)
    assert (found.limited_by, found.suggested_taps) == ("taps", suggested)
    assert bounds(found) == pytest.approx([-60, -60, 0], abs=0.1)
    assert f"--taps {suggested}" in found.advice
    assert found.spare_latency_ms == min((frames - 1) / 8, 32)
    assert recorded(X, delayed(X, frames), taps=suggested).limited_by == "nothing"


def test_a_microphone_that_hears_it_first(cli):
    found = recorded(delayed(X, 700), X)
    assert (found.limited_by, found.coherence_db, found.delay_ms) == ("causality", -60, -87.5)
    assert "hears the noise 700 samples" in found.advice
    (warning,) = process(
        delayed(X, 700), disturbance=X, plant=Plant(None, [0, 1], rate=8000)
    ).warnings
    assert "700 samples (87.50 ms) before the reference" in warning


def test_prediction_is_as_good_as_theory_says_at_each_latency():
    """Predicting AR(a) noise k samples ahead leaves 1 − a^2k of its power."""
    found = explain("coloured:pole=0.9", plant=Plant([1], late(2), rate=8000), seconds=30)
    for ms, level in found.by_latency.items():
        ahead = 2 + round(8 * ms)
        assert level == pytest.approx(10 * np.log10(max(1 - 0.81**ahead, 1e-6)), abs=0.15), ms


def test_bounds_by_frequency():
    hiss = np.fft.irfft(np.fft.rfft(noise(80_000, seed=1)) * (np.arange(40_001) > 15_000))
    found = recorded(X, delayed(X, 3) + 0.1 * hiss)
    assert max(found.octave_db[250]) < -30
    assert found.octave_db[4000] == pytest.approx([-3] * 3, abs=0.3)


def test_what_each_reference_adds():
    sources = noise(60_000, 3)
    disturbance = delayed(2 * sources[:, 0] + sources[:, 1], 4) + noise(60_000, seed=1)
    plant = Plant(np.ones((1, 3, 4)), [0, 1], rate=8000)
    found = explain(sources, disturbance=disturbance, plant=plant)
    expected = 10 * np.log10(np.array([1, 2, 5, 6, 5, 2, 1]) / 6)
    levels = [found.causal_db, *found.reference_alone_db, *found.reference_left_out_db]
    assert levels == pytest.approx(expected, abs=0.15)


@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.slow
def test_it_agrees_with_the_hindsight_optimum_on_a_long_clip(channels):
    plant = coupled_plant() if channels == 2 else "duct"
    options = {"plant": plant, "taps": 48, "seconds": 5}
    for source in {f"coloured:channels={channels}", "coloured:channels=2"}:
        best = process(source, optimum=True, freeze_after=0, **options).optimum_db
        assert explain(source, **options).optimum_db == pytest.approx(best, abs=0.25)


def test_it_is_not_fooled_by_a_clip_too_short_for_its_taps():
    options = {"disturbance": noise(400, seed=1), "plant": Plant(None, [1], rate=8000), "taps": 256}
    hindsight, found = process(X[:400], optimum=True, **options), explain(X[:400], **options)
    assert (hindsight.optimum_db < -3, min(bounds(found)) > -0.3) == (True, True)
    for warnings in (hindsight.warnings, found.warnings):
        assert any("too short" in warning for warning in warnings)


def test_an_offset_is_taken_out_and_silence_is_refused():
    found = recorded(X + 0.5, delayed(X, 4) + 0.1 * noise(80_000, seed=1) - 1)
    assert found.optimum_db == pytest.approx(-3.01, abs=0.1)
    assert "DC offset" in found.warnings[0]
    assert bounds(recorded(0 * X, X)) == [0, 0, 0]
    for disturbance, cause in ((0 * X, "silent"), (X[:99], "too few")):
        with pytest.raises(AncError, match=cause):
            recorded(X, disturbance)


@pytest.mark.parametrize("offset", [0.05, 0.3, 20])
@pytest.mark.parametrize("plant", ["paper", "duct", "cabin"])
def test_an_offset_changes_no_bound_whatever_the_paths_make_of_it(plant, offset):
    x = rumble(40_000, pole=0.8)
    plain, shifted = (explain(each, rate=8000, plant=plant) for each in (x, x + offset * x.std()))
    assert bounds(shifted) == pytest.approx(bounds(plain), abs=0.5)


def test_the_real_factory_with_an_offset(data):
    x, rate = soundfile.read(data / "noise/factory1.wav")
    assert explain(x + 0.3 * x.std(), rate=rate).causal_db == pytest.approx(-28.2, abs=0.1)


def test_advice_that_is_about_infrasound_says_so():
    x = rumble(80_000, pole=0.995)
    share = np.sum(np.abs(np.fft.rfft(x))[:200] ** 2) / np.sum(np.abs(np.fft.rfft(x)) ** 2)
    plant = Plant([0, 0, 1.0], [0, 1.0])
    said = re.search(r"infrasound: (\d+)% of the noise", explain(x, rate=8000, plant=plant).advice)
    assert int(said[1]) == pytest.approx(100 * share, abs=5)
    assert "of what is left" in explain(x, rate=8000, plant="duct", taps=64).advice
    assert "infrasound" not in explain(x, rate=8000, plant=plant, weighting="a").advice
    assert "infrasound" not in explain(X, rate=8000).advice


def test_the_plot_shows_no_rise_where_there_is_no_sound():
    found = explain(rumble(32_000), rate=RATE, plant="headphone")
    above = found.frequency[1:] > RATE / 2
    assert (found.spectra_db[-1] - found.spectra_db[0])[1:][above].max() > 20
    for line in found.plot().axes[0].lines:
        assert not (line.get_ydata()[above] > 0).any()
        assert line.get_ydata()[10] < -20


def test_a_long_recording_counts_whole_in_memory_that_does_not_grow():
    """The hiss comes only in the last tenth, long after the opening that is held."""
    peaks = []
    for frames in (2_200_000, 6_600_000):
        x = noise(frames).astype(np.float32)
        d = np.roll(x, 3)
        d[-frames // 10 :] += noise(frames // 10, seed=1)
        tracemalloc.start()
        found = recorded(x, d)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert bounds(found) == pytest.approx([10 * np.log10(0.1 / 1.1)] * 3, abs=0.1)
        # The spectra come from excerpts, weighted to stand for the whole.
        assert found.octave_db[1000][0] == pytest.approx(found.coherence_db, abs=1.5)
    assert peaks[1] < 1.2 * peaks[0]


def test_the_command_its_json_and_its_page(cli):
    sources = 0.1 * noise(16_000, 2)
    wav("d.wav", through(coupled_plant().primary, sources))
    np.save("s.npy", coupled_plant().secondary)
    line = f"explain {wav('x.wav', sources)} --disturbance d.wav --secondary s.npy --taps 4"
    answer = cli(line, "--json", "--report", "--block-size", 333).json
    found = explain("x.wav", disturbance="d.wav", secondary="s.npy", taps=4)
    for name in ("coherence_db", "causal_db", "optimum_db", "suggested_taps", "limited_by"):
        assert answer[name] == getattr(found, name)
    page, text = Path("x.explain.html").read_text(encoding="utf-8"), cli(line).out
    assert (page.count("<img"), len(answer["references"])) == (4, 2)
    assert all(f"{found.causal_db:.1f}" in each and "without it" in each for each in (page, text))


def test_more_taps_than_the_clip_can_fit_score_as_the_best_shorter_filter():
    found = explain(
        X[:2000], disturbance=delayed(X[:2000], 4), plant=Plant(None, [1], rate=8000), taps=5000
    )
    assert found.by_taps[5000] == found.optimum_db < -40
    assert any("too short" in warning for warning in found.warnings)


@pytest.mark.parametrize("kind", ["tones in hiss", "blows"])
@pytest.mark.usual_cases("blows")
def test_every_entry_of_the_tables_agrees_with_a_fresh_run(kind):
    source = ROOT / "sample_audio/fan.wav" if kind == "tones in hiss" else "hammering:period=0.2"
    options = {"plant": "duct", "plant_rate": 4000, "seconds": 2, "taps": 32}
    found = explain(source, **options)
    latencies = list(found.by_latency.items())
    for latency, level in [*latencies[:3], latencies[-3], latencies[-1]]:
        assert explain(source, latency=latency, **options).causal_db == pytest.approx(
            level, abs=0.3
        )
    for taps in (8, max(found.by_taps)):
        fresh = explain(source, **options | {"taps": taps})
        assert fresh.optimum_db == pytest.approx(found.by_taps[taps], abs=0.3)


def test_it_saves_no_more_latency_than_there_is():
    """Looking far ahead would invert this loudspeaker, but it has only two samples of delay."""
    found = explain("white", seconds=1, plant=Plant([0, 0, 1.0], [0, 0, 0.8, -1.0]))
    assert found.limited_by == "causality"
    assert min(found.by_latency) >= -2000 / 16_000
    assert not re.search(r"\b([3-9]|\d\d+) samples", found.advice)


def test_the_floor_of_its_suggestions_is_said():
    ringing = 0.9 ** np.arange(200)
    text = " ".join(str(explain("white", seconds=1, plant=Plant(ringing, [1.0]), taps=8)).split())
    assert (
        "within 1 dB of -40 dB, which is more than most rigs reach, a plain filter takes 64 taps"
        in text
    )
    assert "<-60" in text
    assert "-60.0" not in text


def test_it_says_what_a_lower_rate_leaves_out():
    found = explain("white", rate=8000, seconds=2, plant="duct", plant_rate=1000, taps=16)
    assert any("lies above 500 Hz" in each for each in found.warnings)
