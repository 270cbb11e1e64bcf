"""Engine orders, against theory and against the orders' levels as measured here."""

import numpy as np
import pytest
from helpers import FXNLMS_UPDATE, level, noise, through

from anc_stream import Plant, UsageError, compare, process, run, stress

RATE = 4000
SECONDARY = np.r_[np.zeros(12), 0.5, 0.3, -0.1]
PLANT = Plant([1.0], SECONDARY, rate=RATE)


def shaft(rpm, rate=RATE):
    return np.cumsum(rpm) / 60 / rate


def hum(rpm, orders, hiss=1e-3):
    tones = sum(0.1 * np.sin(2 * np.pi * order * shaft(rpm) + order) for order in orders)
    return tones + hiss * noise(len(rpm))


def order_db(result, turns, order, start=0):
    """By demodulating over Hann windows of half a second."""
    size, carrier = result.rate // 2, np.exp(-2j * np.pi * order * turns)[:, None]
    firsts = range(start * result.rate, result.frames - size + 1, size // 2)
    on, off = (
        sum(np.sum(np.abs(np.hanning(size) @ turned[n : n + size]) ** 2) for n in firsts)
        for turned in (result.residual * carrier, result.disturbance * carrier)
    )
    return 10 * np.log10(on / off)


RUN_UP = np.linspace(1500, 3000, 4 * RATE)


def test_only_the_named_orders_fall_and_the_summary_says_by_how_much():
    result = process(hum(RUN_UP, [2, 3.5, 5]), plant=PLANT, rpm=RUN_UP, orders=[2, 3.5])
    for order in (2, 3.5):
        measured = order_db(result, shaft(RUN_UP), order)
        assert measured < -25
        assert result.order_db[order] == pytest.approx([measured], abs=0.2)
        assert result.settled_order_db[order] < -25
    assert abs(order_db(result, shaft(RUN_UP), 5)) < 1
    assert result.warnings == []


@pytest.mark.parametrize("gain", [1e-3, 1, 30])
def test_the_step_is_a_notchs_width_whatever_the_units(gain):
    """A tone that is half the width away is left 3 dB down, but for the smoothing's lag."""
    time, width = np.arange(4 * RATE) / RATE, 0.05 * 80
    tone = np.sin(2 * np.pi * (200 + width / 2) * time) / gain
    plant = Plant([1.0], [0, gain], rate=RATE)
    result = process(tone, plant=plant, rpm=3000, orders=[4], steps=[0.05])
    s = 2j * np.pi * width / 2
    played = 1 / (1 + s / (np.pi * width)) / (1 + 0.006 * s) ** 2
    assert level(result) == pytest.approx(20 * np.log10(abs(1 - played)), abs=0.1)


def test_textbook_is_the_plain_filtered_x_notch():
    rpm = RUN_UP[:1500]
    d = hum(rpm, [2, 4])
    result = process(d, plant=PLANT, rpm=rpm, orders=[2, 4], algo="fxnlms", textbook=True)
    ramp = np.minimum(np.arange(1, len(d) + 1) / (0.02 * RATE), 1)
    x = (ramp**2 * (3 - 2 * ramp))[:, None] * np.exp(2j * np.pi * np.outer(shaft(rpm), [2, 4]))
    filtered = np.stack([np.convolve(each, SECONDARY)[: len(d)] for each in x.T], 1)
    step = 2 * np.pi * 0.15 * 80 / RATE / np.sum(SECONDARY**2)
    w, y, e = np.zeros(2, complex), np.zeros(len(d)), d.copy()
    for n in range(len(d)):
        y[n] = np.real(w @ x[n])
        e[n] -= np.convolve(y[: n + 1], SECONDARY)[n]
        w += step * e[n] * filtered[n].conj()
    np.testing.assert_allclose(result.residual[:, 0], e, rtol=0, atol=1e-9)


def test_a_stopped_engine_gives_silence_and_a_restart_no_burst():
    rpm = np.repeat([0, 2400, 0, 1500.0], RATE)
    loudness = np.repeat([0, 1, 0, 0.1], RATE)
    d = loudness * hum(rpm, [2, 4], 0) + 1e-3 * noise(len(rpm))
    result = process(d, plant=PLANT, rpm=rpm, orders=[2, 4])
    assert not result.antinoise[:RATE].any()
    assert not result.antinoise[round(2.03 * RATE) : 3 * RATE].any()
    assert level(result, slice(3 * RATE, round(3.1 * RATE))) < 0.5
    assert level(result, slice(round(3.5 * RATE), None)) < -15


def test_an_order_drops_out_above_half_the_rate_and_the_others_go_on():
    rpm = np.linspace(2700, 3300, 4 * RATE)  # order 40 reaches half the rate at 3,000 rpm
    d = hum(rpm, [2]) + (rpm < 2900) * hum(rpm, [40], 0)
    result = process(d, plant=PLANT, rpm=rpm, orders=[2, 40, 60])
    assert result.worst_db < 1
    assert level(result, slice(3 * RATE, None)) < -30
    spectrum = np.abs(np.fft.rfft(result.antinoise[3 * RATE :, 0] * np.hanning(RATE)))
    assert spectrum[1000:].max() < 1e-4 * spectrum.max()
    assert result.order_db[40] < -10
    assert result.order_db[60] is None
    assert "Order 60 never stayed between 10 and 1960 Hz" in result.warnings[0]


def test_a_wrong_speed_is_named_and_not_taken_for_success():
    d = hum(RUN_UP, [2, 4], hiss=0.02)
    warning = process(d, plant=PLANT, rpm=0.77 * RUN_UP, orders=[2, 4]).warnings[0]
    assert "hardly stands out" in warning
    assert "Check the speed" in warning
    (warning,) = process(d, plant=PLANT, rpm=RUN_UP / 60, orders=[2, 4]).warnings
    assert "never exceeds 50 rpm" in warning


def test_the_future_and_the_block_size_change_nothing():
    d = hum(RUN_UP, [2, 4])[:3000]
    usual = process(d, plant=PLANT, rpm=RUN_UP, orders=[2, 4])
    other = np.r_[RUN_UP[:2000], np.full(1000, 900.0)]
    cut = process(d, plant=PLANT, rpm=other, orders=[2, 4], block_size=77)
    np.testing.assert_array_equal(cut.antinoise[:2000], usual.antinoise[:2000])
    assert (cut.antinoise[2000] != usual.antinoise[2000]).all()


@pytest.mark.parametrize(
    ("options", "channels", "is_compiled"),
    [
        *(({"algo": algo}, 1, False) for algo in ("sliding-sss", "vss1", "vss2", "cc", "fxnlms")),
        ({"textbook": True, "algo": "sss"}, 1, False),
        ({"weighting": "c", "estimate_error": 0.1, "limit": 0.5}, 1, True),
        ({}, 5, True),
    ],
)
def test_every_rule_and_layout_as_plain_python(monkeypatch, options, channels, is_compiled):
    rate, rpm = 1000, np.r_[np.zeros(20), np.full(600, 2400.0)]
    d = np.sin(2 * np.pi * 2 * shaft(rpm, rate)[:, None] + np.arange(channels)) / 10
    scene = {"plant": Plant([1.0], [0, 0, 0.7], rate=rate), "rpm": rpm, "orders": [2, 3]}
    with monkeypatch.context() as patch:
        patch.setenv("NUMBA_DISABLE_JIT", "1")
        plain = process(d, **scene, **options)
    assert level(plain, slice(-100, None)) < -10
    if is_compiled:
        np.testing.assert_allclose(
            process(d, **scene, **options).residual, plain.residual, atol=1e-9
        )


def test_a_coupled_plant_comes_close_to_the_least_squares_answer():
    secondary = np.pad(noise(3, 2, 4, seed=5), ((0, 0), (0, 0), (5, 0)))
    primary = noise(3, 1, 6, seed=6)
    rpm = np.full(4 * RATE, 3000.0)
    plant = Plant(primary, secondary, rate=RATE)
    result = process(hum(rpm, [12], 1e-5), plant=plant, rpm=3000, orders=[12])
    s, p = (
        each @ np.exp(-2j * np.pi * 600 / RATE * np.arange(each.shape[-1]))
        for each in (secondary, primary)
    )
    left = np.linalg.lstsq(s, p)[1][0] / np.sum(np.abs(p) ** 2)
    assert level(result) == pytest.approx(10 * np.log10(left), abs=0.3)
    np.testing.assert_allclose(
        result.residual, result.disturbance - through(secondary, result.antinoise), atol=1e-12
    )


def test_the_engine_source_runs_up_on_its_own_speed_and_repeats(cli):
    line = "process engine:start=1500,end=3000 --plant cabin --seconds 4 --orders 2,4,2.5 -o e.wav"
    figures = cli(line, "--json", "--report").json
    assert all(figures["order_db"][order][0] < -15 for order in ("2", "4", "2.5"))
    assert figures["warnings"] == []
    page = open("e.html", encoding="utf-8").read()  # noqa: SIM115
    for title in ("Each engine order", "Each order against the speed", "frequency: control off"):
        assert title in page
    assert "order 2.5" in cli(line).out
    again = run("e.h5")
    assert again.total_db == figures["total_db"]
    assert again.reference[[0, -1], 0] == pytest.approx([1500, 3000], abs=0.1)


def test_compare_ranks_step_rules_and_a_users_own(cli):
    with open("mine.py", "w") as file:
        file.write(FXNLMS_UPDATE.replace("0.15", "0.02"))
    line = "compare engine --plant cabin --seconds 2 --orders 2,4 --algo r-sss --algo mine.py"
    assert "order 4" in cli(line).out
    ranking = cli(line, "--json").json["ranking"]
    assert [each["order_db"]["2"] < -15 for each in ranking] == [True, True]
    varied = compare("engine", plant="cabin", seconds=1, algo="r-sss", vary={"orders": [2, 4]})
    assert [list(each.order_db) for each in varied.ranking] == [[2], [4]]


@pytest.mark.parametrize("plant", ["headrest", "cabin"])
def test_no_fault_gets_loud_or_stays_louder(plant):
    outcomes = stress("engine", plant=plant, orders=[2, 4, 6], allow=9).faults
    tried = [each for each in outcomes if each.verdict != "skipped"]
    assert len(tried) == 8
    assert [each.fault for each in tried if each.verdict == "fail" or each.end_db > 1] == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"orders": [2]}, "needs the engine's speed"),
        ({"rpm": 900}, "--orders 2,4,6"),
        ({"rpm": -5, "orders": [2]}, "--rpm must be"),
        ({"rpm": 900, "orders": [2, 2]}, "an order twice"),
        ({"rpm": 900, "orders": [0]}, "orders"),
        ({"rpm": 900, "orders": [2], "taps": 8}, "--taps does not go"),
        ({"rpm": 900, "orders": [2], "topology": "hybrid"}, "--topology does not go"),
        ({"rpm": 900, "orders": [2], "algo": "block-ls"}, "Use a step rule"),
        ({"rpm": 900, "orders": [2], "optimum": True}, "no --optimum"),
        ({"rpm": 900, "orders": [2], "secondary_estimate": "none"}, "need a secondary estimate"),
        ({"rpm": 900, "orders": [2], "tach": np.ones(9), "pulses": 1}, "either --rpm or --tach"),
        ({"tach": np.ones(9), "orders": [2]}, "go together"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(UsageError, match=message):
        process("white", seconds=0.1, **options)


def real_run_up(data, speed, **plant):
    folder = data / "tachometer"
    given = {"rpm": folder / "rpm.csv"}
    if speed == "tach":
        given = {"tach": folder / "pulses.flac", "pulses": 2}
    result = process(data / "tonal/runup.flac", orders=[2, 4, 6], **given, **plant)
    log = np.loadtxt(folder / "rpm.csv", delimiter=",", skiprows=1)
    turns = shaft(np.interp(np.arange(result.frames) / result.rate, *log.T), result.rate)
    return result, {order: order_db(result, turns, order, start=2) for order in (2, 3, 4, 6)}


@pytest.mark.parametrize("speed", ["rpm", "tach"])
def test_a_real_run_up(data, speed):
    result, change = real_run_up(data, speed, secondary=data / "plants/duct.npz")
    assert max(change[2], change[4]) < -12
    assert change[6] < -8
    assert change[3] < 1
    assert result.total_db < 0


@pytest.mark.parametrize("plant", ["cabin", "array-1x1", "array-4x4", "bandpass", "kuo-morgan"])
def test_the_supervisor_lets_a_real_run_up_be_on_other_paths(data, plant):
    name = plant if plant == "cabin" else data / f"plants/{plant}.npz"
    result, change = real_run_up(data, "rpm", plant=name)
    assert max(change[order] for order in (2, 4, 6)) < -6
    assert result.total_db < 0
    assert result.worst_db < 6
