from pathlib import Path

import pytest
from helpers import FXNLMS_UPDATE, noise

from anc_stream import UsageError, compare, process
from anc_stream.tools.study.variation import parse_variations


def test_each_run_is_that_of_process_with_its_own_optimum():
    x, varied = noise(8000), {"taps": [32, 128], "latency": [0, 2.0]}
    found = compare(x, plant="duct", algo="r-sss", vary=varied)
    assert len(found.ranking) == 4
    for run in found.ranking:
        alone = process(x, plant="duct", optimum=True, **run.varied)
        assert (run.total_db, run.optimum_db) == pytest.approx((alone.total_db, alone.optimum_db))
    assert "go by those above it" in found.warnings[-1]
    lines = found.plot().axes[0].lines
    settled = {(run.taps, run.varied["latency"]): run.settled_audible_db for run in found.ranking}
    assert list(lines[0].get_xydata().ravel()) == [32, settled[32, 0], 128, settled[128, 0]]


def test_a_name_goes_to_the_algorithms_that_have_it(cli):
    Path("mine.py").write_text(FXNLMS_UPDATE)
    line = "compare white:gain=0.1 --seconds 0.5 --algo mine.py --algo r-sss --param rho=2"
    answer = cli(f"{line} --vary step=0.05,0.2,50 --json").json
    runs = sorted((run["algo"], *run["varied"].values()) for run in answer["ranking"])
    assert runs == [("mine.py", 0.05), ("mine.py", 0.2), ("r-sss",)]
    assert list(answer["failed"]) == ["mine.py step=50"]
    page = Path("white.compare.html").read_text(encoding="utf-8")
    assert (page.count("<audio"), page.count("A plot: The settled level against step")) == (4, 1)


def test_runs_on_another_disturbance_are_not_played_against_it(cli):
    table = cli("compare white --seconds 1 --algo r-sss --vary plant=duct,cabin").out
    assert table.index("duct") < table.index("cabin")
    assert Path("white.compare.html").read_text(encoding="utf-8").count("<audio") == 2


def test_values_that_change_nothing_are_pointed_out():
    found = compare("white", seconds=0.2, algo="r-sss", vary={"block_size": [100, 200]})
    assert "gave the same result" in found.warnings[0]


def test_the_forms_of_values():
    texts = ["taps=8, 16", "steps=0.6/0.3,0.1", "whiten=on,off", "plant=a/b.npz,duct"]
    assert parse_variations(texts) == {
        "taps": [8, 16],
        "steps": [[0.6, 0.3], 0.1],
        "whiten": [True, False],
        "plant": ["a/b.npz", "duct"],
    }
    for bad in (["taps"], ["taps=1,,2"], ["taps=1", "taps=2"]):
        with pytest.raises(UsageError, match="In --vary"):
            parse_variations(bad)


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"tap": [1]}, "Did you mean 'taps'"),
        ({"taps": [8, 0]}, "taps cannot be 0"),
        ({"taps": 8}, "give a list"),
        ({"steps": [0.1]}, "means nothing to block-ls"),
        ({"seed": range(300)}, "over 256 runs"),
    ],
)
def test_what_cannot_be_varied(vary, message):
    with pytest.raises(UsageError, match=message):
        compare("white", algo="block-ls", vary=vary)
