"""Test the command, and the files that it writes."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from device import ECHOING, PLANT, STRICT, Device, call, exported, scene, self_test, settled_db
from helpers import ROOT, noise, wav

import anc_stream

FILES = ["README.md", "anc.c", "anc.h", "anc_filter.c", "anc_plant.h", "anc_selftest.c"]
TEXTBOOK = "process white:gain=0.1 --seconds 0.3 --algo fxnlms --textbook -o run.wav"


def test_it_says_what_the_controller_needs_and_needs_no_compiler(cli, monkeypatch):
    cli("process factory --plant duct --taps 256 --seconds 0.5 -o run.wav")
    monkeypatch.setenv("PATH", "")
    printed = cli("export run.h5 --to c -o firmware").out
    facts = cli("export run.h5 --to c -o firmware --json").json
    assert sorted(each.name for each in Path("firmware").iterdir()) == FILES
    assert f"{facts['ram_bytes']:,} bytes" in printed
    assert f"{facts['multiply_adds']:,} for each sample" in printed
    assert f"about {facts['clock_mhz']:g} MHz" in printed
    for name in FILES:
        text = Path("firmware", name).read_text(encoding="utf-8")
        assert re.match(r"\W*The loudspeaker must get [-−]y", text)
        assert name == "README.md" or (text.isascii() and max(map(len, text.split("\n"))) <= 100)


def test_the_code_has_the_kernels_names_and_comments_and_only_the_parts_in_use(cli):
    cli("process factory --plant duct --seconds 0.1 -o run.wav")
    cli("export run.h5 --to c -o default")
    code = Path("default/anc.c").read_text()
    assert "// A spike in x_f explains a spike in e_hat" in code
    assert re.search(r"#define BLAME 0\.17f +// s_hat\*y under this share", code)
    assert "static void supervise(" in code
    for unused in ("howl_detector", "biquads", "liveliness", "effort_energy", "lane", "numba"):
        assert unused not in code
    cli(TEXTBOOK)
    cli("export run.h5 --to c -o plain")
    assert not re.search("supervis|lattice|squares|trend", Path("plain/anc.c").read_text())


@pytest.mark.slow
def test_edited_files_are_kept(cli):
    cli(TEXTBOOK)
    cli("export run.h5 --to c -o c")
    header = Path("c/anc.h")
    header.write_bytes(header.read_bytes().replace(b"\n", b"\r\n"))  # as git may
    cli("export run.h5 --to c -o c --precision double")
    for name in FILES:
        path = Path("c", name)
        path.write_bytes(edited := path.read_bytes() + b"// mine\n")
        assert f"{path} has been edited" in cli("export run.h5 --to c -o c", status=1).err
        assert path.read_bytes() == edited
        assert "typedef double" in header.read_text()
        cli("export run.h5 --to c -o c --precision double --force")
    Path("c/README.md").write_text("My project, with code written by anc-stream")
    assert "is not a result of anc-stream" in cli("export run.h5 --to c -o c", status=1).err
    assert sorted(each.name for each in Path("c").iterdir()) == FILES


def test_two_controllers_share_a_program_in_c_plus_plus(cli):
    cli(TEXTBOOK)
    cli("export run.h5 --to c -o c --prefix left")
    cli("process factory --plant duct --seconds 0.1 -o run.wav")
    cli("export run.h5 --to c -o c --prefix right_2 --precision double")
    assert not [each for each in Path("c").iterdir() if re.search(r"(?i)\banc_", each.read_text())]
    Path("c/main.cpp").write_text(
        """#include "left.h"
        #include "right_2.h"
        static left_state left;
        static right_2_state right;
        int main() { left_init(&left); right_2_init(&right); return LEFT_RATE == RIGHT_2_RATE; }"""
    )
    call("gcc", *STRICT, "-c", "left.c", "right_2.c", folder="c")
    call("g++", *STRICT[1:], "main.cpp", "left.o", "right_2.o", folder="c")
    call("./a.out", folder="c")
    call("g++", *STRICT[1:], "-x", "c++", "-c", "right_2.c", folder="c")


@pytest.mark.parametrize("prefix", ["", "2nd", "a-b", "../x", "Left", "math"])
def test_bad_prefixes(cli, prefix):
    assert "prefix" in cli("export run.h5 --to c -o c --prefix", prefix, status=2).err


def test_the_self_test_can_fail_and_fast_math_is_refused():
    _, device = exported(**scene())
    source = device.folder / "anc.c"
    with pytest.raises(AssertionError, match="a NaN could reach the loudspeaker"):
        self_test(device.folder, "-ffast-math")
    source.write_text(source.read_text().replace("0.7f, 0.3f", "0.5f, 0.3f"))
    with pytest.raises(AssertionError, match="FAILED"):
        self_test(device.folder)


def test_the_host_program_filters_raw_samples():
    run, device = exported(**scene(textbook=True))
    call("gcc", *STRICT, "anc.c", "anc_filter.c", "-lm", "-o", "filter", folder=device.folder)

    def filtered(*signals, flags=()):
        samples = np.hstack(signals).astype("f4").tobytes()
        return np.frombuffer(call("./filter", *flags, folder=device.folder, input=samples), "f4")

    residual = filtered(run.reference, run.disturbance, flags=["--simulate"])
    np.testing.assert_allclose(residual, run.residual[:, 0], atol=1e-4)
    np.testing.assert_allclose(
        filtered(run.reference, run.residual), run.antinoise[:, 0], atol=1e-3
    )
    cut = subprocess.run([device.folder / "filter"], input=bytes(13), capture_output=True)
    assert (cut.returncode, len(cut.stdout)) == (1, 4)
    assert b"ends within a frame" in cut.stderr


def test_the_manuals_interrupt_builds_and_cancels(cli):
    cli("process factory --plant duct --taps 256 --seconds 0.5 --estimate-error 0.1 -o run.wav")
    cli("export run.h5 --to c -o .")
    (example,) = re.findall(
        r"```c\n(#include.*?)```", (ROOT / "docs/firmware.md").read_text(), re.S
    )
    Path("interrupt.c").write_text(example)
    shutil.copy(ROOT / "tests/tools/export/board.h", ".")
    call("gcc", *STRICT, "-O2", "interrupt.c", "anc.c", "-lm")
    assert float(call("./a.out")) < -15


@pytest.mark.parametrize("settings", [{}, {"plant": ECHOING, "topology": "hybrid"}])
@pytest.mark.slow
def test_trained_and_frozen_are_as_from_the_runs_weights(settings):
    first = anc_stream.process(**scene(**settings), output="first.wav")
    for choice, more in (("trained", {}), ("frozen", {"freeze_after": 0})):
        again = anc_stream.process(**scene(initial_weights="first.h5", **settings | more))
        written = anc_stream.export(
            "first.h5", to="c", output=choice, precision="double", **{choice: True}
        )
        residual = Device(written, first.plant).replay(again)
        np.testing.assert_allclose(residual[:3000], again.residual[:3000], rtol=0, atol=1e-7)
        assert np.abs(residual - first.residual).max() > 0.01
        assert "negate" not in str(written.warnings)
        assert self_test(choice).startswith("Passed")


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [({"algo": "block-ls"}, "block-ls cannot"), ({"online": True}, "anc_calibrate")],
)
def test_what_cannot_adapt_on_a_chip_still_gives_its_filter(cli, settings, complaint):
    run = anc_stream.process(**scene(**settings), output="run.wav", save=["disturbance"])
    error = cli("export run.h5 --to c -o c", status=2).err
    assert complaint in error
    assert "--frozen" in error
    device = Device(anc_stream.export("run.h5", to="c", output="c", frozen=True), PLANT)
    assert settled_db(device.run(scene()["source"], run.disturbance)[0], run.disturbance) < -20
    assert device.state_bytes < 1000


def test_a_controller_class_is_refused(cli):
    cli("process white --seconds 0.01 -o run.wav --algo", ROOT / "examples/frequency_domain.py")
    assert "Controller class" in cli("export run.h5 --to c -o c --frozen", status=2).err


@pytest.mark.parametrize(
    "stored",
    [
        "format-1/run.h5",
        "format-1/results/a.r-sss.h5",
        "format-2/run.h5",
        "format-2/online.h5 --frozen",
        "format-2/custom.h5 --frozen",
        "format-3/feedback.h5",
        "format-3/room.h5",
    ],
)
@pytest.mark.slow
def test_runs_of_the_releases(cli, stored):
    name, *flags = stored.split()
    warnings = cli("export --to c -o c", ROOT / "tests/fixtures" / name, *flags).err
    assert ("has the safeguards of" in warnings) == ("r-sss" in name)
    assert self_test("c").startswith("Passed")


@pytest.mark.slow
def test_what_a_user_should_know_is_said(cli):
    name = wav("two.wav", 0.1 * noise(4000, 2))
    cli(f"process {name} --algo fxnlms --textbook --leak 1e-8 -o run.wav")
    Path(name).unlink()
    warnings = cli("export run.h5 --to c -o c --trained").err
    for expected in ("no safeguards", "weights of the first", "a test signal", "too fine"):
        assert expected in warnings
    assert self_test("c").startswith("Passed")
    cli("process white:gain=1e9 --seconds 0.1 -o run.wav")
    assert "--precision double" in cli("export run.h5 --to c -o c", status=1).err
    assert "exact" in cli("export run.h5 --to c -o c --precision double").err
    assert "not a diagnostics file" in cli("export run.wav --to c -o c", status=1).err
