import os
import shutil
import signal
import struct
import subprocess
import tempfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import soundfile
from helpers import COMMAND, RATE, ROOT, files, noise, read, wait_until, wav

from anc_stream import load_plant, process
from anc_stream.version import MARK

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
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_an_interrupted_run_keeps_its_work(cli, name):
    number = getattr(signal, name)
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


ENDLESS = """
def update(weights, filtered, error, state):
    if error != 0:
        print("stuck")
        while state[0] == 0:
            weights[0] += error

def state_size(taps):
    return 1
"""


@posix
@pytest.mark.parametrize("command", ["process white", "compare white --algo r-sss"])
@pytest.mark.slow
def test_an_update_that_never_returns_is_stopped(command):
    Path("endless.py").write_text(ENDLESS)
    line = [*COMMAND, *command.split(), "--algo", "endless.py", "--seconds", "1"]
    env = os.environ | {"PYTHONUNBUFFERED": "1"}
    log = Path(".log")
    with log.open("wb") as file, subprocess.Popen(line, stdout=file, stderr=file, env=env) as run:
        try:
            wait_until(lambda: "stuck" in log.read_text())
            run.terminate()
            assert run.wait(60) == 128 + signal.SIGTERM
        finally:
            run.kill()
    assert "never ends" in log.read_text()
    assert [name for name in files() if name[0] not in "._"] == ["endless.py"]


@posix
def test_results_reach_the_disk_before_they_replace_earlier_ones(cli, monkeypatch):
    cli("process white --seconds 0.1 -o out.wav")
    synced, replace = {}, os.replace

    def sync(descriptor):
        synced[os.fstat(descriptor).st_ino] = os.pread(descriptor, 1 << 24, 0)

    def checked_replace(hidden, destination):
        assert len(synced) == 2
        assert synced[hidden.stat().st_ino] == hidden.read_bytes()
        replace(hidden, destination)

    monkeypatch.setattr(os, "fsync", sync)
    monkeypatch.setattr(os, "replace", checked_replace)
    cli("process white --seconds 0.2 -o out.wav")
    assert len(read("out.wav")) == 0.2 * RATE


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


@pytest.mark.parametrize("name", ["out.flac", "out.wav"])
def test_a_result_that_the_user_has_edited_is_theirs(cli, name):
    line = f"process white:gain=0.1 --seconds 0.1 -o {name}"
    cli(line)
    with soundfile.SoundFile(name) as ours:
        samples, tags = ours.read(), ours.copy_metadata()
    with soundfile.SoundFile(name, "w", RATE, 1, "PCM_24") as edited:
        edited.software, edited.comment = tags["software"], tags["comment"]
        edited.write(samples / 2)
    before = Path(name).read_bytes()
    assert MARK.encode() in before
    assert "--force" in cli(line, status=1).err
    assert Path(name).read_bytes() == before
    assert "edited" in cli("report out.h5").err


QUICK = "white:gain=0.1 --seconds 0.3"
WRITERS = {
    "out.wav": f"process {QUICK} -o out.wav",
    "out.flac": f"process {QUICK} -o out.flac",
    "out.h5": f"process {QUICK} -o out.wav",
    "out.weights.npz": f"process {QUICK} --save weights -o out.wav",
    "out.npz": "identify --plant paper --seconds 1 -o out.npz",
    "out.html": f"explain {QUICK} -o out.html",
    "out.svg": f"compare {QUICK} --algo r-sss -o out.svg",
    "out.png": f"compare {QUICK} --algo r-sss -o out.png",
    "out.pdf": f"compare {QUICK} --algo r-sss -o out.pdf",
    "out.json": "design pink --seconds 1 --plant duct --sections 1 -o out.json",
    "out/summary.csv": "batch in -o out --jobs 1",
}


