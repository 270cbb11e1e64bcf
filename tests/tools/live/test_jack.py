"""Through PortAudio and a JACK server of the test's own, whose dummy driver keeps real time."""

import importlib.util
import json
import os
import select
import shutil
import signal
import time
from ctypes.util import find_library
from pathlib import Path

import numpy as np
import pytest
from cards import RATE, Room, end_db, last_sound
from guides import Guide
from helpers import read
from jack_rig import Rig

from anc_stream import load_plant

pytestmark = pytest.mark.skipif(
    not (shutil.which("jackd") and find_library("portaudio"))
    or not all(map(importlib.util.find_spec, ("jack", "sounddevice"))),
    reason="needs jackd2, libportaudio2, JACK-Client and sounddevice",
)


@pytest.fixture
def rig():
    with Rig() as own:
        yield own


def from_the_guide(command):
    lines = (step.command.removeprefix("anc-stream ") for step in Guide("sound-card").steps)
    return next(line for line in lines if line.startswith(command)).replace("USB", "room")


def read_until(descriptor, words):
    text = b""
    while words not in text:
        assert select.select([descriptor], [], [], 200)[0], text
        text += (piece := os.read(descriptor, 4096))
        assert piece, text


def test_identify_finds_the_rooms_gain(rig):
    assert "room" in rig.run(from_the_guide("list"))
    figures = json.loads(rig.run(f"{from_the_guide('identify')} --json"))
    taps = load_plant(secondary="s.npz", primary="s.npz:secondary").secondary[0, 0]
    hertz = np.array([120, 240, 500, 1000])
    gains = np.abs(np.exp(-2j * np.pi * np.outer(hertz, np.arange(len(taps))) / RATE) @ taps)
    np.testing.assert_allclose(gains, 0.5 * np.abs(Room().response(hertz)), rtol=0.05)
    assert figures["delay"][0][0] % 256 == pytest.approx(40, abs=3)


def test_twenty_seconds_end_quieter_as_the_room_hears_it(rig):
    figures = json.loads(rig.run(f"{from_the_guide('live')} --json"))
    played, heard = rig.sounds()
    assert end_db(played, heard) < -15
    assert figures["settled_db"] < -15
    assert np.abs(played).max() <= 0.25


@pytest.mark.slow
def test_a_key_switches_it_and_ctrl_c_silences_it(rig):
    terminal, own = os.openpty()
    process = rig.start("live --device room -o o.wav", stdin=own, stderr=own)
    for awaited, key in (
        (b"2.0 s  control on", b" "),
        (b"control off", b" "),
        (b"control on", b""),
    ):
        read_until(terminal, awaited)
        os.write(terminal, key)
    process.send_signal(signal.SIGINT)
    assert b"Wrote o.wav" in process.communicate(timeout=60)[0]
    os.close(terminal)
    os.close(own)
    played, _ = rig.sounds()
    end = last_sound(played)
    assert np.abs(played[end - 48 : end]).max() < 0.1 * np.abs(played[end - 4800 : end]).max()


@pytest.mark.slow
@pytest.mark.parametrize("seconds", ["", "--seconds 60"])
def test_a_terminal_that_is_closed_does_not_cost_the_recording(rig, seconds):
    terminal, own = os.openpty()
    line = f"live --device room -o o.wav {seconds}"
    process = rig.start(line, stdin=own, stdout=own, stderr=own)
    read_until(terminal, b"2.0 s  control on")
    os.close(terminal)
    os.close(own)
    time.sleep(0.5)  # The shell passes the signal on only after the terminal has gone.
    process.send_signal(signal.SIGHUP)
    assert process.wait(60) == 128 + signal.SIGHUP
    assert len(read("o.partial.wav" if seconds else "o.wav")) > 2 * RATE


@pytest.mark.slow
def test_a_server_that_stops_is_an_error_and_not_a_hang(rig):
    process = rig.start("live --device room -o o.wav")
    read_until(process.stderr.fileno(), b"control on")
    rig.server.terminate()
    assert b"has stopped" in process.communicate(timeout=60)[1]
    assert process.returncode == 1
    assert Path("o.partial.h5").exists()
