import json
import os
import signal
import struct
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
import soundfile
from helpers import COMMAND, RATE, files, noise, read, wait_until, wav

from anc_stream import process
from anc_stream.files import audio_writers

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


@pytest.mark.parametrize(
    ("name", "bits"), [("o.wav", 16), ("o.wav", 24), ("o.flac", 16), ("o.flac", 24)]
)
@pytest.mark.parametrize("channels", [1, 3])
def test_integers_clip_and_never_wrap(name, bits, channels):
    x = noise(1001, channels)
    result = process(x, rate=RATE, output=name, encoding=f"pcm{bits}", save=["reference"])
    np.testing.assert_allclose(result.reference, np.clip(x, -1, 1), atol=2.0 ** (1 - bits))
    assert (
        f"The reference has {np.sum(np.abs(x) > 1):,} samples beyond ±1. They were clipped"
        in " ".join(result.warnings)
    )


def test_floats_keep_their_level_and_share_a_run_id():
    x = noise(1000, 1).astype(np.float32)
    result = process(x, rate=RATE, output="o.wav", save=["reference"])
    np.testing.assert_array_equal(read("o.reference.wav"), x)
    assert any("players will clip" in warning for warning in result.warnings)
    with h5py.File("o.h5") as file, soundfile.SoundFile("o.wav") as sound:
        assert (sound.subtype, sound.comment) == ("FLOAT", f"run {file.attrs['run_id']}")


def test_a_long_output_becomes_rf64(monkeypatch):
    monkeypatch.setattr(audio_writers, "_RIFF_LIMIT", 100_000)
    process("white", seconds=2, output="o.wav")
    assert soundfile.info("o.wav").format == "RF64"
    np.testing.assert_array_equal(
        read("o.wav"), process("white", seconds=2).residual.astype(np.float32)
    )


def datasets(name):
    found = {}
    with h5py.File(name) as file:
        file.visititems(
            lambda key, item: (
                found.update({key: item[()]}) if isinstance(item, h5py.Dataset) else None
            )
        )
        return found, dict(file.attrs)


def test_diagnostics_are_thinned_rows_of_the_full_ones_at_any_block_size(cli):
    x = 0.1 * noise(40_050, 2)
    d = process(x, rate=RATE).disturbance * np.where(np.arange(len(x)) < 30_000, 1, -1)[:, None]
    wav("d.wav", d)
    answer = cli("process --disturbance d.wav --json -o thin.wav", wav("x.wav", x)).json
    cli("process --disturbance d.wav x.wav -o blocks.wav --block-size 50")
    cli("process --disturbance d.wav x.wav -o full.wav --trace-every 1")
    (thin, attributes), (blocks, other), (full, _) = map(
        datasets, ("thin.h5", "blocks.h5", "full.h5")
    )
    assert os.path.getsize("thin.h5") < os.path.getsize("thin.wav") / 2
    assert thin["frame"].tolist() == [*range(99, 40_000, 100), 40_049]
    assert thin["anr_db"][-1].tolist() == pytest.approx(answer["anr_db"], abs=1e-9)
    for name in ("anr_db", "step_size", "robust_weight", "msd_trend"):
        np.testing.assert_array_equal(thin[name], full[name][thin["frame"]])
    for name, values in thin.items():
        np.testing.assert_array_equal(blocks[name], values, err_msg=name)
    assert attributes["input_digest"] == other["input_digest"] != attributes["disturbance_digest"]
    resets = thin["events/log"][thin["events/log"]["kind"] == 0]
    assert 30_000 < resets["frame"].min() < 30_300
    assert resets["count"].sum() == thin["events/total"][:, 0].sum()
    assert thin["snapshots/frame"].tolist() == [15_999, 31_999]
    np.testing.assert_allclose(
        thin["snapshots/weights"][0], process(read("x.wav")[:RATE], rate=RATE).weights, atol=1e-5
    )
    assert json.loads(attributes["settings"])["taps"] == 16
