import csv
import multiprocessing.connection
import ntpath
import os
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from helpers import COMMAND, noise, read, wait_until, wav
from pages import sounds_of

from anc_stream import process
from anc_stream.tools.study import workers
from anc_stream.tools.study.corpus import roots_by_drive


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
@pytest.mark.slow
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
    assert "status 7" in str(outcomes.pop(tasks[1]))
    assert sorted(outcome["n"] for outcome in outcomes.values()) == [1, 2, 3]
    assert abandoned == [tasks[1]]


@pytest.mark.slow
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


def test_other_formats_are_found_when_they_are_named(cli):
    x = 0.1 * noise(2000, 2)
    wav("in/a.wav", x)
    scipy.io.savemat("in/b.mat", {"mics": x, "rpm": x[:9]})
    np.savetxt("in/c.txt", x)
    Path("in/notes.txt").write_text("3 recordings")
    cli("batch in -o out --jobs 1")
    assert [row["input"] for row in rows()] == ["a.wav"]
    ran = cli("batch in/a.wav in/*.mat:mics:2 in/c.txt in/notes.txt --rate 8000 -o out --jobs 1")
    assert "notes.txt holds no rows of numbers" in ran.err
    assert [(row["input"], row["output"], row["rate"]) for row in rows()] == [
        ("a.wav", "a.r-sss.wav", "16000"),
        ("b.mat:mics:2", "b.mat.mics.2.r-sss.wav", "8000"),
        ("c.txt", "c.txt.r-sss.wav", "8000"),
    ]
    expected = process(x[:, 1], rate=8000).residual.astype(np.float32)
    np.testing.assert_array_equal(read("out/b.mat.mics.2.r-sss.wav"), expected)
    wav("in/c.txt.wav")
    assert "Rename one" in cli("batch in/c.* in/*.txt --rate 8000 -o out --jobs 1", status=1).err


def test_inputs_on_two_drives_get_a_folder_each():
    folders = {r"C:\data\a", r"c:\data\b", r"D:\trips", r"\\nas\audio\cars"}
    roots = {name: root.lower() for name, root in roots_by_drive(folders, ntpath).items()}
    assert roots == {"C": r"c:\data", "D": r"d:\trips", "NAS-AUDIO": r"\\nas\audio\cars"}


def test_more_workers_than_can_be_awaited_at_once(monkeypatch):
    wait = multiprocessing.connection.wait

    def wait_on_one(connections, timeout=None):
        assert len(connections) == 1
        return wait(connections, timeout)

    monkeypatch.setattr(workers, "_MOST_AWAITED", 1)
    monkeypatch.setattr(multiprocessing.connection, "wait", wait_on_one)
    tasks = [f"{{'n': {n}}}" for n in range(5)]
    assert len(dict(workers.locally(eval, iter(tasks), 2, print))) == 5


def test_a_scheduler_without_workers_that_then_dies():
    distributed = pytest.importorskip("distributed")
    wav("in/a.wav")
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with distributed.LocalCluster(n_workers=0, **loopback) as cluster:
        line = [*COMMAND, "batch", "in", "-o", "out", "--scheduler", cluster.scheduler_address]
        run = subprocess.Popen(line, stderr=subprocess.PIPE, text=True)
        first = run.stderr.readline()
    with run:
        *progress, last = run.stderr.read().splitlines()
    assert progress == []
    assert ("no workers" in first, "Lost the scheduler" in last, run.returncode) == (True, True, 1)
    assert [row["status"] for row in rows()] == ["pending"]


def test_the_median_of_two_files_lies_between_them(cli):
    wav("in/a.wav", 0.1 * noise(8000))
    wav("in/b.wav", 0.1 * noise(60))
    shown = cli("batch in -o out --jobs 1").out.splitlines()[2].split()
    levels = [float(row["ranked_db"]) for row in rows()]
    assert abs(levels[0] - levels[1]) > 5
    assert float(shown[3]) == pytest.approx(np.mean(levels), abs=0.051)


def test_resuming_remakes_a_missing_page_and_removes_that_of_a_file_that_now_fails(cli):
    for name in "abc":
        wav(f"in/sub/{name}.wav")
    wav("in/d.wav")
    cli("batch in -o out --jobs 1")
    before, page = os.stat("out/sub/a.r-sss.wav").st_mtime_ns, Path("out/sub/a.r-sss.html")
    page.unlink()
    Path("out/sub/c.r-sss.html").write_text("my notes")
    for name in "bc":
        Path(f"in/sub/{name}.wav").write_text("no audio")
    found = cli("batch in -o out --jobs 1 --json", status=1).json
    assert (found["done"], found["already_done"], found["failed"]) == (2, 2, 2)
    assert os.stat("out/sub/a.r-sss.wav").st_mtime_ns == before
    assert len(sounds_of(page)) == 2
    assert 'href="./../index.html"' in page.read_text(encoding="utf-8")
    assert not Path("out/sub/b.r-sss.html").exists()
    assert Path("out/sub/c.r-sss.html").read_text() == "my notes"
