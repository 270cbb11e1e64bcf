import json

import h5py
import librosa
import numpy as np
import pytest
from helpers import FXNLMS_UPDATE, RATE, noise, through
from scipy import linalg, signal

from anc_stream import Plant, UsageError, compare, explain, make_controller, process, run
from anc_stream.dsp.weighting import power_gain

# One tap can cancel either tone, but only by making the other louder.
OPPOSED = Plant([0, 0, 0, 0, 1.0], [1.0], rate=RATE)
TIME = np.arange(3 * RATE) / RATE
TONES = np.sin(2 * np.pi * 50 * TIME) + 0.2 * np.sin(2 * np.pi * 2000 * TIME)


@pytest.mark.parametrize("rate", [2000, 16_000, 48_000, 192_000])
@pytest.mark.parametrize("name", ["a", "c"])
def test_the_filters_follow_the_standard_curves(name, rate):
    frequency = np.geomspace(12, min(0.47 * rate, 20_000), 100)
    wanted = librosa.frequency_weighting(frequency, kind=name.upper(), min_db=None)
    np.testing.assert_allclose(10 * np.log10(power_gain(name, frequency, rate)), wanted, atol=0.1)


@pytest.mark.parametrize(
    ("band", "expected"),
    [
        ("200-800", [-25, -3, 0, -3, -25]),
        ("0-800", [0, 0, 0, -3, -25]),
        ("200-90000", [-25, -3, 0, 0, 0]),
    ],
)
def test_a_band_is_3_db_down_at_its_edges_and_has_a_floor(band, expected):
    gain = power_gain(band, np.array([1, 200, 400, 800, 7900]), RATE)
    np.testing.assert_allclose(10 * np.log10(gain), expected, atol=0.06)


@pytest.mark.parametrize(
    "options",
    [
        {"algo": "r-sss"},
        {"algo": "block-ls"},
        {"algo": "fxnlms", "weighting": "1000-4000"},
    ],
    ids=str,
)
def test_the_controller_cancels_what_the_weighting_favours(options):
    plain = process(TONES, plant=OPPOSED, taps=1, **options | {"weighting": None})
    weighted = process(TONES, plant=OPPOSED, taps=1, **{"weighting": "a"} | options)
    assert plain.octave_db[2000] > 3
    assert weighted.octave_db[2000] < -6
    assert weighted.settled_weighted_db < -3
    assert any("Unweighted, the residual is" in each for each in weighted.warnings)


@pytest.mark.parametrize("algo", ["r-sss", "block-ls"])
@pytest.mark.parametrize(
    "options",
    [
        {"topology": "feedback", "plant": Plant([1.0], [0, 0, 0, 1.0])},
        {"topology": "hybrid", "plant": Plant([0, 1.0], [0, 0, 0, 1.0])},
        {"plant": Plant([[[1.0, 0]], [[0.5, 0.5]]], [[[0, 0, 0, 1.0]], [[0, 0, 0.3, 0.6]]])},
    ],
    ids=["feedback", "hybrid", "coupled"],
)
def test_every_topology_nears_the_weighted_optimum(algo, options):
    hum = signal.lfilter(*signal.butter(2, [1900, 2100], "bandpass", fs=RATE), noise(4 * RATE))
    source = signal.lfilter([1], [1, -0.99], noise(4 * RATE, seed=1)) + 3 * hum
    options = {"rate": RATE, "algo": algo, "taps": 4, **options}
    weighted = process(source, weighting="1500-2500", optimum=True, **options)
    plain = process(source, **options)
    assert weighted.settled_weighted_db < weighted.optimum_db + 1
    assert weighted.octave_db[2000].mean() < plain.octave_db[2000].mean() - 1


