import base64
import html
import io
import os
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import RATE, ROOT, noise, read, rumble, wav
from scipy import signal

from anc_stream import load_plant, process
from anc_stream.sinks.diagnostics.reading import read_run
from anc_stream.sinks.page.tracks import make_track, plan_excerpt
from anc_stream.streams.plant import provenance


def tracks(page):
    encoded = re.findall(
        r'src="data:audio/wav;base64,([^"]+)"', Path(page).read_text(encoding="utf-8")
    )
    return [read(io.BytesIO(base64.b64decode(html.unescape(track)))) for track in encoded]


def test_control_off_is_rebuilt_and_shares_one_gain_with_the_residual(cli):
    name = wav("<img src=x> $a$.wav", 30 * rumble(RATE))
    cli("process --background 0.01 --param rho=3 -o o.wav", name)
    assert cli("report o.h5").err == ""
    truth, (off, on) = process(name, background=0.01, params={"rho": 3}), tracks("o.html")
    gain = 0.89 / np.abs(truth.disturbance).max()
    np.testing.assert_allclose(
        [off, on], [gain * truth.disturbance, gain * truth.residual], atol=1e-4
    )
    page = Path("o.html").read_text(encoding="utf-8")
    assert "<img src=x>" not in page
    command = shlex.split(html.unescape(re.findall("<code>(.*?)</code>", page)[-1]))
    cli("", *command[1:], "-o", "again.wav")
    np.testing.assert_array_equal(read("again.wav"), read("o.wav"))


@pytest.mark.parametrize(
    ("fault", "said"),
    [("gone", "Cannot find"), ("changed", "has changed"), ("mixed up", "another run")],
)
def test_what_is_missing_is_said(cli, fault, said):
    cli("process -o o.wav", wav("x.wav"))
    if fault == "gone":
        os.remove("x.wav")
    elif fault == "changed":
        wav("x.wav", noise(4000, seed=1))
    else:
        cli("process x.wav -o other.wav")
        os.replace("other.wav", "o.wav")
    assert said in cli("report o.h5").err
    assert said in Path("o.html").read_text(encoding="utf-8")
    assert len(tracks("o.html")) == 1


def test_a_long_run_gives_an_excerpt(cli):
    cli("process coloured:channels=2 --rate 48000 --seconds 60 --report -o o.wav")
    assert os.path.getsize("o.html") < 20e6
    assert 10 < len(tracks("o.html")[0]) / 48_000 < 30


def test_compare_ranks_and_survives_an_overflow(cli):
    answer = cli(
        "compare coloured:pole=0.99 --seconds 2 --plant duct --taps 128 --algo r-sss --algo "
        "block-ls --json"
    ).json
    assert [run["algo"] for run in answer["ranking"]] == ["block-ls", "r-sss"]
    assert 0 < answer["ranking"][0]["gap_db"] < answer["ranking"][1]["gap_db"]
    assert len(tracks("coloured.compare.html")) == 3
    table = cli(
        "compare white:channels=4 --seconds 1 --textbook --steps 5 --algo fxnlms --algo r-sss"
    ).out
    assert re.search(r"fxnlms +overflowed", table)


def test_the_spectrogram_is_scipys_density(cli):
    cli("process white:gain=0.1 --seconds 1 -o o.wav")
    run, x = read_run(Path("o.h5")), noise(RATE, 1)
    level_db = make_track("", iter([x]), run, plan_excerpt(run, 1)).spectrogram_db
    padded = np.pad(x[:, 0], (768, 128))
    expected = signal.spectrogram(padded, RATE, "hann", 1024, 768, detrend=False)[2]
    np.testing.assert_allclose(level_db[1:-1], 10 * np.log10(expected[1:-1]), atol=1e-6)


def test_each_microphone_has_its_own_audio(cli):
    cli("process factory --seconds 1 --plant room --report --save disturbance -o o.wav")
    heard = np.hstack(tracks("o.html"))
    expected = np.stack([read("o.disturbance.wav"), read("o.wav")], axis=-1).reshape(8000, 6)
    np.testing.assert_allclose(heard, 0.89 * expected / np.abs(expected).max(), atol=1e-4)


def test_a_page_speaks_plainly(cli):
    np.save("wrong.npy", -load_plant("duct").secondary[0, 0])
    cli("process white --seconds 3 --plant duct --secondary-estimate wrong.npy --report -o o.wav")
    page = re.sub(r'src="[^"]+"', "", Path("o.html").read_text(encoding="utf-8"))
    assert "Worst 100 ms" in page
    assert "since it made the noise louder" in page
    assert not re.search("ANR|backoff", page)


def test_the_engines_plot_has_every_order_and_the_rooms_map_numbers_its_points():
    orders = [1, 1.5, 2, 2.5, 3, 4, 5, 6, 8]
    process("engine", seconds=3, plant="cabin", orders=orders, output="o.wav")
    run = read_run(Path("o.h5"))
    *_, (_, figure, _) = run.readings["OrderLevels"].plots(run)
    lines = figure.axes[0].lines
    assert [line.get_label() for line in lines] == [f"order {order:g}" for order in orders]
    assert len({(line.get_color(), line.get_linestyle()) for line in lines}) == len(orders)

    shutil.copytree(ROOT / "tests/fixtures/format-3", ".", dirs_exist_ok=True)
    run = read_run(Path("room.h5"))
    room, (_, figure, _) = provenance(run.plant).room, next(run.readings["RoomSound"].plots(run))
    numbered = {(text.get_text(), *text.xy) for text in figure.axes[0].texts}
    assert {(str(n), x, y) for n, (x, y, _) in enumerate(room.microphones, 1)} <= numbered
