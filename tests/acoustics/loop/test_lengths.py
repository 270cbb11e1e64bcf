import subprocess
from pathlib import Path

import numpy as np
import pytest
from helpers import COMMAND, level, noise, read, wav

from anc_stream import Plant, apply_paths, cancel, open_source, process
from anc_stream.acoustics.loop.sizing import make_spec
from anc_stream.control.settings import ControlSettings

X = 0.1 * noise(80_000)
RIG = Plant(None, [0, 1], rate=8000)


def delayed(frames):
    return np.r_[np.zeros(frames), X[:-frames]]


def test_the_taps_span_a_late_disturbance_but_not_in_textbook_mode():
    result = process(X, disturbance=delayed(40), plant=RIG)
    assert (result.settings["taps"], result.total_db < -25) == (64, True)
    assert process(X, disturbance=delayed(40), plant=RIG, textbook=True).settings["taps"] == 16
    assert process(X, disturbance=delayed(3000), plant=RIG).settings["taps"] == 4096


def test_reading_ahead_loses_nothing_on_a_pipe_or_in_a_chain():
    wav("x.wav", X, 8000)
    np.save("s.npy", [0, 1.0])
    heard = wav("d.wav", delayed(40), 8000)
    expected = process("x.wav", disturbance=heard, plant=RIG, taps=64, equalise=True)
    line = [*COMMAND, "process", "-", "--disturbance", "d.wav", "--secondary", "s.npy"]
    ran = subprocess.run(line, input=Path("x.wav").read_bytes(), capture_output=True, check=True)
    assert b"64 taps and an equaliser (chosen from the first 8.2 s" in ran.stdout
    np.testing.assert_array_equal(read("stdin.r-sss.wav"), expected.residual.astype(np.float32))
    chain = cancel(apply_paths(open_source("x.wav"), RIG, disturbance=open_source("d.wav")))
    for _ in range(2):
        np.testing.assert_array_equal(np.vstack([b.residual for b in chain]), expected.residual)


def test_a_long_room_gets_a_long_filter_and_its_optimum():
    primary = np.pad(noise(9000) * 10 ** (-3 * np.arange(9000) / 12_000), (20, 0))
    room = Plant(primary / 40, [0, 1, 0.3], rate=8000)
    result = process("white", plant=room, seconds=12, optimum=True, equalise=False)
    tail = 10 * np.log10(np.sum(primary[8192:] ** 2) / np.sum(primary**2))
    assert (result.settings["taps"], level(result) < -20) == (8192, True)
    assert result.optimum_db == pytest.approx(tail, abs=1)
    assert process("white", plant=room, seconds=0.01, textbook=True).settings["taps"] == 2048


def test_the_rig_needs_no_taps_option(data):
    mics = [f"{data}/rig/experiment.mat:{name}MicPrime" for name in ("reference", "error")]
    result = process(
        mics[0], disturbance=mics[1], secondary=f"{data}/rig/filters.mat:S2", rate=8000
    )
    assert result.total_db < -11.5


@pytest.mark.parametrize(
    ("algo", "taps", "channels", "plant"),
    [
        ("block-ls", 16, 1024, Plant([1], [1])),
        ("r-sss", 4096, 1024, Plant([1], [1])),
        ("block-ls", 256, 16, Plant(np.ones((8, 16, 9)), np.ones((8, 8, 9)))),
    ],
)
def test_large_runs_that_fit_in_memory_are_not_refused(algo, taps, channels, plant):
    assert (
        make_spec(ControlSettings(algo=algo, taps=taps), None, plant, 48_000, channels).taps == taps
    )
