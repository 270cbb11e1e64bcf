import csv
import os
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
from helpers import COMMAND, noise, read, wait_until, wav

from anc_stream import process
from anc_stream.batch import workers


def rows(folder="out"):
    with open(f"{folder}/summary.csv", encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_a_tree_with_twins_strangers_and_a_bad_file(cli):
    names = ["=1+1<b>.wav", "a/x.flac", "a/x.flac.wav", "a/x.wav", "b/x.WAV"]
    for seed, name in enumerate(names):
        wav(
            f"in/{name}",
            0.1 * noise(2000, seed=seed),
            subtype="PCM_16",
            format=name.rpartition(".")[2].upper(),
        )
    Path("in/bad.wav").write_text("no audio here")
    Path("in/notes.txt").write_text("passed over")
    line = "batch in -o in/out --algo r-sss --algo block-ls --json"
    assert cli(line, status=1).json["done"] == 10
    assert cli(line, status=1).json["already_done"] == 10
    table = rows("in/out")
    assert [row["input"] for row in table[::2]] == ["'=1+1<b>.wav", *names[1:], "bad.wav"]
    assert "not audio" in table[-1]["reason"]
    for row in table[2:-2]:
        expected = process(f"in/{row['input']}", algo=row["algo"])
        np.testing.assert_array_equal(
            read(f"in/out/{row['output']}"), expected.residual.astype(np.float32)
        )
        assert float(row["total_db"]) == pytest.approx(expected.total_db, abs=1e-4)
    page = Path("in/out/index.html").read_text(encoding="utf-8")
    assert "=1+1&lt;b&gt;.wav" in page
    assert "<b>" not in page


def test_only_what_changed_is_redone(cli):
    for name in "abc":
        wav(f"in/{name}.wav")
    np.savez("p.npz", primary=[0, 0, 1.0], secondary=[0, 1.0])
    Path("r.toml").write_text("plant = 'p.npz'")
    Path("list.txt").write_text("in/a.wav\r\n\r\nin/b.wav\r\nin/c.wav", encoding="utf-16")
    assert cli("batch in/*.wav -o out --plant p.npz --json --jobs 1").json["already_done"] == 0
    wav("in/a.wav", noise(50) / 9)
    os.remove("out/b.r-sss.h5")
    assert (
        cli("batch --files-from list.txt -o out --recipe r.toml --json --jobs 1").json[
            "already_done"
        ]
        == 1
    )
    np.savez("p.npz", primary=[0, 0, 0.5], secondary=[0, 1.0])
    assert cli("batch in -o out --plant p.npz --json --jobs 1").json["already_done"] == 0


def test_an_input_in_the_way_survives_force(cli):
    wav("in/x.wav")
    before = Path(wav("in/x.r-sss.wav")).read_bytes()
    assert "is an input" in cli("batch in -o in --force --jobs 1", status=1).err
    assert Path("in/x.r-sss.wav").read_bytes() == before


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_interrupted_and_killed_batches_resume_to_the_same_results(cli):
    for seed in range(24):
        wav(f"in/{seed:02}.wav", 0.1 * noise(100_000, seed=seed))
    line = "batch in --taps 512 --json -o"
    cli(line, "calm")
    for number, progress in ((signal.SIGINT, 3), (signal.SIGKILL, 10)):
        with subprocess.Popen(
            [*COMMAND, *line.split(), "out"], stderr=subprocess.PIPE, start_new_session=True
        ) as run:
            wait_until(lambda enough=progress: len(list(Path("out").glob("*.h5"))) >= enough)
            (os.killpg if number == signal.SIGINT else os.kill)(run.pid, number)
            assert b"Traceback" not in run.communicate(timeout=60)[1]
        assert run.returncode in (130, -9)
    assert 6 <= cli(line, "out").json["already_done"] < 24
    assert rows() == rows("calm")
    assert sorted(os.listdir("out")) == sorted(os.listdir("calm"))


def test_a_worker_that_dies_costs_one_task():
    abandoned = []
    tasks = ["{'n': 1}", "__import__('os')._exit(7)", "{'n': 2}", "{'n': 3}"]
    outcomes = dict(workers.locally(eval, iter(tasks), 2, abandoned.append))
    assert "status 7" in outcomes.pop(tasks[1])["reason"]
    assert sorted(outcome["n"] for outcome in outcomes.values()) == [1, 2, 3]
    assert abandoned == [tasks[1]]


def test_a_cluster_gives_the_same_results(cli):
    distributed = pytest.importorskip("distributed")
    for seed in range(5):
        wav(f"in/{seed}.wav", 0.1 * noise(3000, seed=seed))
    Path("in/bad.wav").touch()
    cli("batch in -o local --jobs 1", status=1)
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, scheduler_port=0, **loopback
    ) as cluster:
        cli("batch in -o out --scheduler", cluster.scheduler_address, status=1)
    assert rows() == rows("local")
    np.testing.assert_array_equal(read("out/3.r-sss.wav"), read("local/3.r-sss.wav"))
