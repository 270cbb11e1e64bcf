import os
import signal
import struct
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import COMMAND, RATE, files, noise, read, wait_until, wav

from anc_stream import process

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and resource limits")


def test_only_earlier_results_are_replaced(cli):
    source = wav("x.wav")
    for _ in range(2):
        cli("process x.wav --save antinoise,weights -o out.flac")
    for name in ("mine.wav", "other.h5"):
        Path(name).write_text("precious")
        assert "--force" in cli("process x.wav -o", Path(name).with_suffix(".wav"), status=1).err
        assert Path(name).read_text() == "precious"
    cli("process x.wav -o mine.wav --force")
    assert len(read("mine.wav")) == len(read(source))
    assert "other.wav" not in files()


@pytest.mark.parametrize("link", [None, os.symlink, os.link])
@pytest.mark.parametrize("role", ["", "white --disturbance", "white --secondary"])
def test_an_input_is_never_replaced(cli, link, role):
    cli("process white --seconds 0.01 -o x.wav")
    before = Path("x.wav").read_bytes()
    if link:
        link("x.wav", "alias.wav")
    assert (
        "is an input"
        in cli(f"process {role} x.wav --force -o", "alias.wav" if link else "x.wav", status=1).err
    )
    assert Path("x.wav").read_bytes() == before


def written_bytes():
    return max((path.stat().st_size for path in Path().glob(".anc-stream-*")), default=0)


@posix
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_keeps_its_work(cli, number):
    cli("process white --seconds 0.1 -o out.wav")
    earlier = Path("out.wav").read_bytes()
    with subprocess.Popen(
        [*COMMAND, "process", "white", "--seconds", "1e5", "-o", "out.wav"], stderr=subprocess.PIPE
    ) as run:
        wait_until(lambda: written_bytes() > 100_000)
        assert "another run" in cli("process white -o out.wav", status=1).err
        run.send_signal(number)
        assert b"Traceback" not in run.communicate(timeout=60)[1]
    assert run.returncode == 128 + number
    assert files() == ["out.h5", "out.partial.h5", "out.partial.wav", "out.wav"]
    assert Path("out.wav").read_bytes() == earlier
    kept = read("out.partial.wav")
    np.testing.assert_array_equal(
        kept, process("white", seconds=len(kept) / RATE).residual.astype(np.float32)
    )
    with h5py.File("out.partial.h5") as file:
        assert (file.attrs["complete"], file["frame"][-1]) == (False, len(kept) - 1)
    assert "missing" not in cli("report out.partial.h5").err


@posix
def test_a_stalled_pipe_can_be_interrupted():
    data = Path(wav("x.wav", 0.1 * noise(20_000), subtype="PCM_16")).read_bytes()
    with subprocess.Popen([*COMMAND, "process", "-"], stdin=subprocess.PIPE) as run:
        run.stdin.write(data[:40] + struct.pack("<I", 0) + data[44:])
        run.stdin.flush()
        wait_until(lambda: written_bytes() > 70_000)
        run.terminate()
        assert run.wait(60) == 128 + signal.SIGTERM
    assert len(read("stdin.r-sss.partial.wav")) > 17_000


@posix
def test_a_killed_run_leaves_nothing_that_looks_finished_or_stays(cli):
    with subprocess.Popen([*COMMAND, "process", "white", "--seconds", "1e5"]) as run:
        wait_until(lambda: written_bytes() > 100_000)
        run.kill()
    assert all(name.startswith(".") for name in files())
    cli("process white --seconds 0.1 -o other.wav")
    assert files() == ["other.h5", "other.wav"]


@posix
@pytest.mark.parametrize(
    "flags", ["-o out.wav", "-o out.flac", "-o out.wav --seconds 2 --trace-every 1"]
)
def test_a_full_disk(cli, flags):
    import resource

    cli(f"process white {flags} --seconds 0.1")
    before = {name: Path(name).read_bytes() for name in files()}
    done = subprocess.run(
        [*COMMAND, "process", "white", *flags.split()],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000)),
    )
    assert done.returncode == 1
    assert done.stderr.startswith("Error: Cannot write out.")
    assert done.stderr.count("\n") == 1
    assert {name: Path(name).read_bytes() for name in files()} == before