def test_the_optimum_and_explain_minimise_the_weighted_level():
    plant = Plant([0, 0.3, 1.0, -0.4], [0, 0, 0.5, 1.0], rate=RATE)
    x = signal.lfilter([1], [1, -0.95], noise(4 * RATE))
    result = process(x, plant=plant, taps=6, weighting="a", optimum=True)
    curve = 10 ** (librosa.A_weighting(np.fft.rfftfreq(len(x), 1 / RATE) + 1e-6, min_db=None) / 20)
    filtered, target = (
        np.fft.irfft(curve * np.fft.rfft(each[:, 0]))
        for each in (through(plant.secondary, x[:, None]), result.disturbance)
    )
    left = linalg.lstsq(linalg.toeplitz(filtered, np.zeros(6)), target)[1]
    expected = 10 * np.log10(left / np.sum(target**2))
    assert result.optimum_db == pytest.approx(expected, abs=0.05)
    assert result.weighted_db == result.a_weighted_db[0]
    found = explain(x, plant=plant, taps=6, weighting="A")
    assert found.optimum_db == found.a_weighted_db[2] == pytest.approx(expected, abs=0.1)
    plain = explain(x, plant=plant, taps=6)
    unweighted = process(x, plant=plant, taps=6, algo="block-ls")
    assert plain.a_weighted_db[2] == pytest.approx(unweighted.settled_a_weighted_db, abs=0.2)
    moved = (found.spectra_db - plain.spectra_db)[0, 5:-20].reshape(20, -1).mean(axis=1)
    np.testing.assert_allclose(moved, 0, atol=0.2)  # spectra stay unweighted


@pytest.mark.parametrize(("algo", "gap"), [("block-ls", 0.3), ("r-sss", 1)])
def test_on_a_measured_path(data, algo, gap):
    options = {"seconds": 20, "plant": data / "plants/array-1x1.npz", "taps": 32, "algo": algo}
    result = process("coloured:pole=0.98", weighting="a", optimum=True, **options)
    assert result.optimum_db == pytest.approx(-1.9, abs=0.1)
    assert result.settled_a_weighted_db < result.optimum_db + gap
    assert process("coloured:pole=0.98", **options).settled_a_weighted_db > -0.7


def test_it_is_stored_repeated_and_the_same_in_any_blocks_or_a_loop_of_ones_own():
    options = {"plant": OPPOSED, "taps": 3, "weighting": "c"}
    result = process("white", seconds=0.1, output="o.wav", save=["reference"], **options)
    with h5py.File("o.h5") as file:
        assert (file.attrs["format_version"], json.loads(file.attrs["settings"])["weighting"]) == (
            3,
            "c",
        )
    again = run("o.h5", block_size=37)
    np.testing.assert_allclose(again.residual, result.residual, atol=1e-6)
    controller = make_controller(secondary_estimate=[1.0], rate=RATE, taps=3, weighting="c")
    for x, d, e in zip(again.reference, again.disturbance, again.residual, strict=True):
        left = d - controller.play(x[None])
        controller.learn(left)
        assert left[0] == pytest.approx(e, abs=1e-9)


def test_compare_goes_by_a_weighting_that_all_runs_share():
    found = compare(TONES, plant=OPPOSED, taps=1, algo="r-sss", weighting="a")
    (only,) = found.ranking
    assert only.settled_gap_db == pytest.approx(only.settled_weighted_db - only.settled_optimum_db)
    assert abs(only.settled_gap_db) < 2
    assert "are A-weighted" in " ".join(str(found).split())
    found = compare(TONES, plant=OPPOSED, taps=1, algo="r-sss", vary={"weighting": ["none", "a"]})
    plain, weighted = found.ranking
    assert plain.settled_optimum_db == weighted.settled_optimum_db
    assert weighted.settled_a_weighted_db < plain.settled_a_weighted_db - 6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weighting": "b"}, "a, c or a band"),
        ({"weighting": "500-100"}, "must end above its start"),
        ({"weighting": "9000-9900"}, "this run ends at 8000 Hz"),
        ({"weighting": "a", "textbook": True}, "The paper has no --weighting"),
        ({"weighting": "a", "algo": "mine.py"}, "runs as it is written"),
    ],
)
def test_what_is_refused(tmp_path, options, message):
    (tmp_path / "mine.py").write_text(FXNLMS_UPDATE)
    with pytest.raises(UsageError, match=message):
        process("white", seconds=0.1, **options)
