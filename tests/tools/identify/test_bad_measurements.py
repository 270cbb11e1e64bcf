"""`identify` never trusts a bad measurement, and seldom doubts a good one."""

import re
import tracemalloc
from pathlib import Path

import benches
import numpy as np
import pytest
from benches import RATE, make_bench
from helpers import files, noise, samples_of, through, wav
from scipy.signal import chirp, max_len_seq

from anc_stream import AncError, Plant, identify, load_plant, process
from anc_stream.dsp.responses import relative_error

KINDS = ["white", "coloured", "binary", "sweep", "log sweep"]
DUCT = load_plant("duct")
TAPS = DUCT.secondary.ravel()


def identified(played, recorded, path, **options):
    found = identify(played, recorded, rate=RATE, **options)
    return found, relative_error(found.secondary_estimate, path[None, None])


@pytest.mark.parametrize("fault", benches.FAULTS, ids=lambda fault: fault.__name__)
@pytest.mark.slow
def test_the_error_is_within_twice_the_stated_one_or_there_is_a_warning(fault):
    for index, kind in enumerate(KINDS[:3] if fault is benches.turned_up else KINDS):
        bench = make_bench(100 * benches.FAULTS.index(fault) + index, kind)
        found, error = identified(*fault(bench))
        assert error <= 2 * found.estimate_error or found.warnings, kind
        assert error <= 2 * found.estimate_error or not found.usable, kind


def test_at_most_one_good_measurement_in_twenty_gets_a_warning():
    warnings = []
    for seed in range(20):
        found, error = identified(*benches.HARMLESS[seed % 3](make_bench(seed, KINDS[seed % 5])))
        assert 0.3 < error / found.estimate_error < 2, seed
        assert found.usable
        warnings += found.warnings[:1]
    assert len(warnings) <= 1, warnings


@pytest.fixture(scope="module")
def bench():
    return make_bench(1, "white")


@pytest.mark.parametrize(
    ("slip", "at"), [(64, 0.3), (1, 0.5), (-1, 0.7), (-500, 0.15), (3000, 0.5)], ids=str
)
def test_a_dropout_is_named_with_its_time_and_costs_nothing(bench, slip, at):
    recorded, frame = bench.recorded(), int(at * len(bench.played))
    spoilt = np.r_[recorded[:frame], np.zeros(max(slip, 0)), recorded[frame + max(-slip, 0) :]]
    found, error = identified(bench.played, spoilt, bench.path)
    (warning,) = found.warnings
    assert float(re.search(r"1 dropout: \w+ ([\d.]+)", warning)[1]) == pytest.approx(
        frame / RATE, abs=0.02
    )
    assert re.search(rf"{abs(slip):,} samples? {'later' if slip > 0 else 'earlier'}", warning)
    assert error < 1.3 * identified(*benches.good(bench))[1]


