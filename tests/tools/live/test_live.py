"""`live`, on a card that runs in step with the test. The room's own ears are the judge."""

import sys
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
from cards import RATE, Room, end_db, hum, plug_in
from helpers import noise, read
from scipy.signal import butter, sosfilt

from anc_stream import AncError, UsageError, live, load_plant
from anc_stream.tools.card import card

START = 11  # seconds, by which the usual room has been calibrated


def worst_db(room, since=START):
    """The loudest 100 ms, against the hum."""
    heard = room.heard[since * RATE :, 0]
    return 10 * np.log10(heard[: len(heard) // 4800 * 4800].reshape(-1, 4800).var(1).max() / 1e-4)


def watched(watch, output=None, **options):
    return live(**{"device": "desk", **options}, output=output, watch=watch)


@pytest.mark.parametrize(
    ("options", "period"),
    [({}, 256), ({"gains": [[-3.0]]}, 100), ({"gains": [[0.1]], "hiss": 1e-3}, 1024)],
)
def test_a_hum_falls_and_the_figure_is_the_rooms_own(monkeypatch, options, period):
    room = plug_in(monkeypatch, Room(**options), period=period)
    result = live("desk", seconds=8)
    assert end_db(room.played, room.heard) < -15
    assert result.settled_db == pytest.approx(end_db(room.played, room.heard), abs=0.7)
    assert result.warnings == []
    assert (result.rate, result.dropouts) == (4000, 0)


def test_the_output_fades_and_keeps_its_limit(monkeypatch):
    room = plug_in(monkeypatch, Room([[0.1]]))
    result = live("desk", seconds=4, limit=0.05)
    played = np.abs(room.played[:, 0])
    assert 0.045 < played.max() <= 0.05
    assert "--limit of 0.05" in " ".join(result.warnings)
    end = np.flatnonzero(played > 1e-4)[-1]
    assert played[end - 96 : end].max() < 0.005
    assert len(played) - end > RATE // 10


def test_the_files_and_the_page(monkeypatch, cli):
    room = plug_in(monkeypatch, Room())
    said = cli("live --device desk --seconds 12 -o out.wav --json")
    assert "control on" in said.err
    assert "only tones and hum" in said.err
    saved = read("out.wav")
    start = np.flatnonzero(room.heard[:, 0].astype(np.float32) == saved[0, 0])[-1]
    np.testing.assert_allclose(saved, room.heard[start : start + 12 * RATE], atol=1e-7)
    with h5py.File("out.h5") as file:
        levels = 10 * np.log10(saved.reshape(120, -1).var(axis=1))
        np.testing.assert_allclose(file["level_db"][:, 0], levels, atol=0.01)
        assert file["summary/settled_db"][()] == said.json["settled_db"]
    assert "Warning" not in cli("report out.h5").err
    page = Path("out.html").read_text(encoding="utf-8")
    assert f"{-said.json['settled_db']:.1f} dB quieter" in page
    assert page.count("<audio") == 2
    assert load_plant(secondary="out.h5", primary="out.h5:secondary").rate == 4000
    assert "sound card" in cli("export out.h5 --to c -o c", status=1).err


@pytest.mark.parametrize("topology", ["feedforward", "hybrid"])
def test_a_reference_upstream_cancels_rumble_though_it_hears_the_loudspeaker(monkeypatch, topology):
    source = sosfilt(butter(4, [100, 600], "band", fs=RATE, output="sos"), noise(40 * RATE)) / 10

    def upstream(seconds):
        frames = np.rint(seconds * RATE).astype(int)
        return np.c_[source[frames], source[frames + 900]]

    room = plug_in(monkeypatch, Room([[0.5], [0.2]], [[40], [800]], upstream))
    result = live("desk", seconds=10, reference_channels=[2], topology=topology, output="o.wav")
    assert end_db(room.played, room.heard) < -15
    assert result.settled_db < -15
    assert read("o.reference.wav").shape == (10 * RATE, 1)


@pytest.mark.parametrize("crosstalk", [0.2, 0])
@pytest.mark.slow
def test_two_loudspeakers_and_two_microphones_on_other_channels(monkeypatch, crosstalk):
    gains = [[0, 0, 0], [0.5, 0, crosstalk], [-crosstalk / 2, 0, 0.6]]
    room = plug_in(monkeypatch, Room(gains, [[0, 0, 0], [40, 0, 90], [70, 0, 30]]))
    result = live("desk", seconds=8, loudspeaker_channels=[3, 1], error_channels=[2, 3])
    assert result.warnings == []
    assert result.round_trip_ms == pytest.approx(7, abs=0.3)
    assert end_db(room.played, room.heard, microphones=slice(1, 3)) < -15
    assert not room.played[:, 1].any()


@pytest.mark.parametrize("speed", ["tachometer", "constant"])
def test_a_fans_orders(monkeypatch, speed):
    def fan(seconds):
        turns = 20 * seconds + (speed == "tachometer") * 0.5 * np.sin(seconds)
        sound = 0.01 * np.sin(2 * np.pi * np.outer(turns, [7, 14])).sum(axis=1)
        return np.c_[sound, np.tanh(30 * np.sin(4 * np.pi * turns))]

    room = plug_in(monkeypatch, Room([[0.5], [0]], 40, fan, rate=44_100))
    given = {"rpm": 1200} if speed == "constant" else {"reference_channels": [2], "pulses": 2}
    result = live("desk", seconds=8, orders=[7, 14], **given)
    assert end_db(room.played, room.heard) < -15
    assert result.rate == 4410


@pytest.mark.parametrize("factor", [0.0, 0.1, 3.0])
def test_a_noise_that_changes_is_not_taken_for_control(monkeypatch, factor):
    """The hum has a part that the controller cannot reach, so the truth stays at −3 dB."""

    def changing(seconds):
        whole = hum(seconds) + 0.0141 * np.sin(2 * np.pi * 5000 * seconds)[:, None]
        return whole * np.where(seconds < START + 9, 1, factor)[:, None]

    plug_in(monkeypatch, Room(noise=changing))
    result = live("desk", seconds=20)
    assert result.settled_db is None or result.settled_db > -3.5
    assert "the noise seemed to differ" in " ".join(result.warnings)


def test_after_a_change_the_noise_is_measured_again(monkeypatch):
    room = Room(noise=lambda seconds: hum(seconds) * np.where(seconds < 25, 1, 0.1)[:, None])
    plug_in(monkeypatch, room)
    result = watched(lambda status: "stop" if status.seconds > 45 else None)
    assert result.settled_db == pytest.approx(-20, abs=1)


@pytest.mark.parametrize("kind", ["gap in", "gap out", "lost", "spike", "nan"])
def test_a_dropout_is_counted_and_makes_no_burst(monkeypatch, kind):
    def mishap(stream):
        if room.frames // 256 in (2600, 2900, 2901, 2902):
            stream.flags = 2
            if kind == "gap out":
                room(np.zeros((256, 1)))
            elif kind == "lost":
                room(stream.played)
            else:
                stream.heard[:] = {"gap in": 0, "spike": 0.5, "nan": np.nan}[kind]

    room = plug_in(monkeypatch, Room(), mishap=mishap)
    result = live("desk", seconds=12)
    assert result.dropouts in (3, 4)  # a lost period may skip one
    assert worst_db(room) < 6
    assert end_db(room.played, room.heard, 2) < -15


@pytest.mark.parametrize("kind", ["latency", "reversed", "louder", "unplugged"])
def test_a_path_that_changes_never_gets_loud(monkeypatch, kind):
    def mishap(stream):
        if room.frames > (START + 3) * RATE:
            room.delays[:] = 40 if kind == "latency" else 296
            room.gains[:] = {"reversed": -0.5, "louder": 1.5, "unplugged": 0}.get(kind, 0.5)

    room = plug_in(monkeypatch, Room(delays=296), mishap=mishap)
    result = live("desk", seconds=9.9)
    assert worst_db(room) < 12
    assert result.worst_db == pytest.approx(worst_db(room), abs=3)
    assert end_db(room.played, room.heard) < 2
    assert ("backed off" in " ".join(result.warnings)) == (kind != "louder")
    if kind == "louder":  # the phase is still right, so it must cancel again
        assert end_db(room.played, room.heard) < -30
        assert result.settled_db < -3
    else:
        assert result.settled_db == pytest.approx(end_db(room.played, room.heard), abs=0.7)


def test_the_switch_and_the_stop(monkeypatch):
    room, seen = plug_in(monkeypatch, Room()), {}

    def watch(status):
        seen[round(status.seconds, 1)] = status
        return {3.0: "switch", 5.0: "switch", 7.0: "stop"}.get(round(status.seconds, 1))

    watched(watch)
    assert max(seen) == 7
    assert [seen[each].is_on for each in (2.9, 4.9, 6.9)] == [True, False, True]
    assert seen[4.9].change_db == pytest.approx(0, abs=0.1)
    assert max(seen[2.9].change_db, seen[6.9].change_db) < -15
    assert worst_db(room) < 1


def test_an_exception_leaves_silence(monkeypatch):
    room = plug_in(monkeypatch, Room())
    with pytest.raises(ZeroDivisionError):
        watched(lambda status: 1 / (status.seconds < 3) and None, "o.wav")
    assert room.is_closed
    assert not room.played[-RATE // 10 :].any()
    assert list(Path().iterdir()) == []


def test_it_falls_silent_if_python_hangs(monkeypatch):
    streams = []
    room = plug_in(monkeypatch, Room(), mishap=streams.append)

    def hang(status):
        while status.seconds > 2 and room.frames < (START + 9) * RATE:
            streams[0].wait()

    with pytest.raises(AncError, match="fell seconds behind"):
        watched(hang)
    assert not room.played[-RATE:].any()


@pytest.mark.parametrize(
    ("kind", "message"),
    [("gone", "has stopped"), ("dead", "have gone dead"), ("slow", "Lower --taps")],
)
def test_a_failure_ends_it_and_keeps_what_was_heard(monkeypatch, cli, kind, message):
    def mishap(stream):
        if room.frames > (START + 2) * RATE:
            stream.is_gone, stream.load = kind == "gone", float(kind == "slow")
            stream.heard *= kind != "dead"

    monkeypatch.setattr(card, "_GONE_SECONDS", 0.2)
    room = plug_in(monkeypatch, Room(), mishap=mishap)
    assert message in cli("live --device desk --seconds 20 -o o.wav", status=1).err
    assert len(read("o.partial.wav")) > 2 * RATE
    cli("report o.partial.h5")
    assert message in Path("o.partial.html").read_text(encoding="utf-8")
    assert worst_db(room) < 6


def test_a_controller_that_is_too_large_is_refused_before_any_sound(monkeypatch):
    room = plug_in(monkeypatch, Room())
    with pytest.raises(AncError, match=r"cannot keep up.*Lower --taps"):
        live("desk", seconds=1, taps=65_536, plant_rate=48_000)
    assert room.frames == 0


@pytest.mark.slow
def test_memory_does_not_grow(monkeypatch):
    room, sizes = plug_in(monkeypatch, Room(rate=8000)), []

    def watch(status):
        room.blocks.clear()
        if round(10 * status.seconds) == 1100:
            tracemalloc.start()
        elif round(10 * status.seconds) in (1700, 2900):
            sizes.append(tracemalloc.get_traced_memory()[0])

    try:
        watched(watch, "o.wav", seconds=291)
    finally:
        tracemalloc.stop()
    assert sizes[1] - sizes[0] < 2_000_000  # the recording grows by 3.8 MB


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"textbook": True}, "needs the supervisor"),
        ({"algo": "mine.py"}, "needs the supervisor"),
        ({"algo": "block-ls"}, "Use r-sss"),
        ({"limit": 1.5}, "full scale is 1"),
        ({"topology": "hybrid"}, "needs --reference-channels"),
        ({"orders": [2]}, "needs the engine's speed"),
        ({"output": "o.mp3"}, "must end in .wav"),
    ],
)
def test_refusals_come_before_any_sound(monkeypatch, options, message):
    room = plug_in(monkeypatch, Room())
    with pytest.raises(UsageError, match=message):
        live("desk", seconds=1, **options)
    assert room.frames == 0


@pytest.mark.parametrize(
    ("module", "message"),
    [
        ("raise ImportError", 'pip install ".[live]"'),
        ("raise OSError('PortAudio library not found')", "apt install libportaudio2"),
        ("query_devices = list", "finds no sound card"),
    ],
)
def test_what_is_missing_is_named(monkeypatch, cli, module, message):
    Path("sounddevice.py").write_text(module)
    monkeypatch.syspath_prepend(".")
    monkeypatch.setitem(sys.modules, "sounddevice", None)  # so that it is put back as it was
    del sys.modules["sounddevice"]
    for line in ("list devices", "live", "identify --device 0"):
        assert message in cli(line, status=1).err
