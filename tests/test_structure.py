"""A reader can tell things apart by name, and the main job loads little of the rest."""

import ast
import collections
import subprocess
import sys
from pathlib import Path

from helpers import ROOT, noise, wav

# Every module of a kind has these: a step rule, a learner and a file format.
INTERFACES = {"State", "choose_step", "restart", "make_learner", "read"}


def test_no_two_things_share_a_name():
    names = collections.Counter(
        node.name
        for file in (ROOT / "anc_stream").rglob("*.py")
        for node in ast.parse(file.read_bytes()).body
        if isinstance(node, ast.ClassDef | ast.FunctionDef) and not node.name.startswith("_")
    )
    assert {name for name, count in names.items() if count > 1} == INTERFACES


def test_process_loads_no_tool_and_under_18_000_lines():
    code = f"""
import sys
from anc_stream.cli.main import invoke
assert invoke(["process", {wav("a.wav", 0.1 * noise(8000), 8000)!r}]) == 0
own = [module.__file__ for name, module in sys.modules.items() if name.startswith("anc_stream")]
open("loaded.txt", "w", encoding="utf-8").write("\\n".join(own))
"""
    for _ in ("compiling", "from the cache"):
        subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)
    loaded = list(map(Path, Path("loaded.txt").read_text(encoding="utf-8").splitlines()))
    assert [file for file in loaded if "tools" in file.parts[-4:]] == []
    assert sum(len(file.read_bytes().splitlines()) for file in loaded) < 18_000
