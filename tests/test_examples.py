import runpy

import pytest
from helpers import ROOT

import anc_stream

EXAMPLES = ROOT / "examples"


@pytest.mark.parametrize(
    ("name", "plant"),
    [("step_rule.py", "duct"), ("frequency_domain.py", "duct"), ("frequency_domain.py", "room")],
)
def test_the_algorithms_make_it_quieter(name, plant):
    result = anc_stream.process("factory", seconds=4, plant=plant, algo=EXAMPLES / name)
    assert result.settled_db < -5
    assert result.warnings == []


def test_the_loop_of_ones_own():
    assert runpy.run_path(EXAMPLES / "own_loop.py")["level_db"] < -20


@pytest.mark.parametrize("file", sorted(EXAMPLES.glob("*.py")), ids=lambda file: file.name)
def test_the_manual_shows_each_as_it_is(file):
    manual = (ROOT / "docs/your-algorithm.md").read_text(encoding="utf-8")
    assert file.read_text(encoding="utf-8") in manual
