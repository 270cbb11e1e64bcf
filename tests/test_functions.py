"""Each command's Python function, and its result as a notebook shows it."""

import base64
import inspect
import io
import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from anc_stream.cli.main import commands
from helpers import FXNLMS_UPDATE, files, noise, read, through, wav

import anc_stream
from anc_stream.sinks.diagnostics.reading import read_run


def players(result):
    sources = re.findall(r'src="data:audio/wav;base64,([^"]+)"', result._repr_html_())
    return [read(io.BytesIO(base64.b64decode(each))) for each in sources]


@pytest.mark.parametrize("name", sorted({*commands.list_commands(None)} & {*anc_stream.__all__}))
def test_every_option_of_a_command_is_a_keyword_with_help(name):
    function, flags = getattr(anc_stream, name), commands.get_command(None, name).params
    taken = set(inspect.signature(function).parameters) - {"progress"}
    assert {flag.name for flag in flags} - {"as_json"} == taken
    assert [word for word in taken if word not in function.__doc__] == []


@pytest.mark.parametrize("output", [None, "o.wav"])
def test_a_result_shows_its_summary_and_players_and_plots(output):
    result = anc_stream.process(wav("x.wav", 0.1 * noise(8000)), output=output)
    assert f"{-result.total_db:.1f} dB quieter overall" in result._repr_html_()
    off, on = players(result)
    assert 10 * np.log10(np.sum(on**2) / np.sum(off**2)) == pytest.approx(result.total_db, abs=0.01)
    figure = result.plot()
    assert figure.axes[0].lines[0].get_ydata()[-1] == pytest.approx(result.anr_db[0])
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert pickle.loads(pickle.dumps(result)).total_db == result.total_db
    assert files() == ["o.h5", "o.wav", "x.wav"][0 if output else 2 :]


def test_the_plot_of_a_long_run_is_pooled_like_the_saved_one():
    result = anc_stream.process("white", seconds=1.3, trace_every=1, block_size=999, output="o.wav")
    seconds, levels = result.plot().axes[0].lines[0].get_data()
    saved = read_run(Path("o.h5")).history
    assert 1024 <= len(seconds) <= 2048
    np.testing.assert_allclose([seconds, levels], [saved.seconds, saved.anr_db[:, 0]], atol=1e-9)


def test_without_an_output_nothing_is_written(cli):
    x = 0.1 * noise(8000)
    comparison = anc_stream.compare(x, rate=8000, algo=["fxnlms", "r-sss"])
    explanation = anc_stream.explain(x, rate=8000)
    trials = anc_stream.run("paper-rho", trials=2)
    single = anc_stream.run("duct-fan", x, rate=8000, background=0)
    assert files() == []
    assert len(players(comparison)) == 3
    np.testing.assert_array_equal(single.reference[:, 0], x)
    for result in (comparison, explanation, trials, single):
        assert result.plot().axes[0].lines
        assert result._repr_html_().startswith("<pre ")
    assert cli("run paper-rho --trials 2").out.startswith(str(trials))


def test_identify_takes_arrays_and_report_takes_a_run():
    duct, played = anc_stream.load_plant("duct"), noise(16_000, 1)
    found = anc_stream.identify(played, through(duct.secondary, played), rate=8000, taps=256)
    np.testing.assert_allclose(found.secondary_estimate, duct.secondary[..., :256], atol=1e-3)
    assert (found.feedback_estimate, files()) == (None, [])

    anc_stream.process("white", seconds=0.2, output="o.wav")
    assert anc_stream.report("o.h5").outputs == [Path("o.html")]
    again = anc_stream.run("o.h5", plant=duct, taps=64)
    assert (again.rate, again.settings["plant"]) == (8000, None)


def test_a_plain_script_can_give_its_own_function_to_workers():
    """It has no `if __name__ == "__main__"`, as a notebook has none."""
    wav("in/a.wav")
    wav("in/b.wav")
    call = "done = anc_stream.batch('in', output='out', algo=update, jobs=2)"
    script = f"import anc_stream\n{FXNLMS_UPDATE}\n{call}\nprint(done.done, done.failed)"
    Path("script.py").write_text(script)
    assert subprocess.check_output([sys.executable, "script.py"], text=True) == "2 0\n"
    expected = anc_stream.process("in/a.wav", algo="fxnlms", textbook=True).residual
    np.testing.assert_allclose(read("out/a.update().wav"), expected, atol=1e-6)