@pytest.mark.parametrize("name", WRITERS)
def test_any_result_is_replaced_until_one_bit_of_it_changes(cli, name):
    wav("in/a.wav")
    for _ in range(2):
        cli(WRITERS[name])
    edited = bytearray(Path(name).read_bytes())
    edited[2 * len(edited) // 3] ^= 1
    Path(name).write_bytes(edited)
    assert f"{name} " in cli(WRITERS[name], status=1).err
    assert Path(name).read_bytes() == edited
    cli(WRITERS[name], "--force")
    cli(WRITERS[name])


def test_diagnostics_with_a_note_added_are_kept(cli):
    cli(WRITERS["out.h5"])
    with h5py.File("out.h5", "r+") as file:
        file.attrs["note"] = "the good run"
    assert "out.h5 has been edited" in cli(WRITERS["out.h5"], status=1).err


def test_new_line_ends_are_no_edit(cli):
    cli(WRITERS["out.html"])
    Path("out.html").write_bytes(Path("out.html").read_bytes().replace(b"\n", b"\r\n"))
    cli(WRITERS["out.html"])


@pytest.mark.parametrize("is_earlier", [False, True])
def test_a_result_is_replaced_only_by_one_of_its_kind(cli, is_earlier):
    shutil.copytree(ROOT / "tests/fixtures/format-3", ".", dirs_exist_ok=True)
    own = {
        "tune.json": "design pink --seconds 1 --plant duct --sections 1 -o tune.json",
        "tune.h": "export tuned.h5 --to c -o tune.h",
        "short.flac": f"process {QUICK} -o short.flac",
        "feedback.h5": f"process {QUICK} --save weights -o feedback.wav",
        "measured.npz": "identify --plant paper --seconds 1 -o measured.npz",
    }
    for name, line in own.items():
        if not is_earlier:
            cli(line)
        before = Path(name).read_bytes()
        others = [f"stress {QUICK}", "export tuned.h5 --to cmsis-f32"]
        if name == "tune.h":  # which any export of a tune may replace
            others.pop()
        for other in others:
            assert "another kind of result" in cli(other, "-o", name, status=1).err
        assert Path(name).read_bytes() == before
        cli(line)
    cli(f"explain {QUICK} -o page.html")
    assert "another kind" in cli(f"stress {QUICK} -o page.html", status=1).err


@posix
def test_the_next_run_deletes_a_killed_runs_scratch_folder(cli, monkeypatch):
    Path("temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", os.path.abspath("temporary"))
    line = [*COMMAND, "compare", "white", "--seconds", "1e5"]
    with subprocess.Popen(line, env=os.environ | {"TMPDIR": tempfile.tempdir}) as run:
        try:
            wait_until(lambda: any(Path("temporary").glob("*/*")))
            cli(f"process {QUICK}")
            assert any(Path("temporary").glob("*/*"))
        finally:
            run.kill()
    cli(f"process {QUICK}")
    assert os.listdir("temporary") == []


def test_a_run_leaves_neither_its_scratch_folder_nor_its_lock(cli, monkeypatch):
    Path("temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", os.path.abspath("temporary"))
    cli(WRITERS["out.svg"])
    assert os.listdir("temporary") == []


def test_a_flac_of_the_first_release_is_still_replaced(cli):
    with soundfile.SoundFile("out.flac", "w", RATE, 1, "PCM_24") as old:
        old.software, old.comment = f"{MARK} 0.1.0", "run " + "0" * 32
        old.write(np.zeros(9))
    cli("process white:gain=0.1 --seconds 0.1 -o out.flac")
    assert len(read("out.flac")) == 1600


@pytest.mark.parametrize("options", [{}, {"mode": "r+"}, {"locking": True}, {"locking": False}])
def test_a_file_that_the_caller_holds_open(cli, options):
    process("white", seconds=0.1, output="out.wav")
    with h5py.File("out.h5", **options):
        assert load_plant("out.h5").secondary.size
        cli("run out.h5")
        process("white", seconds=0.2, output="out.wav")
    assert len(read("out.wav")) == 3200


@pytest.mark.parametrize("has_links", [True, False])
def test_if_one_file_cannot_be_replaced_none_is(cli, monkeypatch, has_links):
    def refuse(*arguments):
        raise PermissionError(13, "Held by a viewer")

    cli("process white --seconds 0.1 -o out.wav")
    before, replace = {name: Path(name).read_bytes() for name in files()}, os.replace
    monkeypatch.setattr(
        os, "replace", lambda a, b: (refuse if b.suffix == ".h5" else replace)(a, b)
    )
    if not has_links:
        monkeypatch.setattr(os, "link", refuse)
    error = cli("process white --seconds 0.2 --save reference -o out.wav", status=1).err
    assert ("out.h5: Held by a viewer" in error, "space" in error) == (True, False)
    assert {name: Path(name).read_bytes() for name in files()} == before
