import re
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from anc_stream.cli.main import commands
from helpers import files, noise, read, through, wav

import anc_stream


def test_the_main_job(cli):
    ran = cli(
        "process --save reference,disturbance,antinoise --optimum",
        wav("in/x.wav", 0.1 * noise(8000, 2)),
    )
    assert all(
        text in ran.out
        for text in ("dB quieter overall; the best fixed", "channel 2", "real time", "x.r-sss.wav")
    )
    e, d, y = (read(f"x.r-sss{infix}.wav") for infix in ("", ".disturbance", ".antinoise"))
    np.testing.assert_allclose(
        e[:, 1:], d[:, 1:] - through(anc_stream.load_plant().secondary, y[:, 1:]), atol=1e-6
    )
    answer = cli("process in/x.wav --json --limit 0.1").json
    assert (answer["frames"], answer["rate"], answer["outputs"]) == (
        8000,
        16_000,
        ["x.r-sss.wav", "x.r-sss.h5"],
    )
    assert answer["events"]["clip"] > 0
    assert (
        f"clipped {answer['events']['clip']:,} samples" in cli("process in/x.wav --limit 0.1").out
    )


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        ("process gone.wav", 1, "Cannot find gone.wav"),
        ("process empty.wav", 1, "empty"),
        ("process text.wav", 1, "not audio"),
        ("process hollow.wav", 1, "no audio"),
        ("process .", 1, "folder"),
        ("process whyte", 2, "'white'"),
        ("process white --algo rsss", 2, "'r-sss'"),
        ("process white --taps 0", 2, "taps"),
        ("process white --taps 100000000", 2, "65536"),
        ("process white:channels=1024 --taps 60000", 2, "GiB"),
        ("process white:channels=999 --algo block-ls --taps 65536", 2, "1 GiB"),
        ("process white --whiten --textbook", 2, "--whiten"),
        ("process white --algo block-ls --textbook", 2, "not in the paper"),
        ("process white --algo fxnlms --steps 0.1,0.2", 2, "1 step"),
        ("process white --steps a", 2, "numbers"),
        ("process white --seconds nan", 2, "finite"),
        ("process white --block-size 0", 2, "block_size"),
        ("process white --param rho", 2, "NAME=NUMBER"),
        ("process white --plant dukt", 2, "'duct'"),
        ("process white --plant text.wav", 1, "text.wav"),
        ("process white --channels 2", 2, "no channel 2"),
        ("process white --save noise", 2, "antinoise"),
        ("process white -o out.mp3", 2, ".wav or .flac"),
        ("process white -o out.flac --encoding float", 2, "FLAC"),
        ("process white -o nowhere/out.wav", 1, "nowhere/out.wav"),
        ("process white --bogus", 2, "--bogus"),
        (
            "process white:channels=4 --textbook --algo fxnlms --steps 5",
            1,
            "diverged and overflowed at 0.0",
        ),
        ("report text.wav", 1, "not a diagnostics file"),
        ("run gone.toml", 1, "gone.toml"),
        ("batch gone -o out", 1, "Cannot find gone"),
        ("batch . -o out --algo cc --plant room", 2, "no coupled form"),
        ("identify --played text.wav", 2, "--recorded"),
        ("compare gone.wav", 1, "gone.wav"),
    ],
)
def test_bad_input_gets_one_clear_line_and_leaves_nothing(cli, line, status, cause):
    Path("empty.wav").touch()
    Path("text.wav").write_text("This is not audio.")
    wav("hollow.wav", np.zeros(0))
    before = files()
    ran = cli(line, status=status)
    assert cause in ran.err
    assert ran.err.splitlines()[-1].startswith("Error: ")
    assert (ran.out, files()) == ("", before)


def test_a_textbook_run_that_diverges_says_when(cli):
    x = noise(4000, 4) * (np.arange(4000) >= 3200)[:, None]
    assert (
        "diverged at 0.20"
        in cli("process --textbook --algo fxnlms --steps 1.5", wav("x.wav", x)).err
    )


def test_help_groups_the_commands_by_job(cli):
    shown = cli("--help").out
    assert re.search(r"^Build it:\n  design .*\n  export ", shown, re.M)
    assert sorted(re.findall(r"^  ([a-z]+)  ", shown, re.M)) == sorted(commands.list_commands(None))


@pytest.mark.parametrize("name", sorted(commands.list_commands(None)))
def test_help_shows_the_common_options_first_and_every_option_once(cli, name):
    command, shown = commands.get_command(None, name), cli(f"{name} --help").out
    listed = re.findall(r"^  (?:-\w, )?(--[\w-]+)", shown.partition("ptions:\n")[2], re.M)
    flags = [each.opts[-1] for each in command.params if each.param_type_name == "option"]
    assert sorted(listed) == sorted([*flags, "--help"])
    is_common_first = re.search(r"^[\w ]*ptions:$", shown, re.M)[0] == "Common options:"
    assert is_common_first or len(listed) < 20


def test_help_imports_nothing_heavy(cli):
    code = "from anc_stream.cli.main import *; invoke(['process', '--help'])"
    code += "; sys.exit('numpy' in sys.modules)"
    assert "Examples" in subprocess.check_output([sys.executable, "-c", code], text=True)
    assert cli("--version").out == f"anc-stream {anc_stream.__version__}\n"
    assert all(
        name in cli("list").out
        for name in ("sliding-sss", "alpha-stable", "headphone", "paper-white")
    )


def test_memory_does_not_grow_with_length(cli):
    peaks = []
    for seconds in (0.1, 30, 150):
        tracemalloc.start()
        cli(f"process white --rate 48000 --seconds {seconds} --optimum --block-size 16384")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


def test_click_is_told_not_to_expand_patterns_on_windows(cli, monkeypatch):
    seen = {}
    monkeypatch.setattr(commands, "main", lambda *arguments, **options: seen.update(options))
    cli("batch *.wav")
    assert seen["windows_expand_args"] is False
