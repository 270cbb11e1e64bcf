"""`identify --device`, on a card that runs in step with the test."""

import shlex
from pathlib import Path

import numpy as np
import pytest
from cards import RATE, Room, hum, plug_in
from helpers import read

from anc_stream import AncError, UsageError, identify, load_plant

HERTZ = np.array([80, 120, 240, 500, 1500])


def response(paths, rate=RATE, hertz=HERTZ):
    return paths @ np.exp(-2j * np.pi * np.outer(np.arange(paths.shape[-1]), hertz) / rate)


def true_response(room, period=256):
    delays = np.exp(-2j * np.pi * (room.delays + period)[..., None] * HERTZ / RATE)
    return room.gains[..., None] * room.response(HERTZ) * delays


def rms_by_tenth(played):
    return np.sqrt(np.mean(played[: len(played) // 4800 * 4800].reshape(-1, 4800) ** 2, axis=1))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"hiss": 0},
        {"hiss": 0, "noise": lambda seconds: 0},
        {"gains": [[-0.05]]},
        {"gains": [[20.0]]},
        {"hiss": 0.003},
        {"delays": 9000},
        {"noise": lambda seconds: 0.2 + 10 * hum(0.4171 * seconds)},
    ],
    ids=["usual", "no hiss", "silent", "faint", "strong", "noisy", "late", "loud hum"],
)
@pytest.mark.usual_cases("usual", "faint", "loud hum")
def test_the_path_is_found_with_its_gain_and_delay(monkeypatch, options):
    room = plug_in(monkeypatch, Room(**options))
    found = identify(device="desk")
    np.testing.assert_allclose(response(found.secondary_estimate), true_response(room), rtol=0.05)
    assert found.round_trip_ms == pytest.approx((256 + room.delays.item()) / 48, abs=0.1)
    assert found.usable
    assert "only tones and hum" in str(found)
    assert np.abs(room.played).max() <= 0.25
    assert not room.played[-RATE // 10 :].any()


def test_it_starts_quietly_and_stops_raising_once_it_is_heard(monkeypatch):
    tops = []
    for gain in (0.5, 5.0):
        room = plug_in(monkeypatch, Room([[gain]]))
        identify(device="desk")
        levels = rms_by_tenth(room.played)
        assert levels[levels > 0][:3].max() < 0.0015
        tops.append(levels.max())
    assert 4 < tops[0] / tops[1] < 20
    assert tops[1] < 0.01


@pytest.mark.slow
def test_loudspeakers_play_in_turn_and_the_file_serves_as_it_is(monkeypatch, cli):
    gains, delays = [[0.5, 0.2], [-0.3, 0.6], [0.2, 0]], [[40, 90], [70, 30], [300, 0]]
    room = plug_in(monkeypatch, Room(gains, delays))
    line = "identify --device desk --loudspeaker-channels 2,1 --error-channels 1,2"
    figures = cli(line, "--reference-channels", 3, "-o", "s.npz", "--json", "--report").json
    assert not (room.played != 0).all(axis=1).any()
    np.testing.assert_allclose(figures["delay"], 256 + np.fliplr(delays)[:2], atol=3)
    plant = load_plant(secondary="s.npz", feedback_path="s.npz", primary="s.npz:secondary[:,1,:]")
    truth = true_response(room)[:, ::-1]
    np.testing.assert_allclose(response(plant.secondary), truth[:2], rtol=0.05)
    np.testing.assert_allclose(response(plant.feedback_path), truth[2:], atol=0.01)
    assert "secondary path from loudspeaker 2" in Path("s.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_process_explain_and_design_take_the_result(monkeypatch, cli):
    plug_in(monkeypatch, Room())
    said = cli("identify --device desk --plant-rate 2000 --save disturbance --seconds 4 -o s.npz")
    assert read("s.disturbance.wav").std() == pytest.approx(0.01, rel=0.03)
    suggested = shlex.split(said.out.partition("Use it with: ")[2])
    assert cli("process --json", *suggested).json["settled_db"] < -20
    for command in ("explain", "design --sections 2", "process"):
        cli(command, "s.disturbance.wav", "--plant", "s.npz", "--topology", "feedback")


@pytest.mark.parametrize("kind", ["gap", "slip"])
def test_a_measurement_that_a_dropout_spoilt_is_repeated(monkeypatch, kind):
    def mishap(stream):
        if 6.5 * RATE < room.frames < 6.55 * RATE:
            stream.heard[:] = 0
            room.delays[:] = 40 if kind == "slip" else 296

    room = plug_in(monkeypatch, Room(delays=296), mishap=mishap)
    found = identify(device="desk")
    assert found.warnings == ["A dropout spoilt a measurement, so it was repeated."]
    np.testing.assert_allclose(response(found.secondary_estimate), true_response(room), rtol=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gains": [[0]]}, "Nothing comes back from output 1 to input 1"),
        ({"gains": [[0]], "hiss": 0, "noise": lambda seconds: 0}, "Nothing comes back"),
        ({"gains": [[3000]]}, "The input clips, though the test noise is only at -60 dBFS"),
        ({"noise": lambda seconds: 100 * hum(seconds)}, "clips, with nothing played yet"),
    ],
)
def test_a_rig_that_cannot_be_measured_is_named_and_leaves_no_file(monkeypatch, options, message):
    room = plug_in(monkeypatch, Room(**options))
    with pytest.raises(AncError, match=message):
        identify(device="desk", output="s.npz", save=["disturbance"], limit=0.1)
    assert list(Path().iterdir()) == []
    assert room.is_closed
    assert np.abs(room.played).max() <= 0.1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"device": "desk", "plant": "duct"}, "Give either"),
        ({"plant": "duct", "error_channels": [2]}, "Give either"),
        ({"device": "desk", "reference_channels": [1]}, "input 1 is named twice"),
        ({"device": "desk", "plant_rate": 5000}, "as 6000 and 4800 do"),
        ({"device": "desk", "limit": 2}, "limit"),
    ],
)
def test_refusals(monkeypatch, options, message):
    plug_in(monkeypatch, Room())
    with pytest.raises(UsageError, match=message):
        identify(**options)


@pytest.mark.usual_cases("0-4000", "2-4000")
@pytest.mark.parametrize("rate", [4000, RATE])
@pytest.mark.parametrize("wobble", [0, 0.5, 2])
def test_a_hum_that_wanders_spoils_the_path_only_with_a_warning(monkeypatch, rate, wobble):
    def wandering(seconds):
        return hum(seconds + wobble / 120 * np.sin(2 * seconds))

    plug_in(monkeypatch, Room(noise=lambda seconds: 0, hiss=1e-6))
    truth = response(identify(device="desk", plant_rate=rate).secondary_estimate, rate)
    plug_in(monkeypatch, Room(noise=wandering))
    found = identify(device="desk", plant_rate=rate)
    if wobble < 1:
        assert found.warnings == []
        np.testing.assert_allclose(response(found.secondary_estimate, rate), truth, rtol=0.05)
    else:
        assert "noise hides the path around 2" in found.warnings[0]
