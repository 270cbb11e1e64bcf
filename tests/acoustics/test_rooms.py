"""Rooms from geometry, and their maps, against theory."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import level

from anc_stream import AncError, UsageError, load_plant, process, run
from anc_stream.acoustics.rooms import Acoustics
from anc_stream.meters.quiet_zone import Field, RoomSound, map_quiet_zone
from anc_stream.sinks.diagnostics.reading import read_run
from anc_stream.streams.plant import provenance
from anc_stream.streams.room import Room

USUAL = {
    "size": [6, 5, 3],
    "reverberation": 0.15,
    "sources": [[1, 2, 1.5]],
    "loudspeakers": [[3.6, 2, 1.5]],
    "microphones": [[4, 2, 1.5]],
}


def room(rate=2000, **changes):
    lines = [f"{key} = {json.dumps(value)}" for key, value in (USUAL | changes).items()]
    Path("room.toml").write_text("\n".join([f"rate = {rate}", "[room]", *lines]))
    return "room.toml"


def response(paths, hertz, rate):
    return paths @ np.exp(-2j * np.pi * np.outer(np.arange(paths.shape[-1]), hertz) / rate)


@pytest.mark.parametrize("rate", [2000, 8000, 48_000])
def test_a_free_field_has_true_delays_and_gains(rate):
    metres = np.r_[0.4, np.random.default_rng(0).uniform(0.4, 4, 11)]
    places = [[1 + r, 2, 1.5] for r in metres]
    behind = {"loudspeakers": [[0.3, 2, 1.5]], "references": [[0.8, 2, 1.5]]}
    plant = load_plant(room(rate, reverberation=0, microphones=places, listeners=places, **behind))
    hertz = np.linspace(0, rate / 8, 40)
    for paths, r in [
        (plant.primary, metres),
        (plant.secondary, metres + 0.7),
        (plant.listener_secondary, metres + 0.7),
        (plant.feedback_path, np.array([0.5])),
    ]:
        ideal = np.exp(-2j * np.pi * np.outer(r, hertz) / 343) / r[:, None]
        ratio = response(paths[:, 0], hertz, rate) / ideal
        assert np.abs(np.angle(ratio)).max() < 0.1
        assert np.abs(np.abs(ratio) - 1).max() < 0.05


@pytest.mark.parametrize(
    ("size", "seconds", "rate"),
    [
        ([6, 5, 3], 0.3, 8000),
        ([6, 5, 3], 0.15, 16_000),
        ([6, 5, 3], 0.6, 2000),
        ([4.3, 2.5, 2], 0.2, 4000),
        ([12, 9, 4], 0.9, 4000),
        ([15, 2.5, 2.5], 0.4, 4000),
    ],
)
def test_the_reverberation_time_is_the_one_asked_for(size, seconds, rate):
    from pyroomacoustics.experimental import measure_rt60

    places = {"loudspeakers": [[2.2, 0.7, 1.1]], "microphones": [[4, 2, 1.3], [3.1, 1.6, 0.9]]}
    plant = load_plant(room(rate, size=size, reverberation=seconds, **places))
    for path in (*plant.primary[:, 0], *plant.secondary[:, 0]):
        for decay_db in (20, 30):
            assert measure_rt60(path, rate, decay_db) == pytest.approx(seconds, rel=0.2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"listeners": [[1, 1, 1], [7, 1, 1]]}, r"listener 2, at \[7, 1, 1\], is outside"),
        ({"microphones": [[3.6, 2, 1.5]]}, "microphone 1, .* on top of loudspeaker 1"),
        ({"references": [[1, 2, 1.5]]}, "reference 1, .* on top of source 1"),
        ({"sources": []}, "has no sources"),
        ({"size": [6, 5]}, "size"),
        ({"reverb": 1}, "reverb"),
        ({"reverberation": 20}, "would take too long.* Lower its reverberation to 0.[89]"),
    ],
)
def test_a_bad_room_is_named(changes, message):
    with pytest.raises(UsageError, match=message):
        load_plant(room(**changes))


def test_a_run_repeats_without_the_library(cli, monkeypatch):
    first = process("tones", seconds=2, plant=room(), taps=64, output="r.wav", report=True)
    assert "The zone that is 10 dB quieter" in Path("r.html").read_text(encoding="utf-8")
    Path("room.toml").unlink()
    monkeypatch.setitem(sys.modules, "pyroomacoustics", None)
    assert run("r.h5").total_db == first.total_db
    assert "The room has no map" in cli("report r.h5").err
    with pytest.raises(AncError, match=r"pip install .*\[rooms\]"):
        load_plant(room())


@pytest.mark.parametrize(
    "options",
    [{}, {"latency": 2}, {"latency": -0.5}, {"fault": "louder", "fault_at": 1, "block_size": 100}],
)
def test_the_map_agrees_with_the_run_at_its_listeners(options):
    ears = [[4, 2.1, 1.5], [4.2, 2, 1.4], [3, 4, 1]]
    scene = {
        "plant": room(listeners=ears, loudspeakers=[[2.5, 2, 1.5]]),
        "seconds": 3,
        "taps": 64,
        **options,
    }
    result = process("tones:harmonics=2", output="r.wav", save=["listeners"], **scene)
    saved, end = read_run(Path("r.h5")), slice(-2000, None)
    mapped = Field(provenance(saved.plant).room, saved.readings["RoomSound"], 2000).change_db(ears)
    on, off = (
        np.sum(each[end] ** 2, 0)
        for each in (result.listener_residual, result.listener_disturbance)
    )
    np.testing.assert_allclose(mapped, 10 * np.log10(on / off), atol=0.2)


def test_a_reference_microphone_hears_the_loudspeaker():
    result = process("white:gain=0.1", plant=room(references=[[1.3, 2, 1.5]], reverberation=0))
    assert level(result) < -15
    assert result.plant.feedback_path.max() > 0.3


def test_the_zones_size_in_a_free_field():
    """Across the axis, the two wavefronts part by k·r²·(1/a − 1/b)/2."""
    geometry = Room(**USUAL | {"reverberation": 0})
    rate, k, centre = 8000, 2 * np.pi * 400 / 343, np.array([4, 2, 1.5])
    phase = 2 * np.pi * 400 * np.arange(3000)[:, None] / rate
    sound = RoomSound(np.sin(phase), 0.4 / 3 * np.sin(phase - k * 2.6), 2000)
    expected = []
    for axis in np.eye(3):
        points = centre + np.linspace(-0.3, 0.5, 8001)[:, None] * axis
        far, near = (np.linalg.norm(points - [x, 2, 1.5], axis=1) for x in (1, 3.6))
        left = 1 - 0.4 / 3 * far / near * np.exp(-1j * k * (2.6 + near - far))
        expected.append(1e-4 * np.sum(np.abs(left) ** 2 < 0.1))
    zone = map_quiet_zone(geometry, sound, rate)
    np.testing.assert_allclose(zone.size, expected, rtol=0.03)
    x, y = zone.close_up.x, zone.close_up.y
    row, column = np.unravel_index(zone.close_up.change_db.argmin(), (len(y), len(x)))
    assert [x[column], y[row]] == pytest.approx([4, 2], abs=2 * (x[1] - x[0]))


def test_the_quiet_zone_of_a_tone_in_a_diffuse_field():
    """The mean residual power is 1 − (sin kr / kr)² times the sum of the two fields' own."""
    rate, random, size = 4000, np.random.default_rng(0), [5.3, 4.1, 3.2]
    origins = [(0.7, 0.9, 0.6), (0.9, 3.3, 2.5)]
    places = {"sources": origins[:1], "loudspeakers": origins[1:], "microphones": [(4, 2, 1.5)]}
    acoustics = Acoustics(Room(size=size, reverberation=0.35, **places), rate)
    acoustics.reach_everywhere()
    hertz, metres = np.arange(450, 900, 10), np.array([0.02, 0.05, 0.1, 0.2, 0.35])
    fields = []
    for _ in range(30):
        microphone, way = random.uniform([3, 1, 1], [4.4, 3, 2.2]), random.standard_normal(3)
        points = microphone + np.r_[0, metres][:, None] * way / np.linalg.norm(way)
        fields.append(response(acoustics.paths(origins, points), hertz, rate))
    p, s = np.moveaxis(fields, 2, 0)  # (trials, points, frequencies)
    y = p[:, :1] / s[:, :1]
    both = np.mean(np.abs(p) ** 2) + np.abs(y) ** 2 * np.mean(np.abs(s) ** 2)
    found = np.mean(np.abs(p - y * s)[:, 1:] ** 2 / both, axis=(0, 2))
    theory = np.mean(1 - np.sinc(2 * np.outer(metres, hertz) / 343) ** 2, axis=1)
    np.testing.assert_allclose(found, theory, rtol=0.15)
