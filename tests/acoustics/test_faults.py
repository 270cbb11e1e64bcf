"""Each fault does to the world what it says, and nothing to the controller."""

import h5py
import numpy as np
import pytest
from helpers import coupled_plant, noise, read, through

from anc_stream import Plant, UsageError, load_plant, process
from anc_stream.acoustics.fault_kinds import FAULTS

RATE = 8000
DUCT = load_plant("duct")
X = noise(4 * RATE, 1)
IN_MID_RUN = [name for name, kind in FAULTS.items() if not kind.is_from_start]
SHORT = {"plant": DUCT, "taps": 64}
FIXED = {"plant": DUCT, "initial_weights": [0, 0.5], "freeze_after": 0, "textbook": True}


def span(start, end):
    return slice(round(start * RATE), round(end * RATE))


def decibels(signal, other):
    return 10 * np.log10(np.mean(signal**2) / np.mean(other**2))


@pytest.mark.parametrize("fault", IN_MID_RUN)
@pytest.mark.parametrize("topology", ["feedforward", "hybrid"])
def test_it_starts_on_time_unannounced_and_blocks_do_not_matter(fault, topology):
    options = {**SHORT, "topology": topology, "seconds": 1.5}
    usual = process(X, **options).residual
    spoilt = process(X, fault=fault, fault_at=1, **options).residual
    np.testing.assert_array_equal(spoilt[:RATE], usual[:RATE])
    assert (spoilt != usual)[span(1, 1.02)].any()
    chopped = process(X, fault=fault, fault_at=1, block_size=777, **options)
    np.testing.assert_array_equal(chopped.residual, spoilt)


@pytest.mark.parametrize(
    ("fault", "gains"),
    [
        ("sign", [-1, -1, -1]),
        ("turned", [1, -1, -1]),
        ("louder", [1, 3, 3]),
        ("unplugged", [1, 0, 1]),
    ],
)
def test_the_loudspeakers_gain(fault, gains):
    result = process(X, fault=fault, fault_at=1, **FIXED)
    usual = through(DUCT.secondary, result.antinoise)
    for gain, part in zip(gains, [span(0, 1), span(1.2, 3), span(3.2, 4)], strict=True):
        heard = (result.disturbance - result.residual)[part]
        np.testing.assert_allclose(heard, gain * usual[part], atol=1e-9)


def test_saturation_is_soft_and_the_controller_does_not_know():
    result = process(X, fault="saturated", fault_at=1, **FIXED)
    y = result.antinoise
    np.testing.assert_allclose(y[1:], 0.5 * X[:-1])
    played = y / np.sqrt(1 + y**2 / np.mean(y[:RATE] ** 2))
    heard, late = result.disturbance - result.residual, span(1.2, 4)
    np.testing.assert_allclose(heard[late], through(DUCT.secondary, played)[late], atol=1e-9)


def test_a_dead_microphone_hears_nothing_and_the_ear_hears_all():
    heard = []

    class Controller:
        def __init__(self, setup):
            pass

        def play(self, reference):
            return np.zeros((1, 1))

        def learn(self, residual):
            heard.append(residual[0, 0])

    result = process(X[:400], plant=DUCT, algo=Controller, fault="dead", fault_at=200 / RATE)
    np.testing.assert_array_equal(result.residual, result.disturbance)
    np.testing.assert_array_equal(heard, np.r_[result.residual[:200, 0], np.zeros(200)])


@pytest.mark.parametrize(
    ("fault", "start", "end", "level_db"),
    [("dropout", 1, 2, 0), ("gust", 1.1, 1.9, 15), ("slam", 1, 1.05, 20)],
)
def test_faults_of_the_reference(fault, start, end, level_db):
    result = process(X, fault=fault, fault_at=1, **FIXED)
    added = 2 * result.antinoise[1:] - X[:-1]
    assert decibels(added[span(start, end)], X) == pytest.approx(level_db, abs=0.7)
    np.testing.assert_allclose(added[span(1 + FAULTS[fault].seconds, 4)], 0, atol=1e-12)
    np.testing.assert_allclose(result.disturbance, through(DUCT.primary, X), atol=1e-12)


def test_a_hot_reference_and_a_talker():
    hot, d = process(X, fault="hot", **FIXED), through(DUCT.primary, X)
    assert not hot.antinoise[span(0, 0.5)].any()
    assert decibels(2 * hot.antinoise, hot.disturbance) == pytest.approx(60, abs=0.1)
    talk = process(X, fault="talker", **FIXED).disturbance - d
    assert decibels(talk, d) == pytest.approx(6, abs=0.7)


def test_a_late_estimate():
    late = Plant(
        DUCT.primary,
        DUCT.secondary,
        rate=RATE,
        secondary_estimate=np.pad(DUCT.secondary[0, 0], (10, 0)),
    )
    options = {"taps": 64, "estimate_error": 0, "seconds": 1}
    np.testing.assert_allclose(
        process(X, plant=DUCT, fault="late", **options).residual,
        process(X, plant=late, **options).residual,
        atol=1e-9,
    )


@pytest.mark.parametrize("fault", ["turned", "saturated", "gust"])
def test_on_separate_channels_and_on_a_coupled_plant(fault):
    options = {"rate": 16_000, "taps": 16, "fault": fault, "fault_at": 0.25}
    together = process(noise(8000, 5), textbook=True, algo="fxnlms", steps=[1e-3], **options)
    alone = process(noise(8000, 5)[:, 0], textbook=True, algo="fxnlms", steps=[1e-3], **options)
    np.testing.assert_allclose(together.residual[:, :1], alone.residual, atol=1e-9)
    assert process(noise(16_000, 2), plant=coupled_plant(), **options).worst_db < 12


def test_a_run_names_its_fault_stores_it_and_repeats(cli):
    ran = cli("process white:gain=0.1 --seconds 3 --plant duct --fault turned -o a.wav --report")
    assert "at 1 s, the secondary path changes sign" in ran.out
    assert "The fault is the likely cause" in ran.err
    with h5py.File("a.h5") as file:
        assert file.attrs["format_version"] == 4  # for its equaliser
    cli("run a.h5")
    np.testing.assert_array_equal(read("a.again.wav"), read("a.wav"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fault": "gusts"}, "gust"),
        ({"fault": "gust", "topology": "feedback"}, "no reference"),
        ({"fault": "late", "secondary_estimate": "none"}, "no secondary estimate"),
        ({"fault": "dead", "fault_at": -1}, "fault_at"),
        ({"fault": "dead", "optimum": True}, "fault"),
    ],
)
def test_what_cannot_be(options, message):
    with pytest.raises(UsageError, match=message):
        process("white", seconds=0.1, **options)


def test_a_time_that_changes_nothing_is_pointed_out():
    assert "without a --fault" in process("white", seconds=0.1, fault_at=1).warnings[0]
    late = process("white", seconds=0.1, fault="dead", fault_at=1)
    assert "before the fault" in " ".join(late.warnings)