def test_a_microphone_that_is_unplugged_halfway_leaves_the_first_half(bench):
    played, recorded, path = benches.counts(bench)
    recorded[len(played) // 2 :] = 0
    found, error = identified(played, recorded, path)
    assert f"from {len(played) // 2 / RATE:.1f}" in found.warnings[0]
    assert error < 1.5 * found.estimate_error < 3 * identified(*benches.counts(bench))[1]


def test_clipping_is_named_and_left_out_where_it_can_be(bench):
    recorded, rail = bench.recorded(), 1.01 * np.abs(bench.recorded()).max()
    found, error = identified(bench.played, np.clip(5 * recorded, -rail, rail), 5 * bench.path)
    assert ("clipped" in found.warnings[0], found.usable) == (True, False)
    assert found.estimate_error == pytest.approx(error, rel=0.1)
    recorded[9000:10_000] += 3 * rail * noise(1000)  # a knock
    found, error = identified(bench.played, np.clip(recorded, -rail, rail), bench.path)
    assert "first at 1.1" in found.warnings[0]
    assert error < 1.3 * identified(*benches.good(bench))[1]


def test_an_overdriven_loudspeaker_is_named(bench):
    recorded = bench.heard(0.2 * np.tanh(bench.played / 0.2)) + bench.noise
    found, error = identified(bench.played, recorded, bench.path)
    assert "distorted" in found.warnings[0]
    assert found.estimate_error == pytest.approx(error, rel=0.4)


def test_an_unplugged_microphone_is_an_error_that_keeps_the_earlier_estimate(bench):
    identify(bench.played, bench.recorded(), rate=RATE, output="s.npz")
    earlier = Path("s.npz").read_bytes()
    with pytest.raises(AncError, match="no path to the microphone"):
        identify(2048 + 3000 * bench.played, 1900 + bench.noise, rate=RATE, output="s.npz")
    assert (Path("s.npz").read_bytes(), files()) == (earlier, ["s.npz"])
    found = identify(bench.played, np.c_[bench.recorded(), bench.noise, 0 * bench.noise], rate=RATE)
    assert ("no path to microphone 2, 3" in found.warnings[-1], found.usable) == (True, False)


def test_a_late_sweep_has_its_delay_and_too_few_taps_say_how_many():
    bench = make_bench(3, "sweep")
    recorded = np.r_[bench.noise[-4080:], bench.recorded()]
    path = np.pad(bench.path, (4080, 0))
    found, error = identified(bench.played, recorded, path)
    assert (found.warnings, error < 2 * found.estimate_error < 0.1) == ([], True)
    short, _ = identified(bench.played, recorded, path, taps=1024, output="s.npz")
    assert "Use it with" not in str(short)
    assert re.search(r"\d+ samples", str(short))[0] == re.search(r"\d+ samples", str(found))[0]
    taps = int(re.search(r"or give (\d+)", short.warnings[0])[1])
    assert identified(bench.played, recorded, path, taps=taps)[0].warnings == []


def test_the_default_taps_hold_a_long_echo():
    path = np.r_[0, 0, noise(6000) * np.exp(-np.arange(6000) / 700)]
    played = noise(80_000)
    found, error = identified(
        played, np.convolve(played, path)[:80_000] + 0.1 * noise(80_000, seed=1), path
    )
    assert (found.warnings, error < 2 * found.estimate_error < 0.02) == ([], True)


@pytest.mark.parametrize(("early", "cause"), [(0, "The delay is 0"), (900, "900 samples")])
def test_a_delay_that_no_rig_has(early, cause):
    played = noise(16_000)
    recorded = np.convolve(played, [1, 0.4, -0.2])[early:] + 0.01 * noise(16_002 - early, seed=1)
    found = identify(played, recorded, rate=RATE)
    assert (cause in found.warnings[0], found.usable) == (True, not early)


@pytest.mark.parametrize(("bits", "is_long_enough"), [(10, True), (6, False)])
def test_a_sequence_that_repeats_within_the_taps(bits, is_long_enough):
    played = np.resize(1.0 * max_len_seq(bits)[0], 20_000)  # of 0 and 1, at rest at 0
    recorded = np.convolve(played, TAPS)[:20_000] + 0.01 * noise(20_000)
    found, error = identified(played, recorded, TAPS)
    assert found.secondary_estimate.shape[-1] == 1024
    if is_long_enough:
        assert (found.warnings, error < 2 * found.estimate_error < 0.02) == ([], True)
    else:
        assert "repeats every 63 samples" in " ".join(found.warnings)


def test_a_dropout_among_repeated_sweeps_and_silence():
    time = np.arange(RATE) / RATE
    played = np.tile(np.r_[np.zeros(2000), chirp(time, 10, 1, 4000, "logarithmic", phi=90)], 5)
    for hiss in (0, 0.02):
        recorded = np.convolve(played, TAPS) + hiss * noise(len(played) + len(TAPS) - 1)
        for frame in (16_000, 36_000):
            found, error = identified(played, np.insert(recorded, frame, np.zeros(64)), TAPS)
            assert ("1 dropout" in found.warnings[0], error < 0.02) == (True, True)


def test_a_log_that_starts_while_the_noise_plays_is_good(bench):
    found, error = identified(bench.played[5000:-900], bench.recorded()[5000:], bench.path)
    assert (found.warnings, error < 2 * found.estimate_error) == ([], True)


@pytest.mark.parametrize("name", ["factory1.wav", "hammer.flac", "machinegun.wav", "volvo.wav"])
def test_real_noise_in_the_room_is_no_fault(data, name):

    bench = make_bench(5, "white")
    room = np.resize(samples_of(data / "noise" / name, seconds=8)[:, 0], len(bench.noise))
    recorded = bench.heard() + 0.2 * bench.heard().std() * room / room.std()
    found, error = identified(bench.played, recorded, bench.path)
    assert (found.warnings, error < 2 * found.estimate_error) == ([], True)


def test_memory_does_not_grow_with_the_recording(monkeypatch):
    monkeypatch.setattr("anc_stream.acoustics.measuring.spool._BYTES_IN_MEMORY", 1 << 16)
    monkeypatch.setattr("anc_stream.acoustics.measuring.measurement._OPENING_SAMPLES", 1 << 16)
    peaks = []
    for frames in (300_000, 300_000, 1_200_000):
        played = 0.1 * noise(frames, 1)
        names = wav("a.wav", played), wav("b.wav", np.roll(played, 5) + 0.01 * played[::-1])
        tracemalloc.start()
        identify(*names, taps=16)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 8 * 900_000 / 2


def test_the_page_has_each_plot_and_the_warnings(cli):
    paths, played = load_plant("room").secondary, 0.1 * noise(40_000, 2)
    recorded = np.delete(through(paths, played), range(20_000, 20_030), axis=0)
    line = ["--played", wav("a.wav", played), "--recorded", wav("b.wav", recorded)]
    assert cli("identify --report --json", *line).json["outputs"][1] == "secondary.html"
    page = Path("secondary.html").read_text(encoding="utf-8")
    assert page.count("<img") == 6
    assert all(words in page for words in ("Coherence", "Uncertainty", "30 samples earlier"))
    assert page.index("30 samples earlier") < page.index("Use it with")
    summary = cli("identify", *line).out
    assert summary.index("30 samples earlier") < summary.index("Use it with")


@pytest.mark.parametrize(
    ("estimate", "named"),
    [
        (np.rint(32768 * TAPS), r"is 32,76\d times too large.* Q15\? FILE:gain=3.05\d+e-05"),
        (-TAPS / 10, r"10 times too small in scale and has the wrong sign.*gain=-10 "),
        (-TAPS, "has the wrong sign"),
        (np.pad(TAPS, (16, 0)), r"delay 16 samples \(2 ms\) too long"),
        (TAPS[4:], r"delay 4 samples \(0.5 ms\) too short"),
        (TAPS[::-1], "reverse order"),
        (1.3 * TAPS + 0.2 * TAPS.std() * noise(len(TAPS)), None),
    ],
)
def test_a_run_names_an_estimate_that_is_plainly_off(estimate, named):
    plant = Plant(DUCT.primary, DUCT.secondary, secondary_estimate=estimate, rate=DUCT.rate)
    said = " ".join(process("white", seconds=1, plant=plant).warnings)
    assert re.search(named, said) if named else "against the true path" not in said
    assert "falls short" not in said


def test_the_factor_in_that_warning_mends_it(cli):
    np.save("q15.npy", np.rint(-32768 * TAPS))
    line = "process white:gain=0.1 --seconds 1 --plant duct --json --secondary-estimate q15.npy"
    pick = re.search(r"FILE(:gain=\S+)", cli(line).json["warnings"][0])[1]
    assert cli(line + pick).json["warnings"] == []


def test_one_loudspeaker_that_is_wired_backwards_is_named():
    room = load_plant("room")
    estimate = room.secondary * np.array([1, -1])[:, None]
    plant = Plant(room.primary, room.secondary, secondary_estimate=estimate, rate=room.rate)
    warnings = process("white", seconds=0.3, plant=plant).warnings
    assert any("of loudspeaker 2 has the wrong sign" in text for text in warnings)
