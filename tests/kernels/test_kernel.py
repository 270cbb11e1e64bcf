import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import platformdirs
import pytest
from helpers import ROOT
from numba.core import caching

from anc_stream.kernels import cache
from anc_stream.kernels.foreign import address_of
from anc_stream.kernels.kernel import Kernel
from anc_stream.kernels.vectors import exp

PIECE = "from anc_stream.kernels.kernel import piece\n@piece\ndef factor():\n    return {}\n"
SCRIPT = """
import logging
import numpy as np
from anc_stream.kernels.kernel import Kernel
from part import factor
logging.basicConfig(level="INFO")
def loop(x):
    x[0] *= factor()
x = np.array([10])
Kernel(loop, [factor])(x)
print(x[0])
"""


def start():
    env = os.environ | {"NUMBA_CACHE_DIR": "cache", "PYTHONDONTWRITEBYTECODE": "1"}
    return subprocess.Popen(
        [sys.executable, "script.py"],
        env=env,
        text=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
    )


def finish(run):
    out, err = run.communicate()
    assert run.returncode == 0, err
    return int(out), "Compiling" in err


def test_the_cache_is_shared_never_stale_and_mends_itself():
    Path("script.py").write_text(SCRIPT)
    Path("part.py").write_text(PIECE.format(2))
    assert [finish(run)[0] for run in [start() for _ in range(3)]] == [20] * 3
    assert finish(start()) == (20, False)
    Path("part.py").write_text(PIECE.format(3))
    assert finish(start()) == (30, True)
    for file in Path("cache").rglob("*.kernel"):
        file.write_bytes(file.read_bytes()[:100])
    assert finish(start()) == (30, True)


def test_a_constant_from_any_module_of_the_package_counts():
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "anc_stream", "anc_stream", ignore=ignored)
    Path("script.py").write_text(SCRIPT)
    Path("part.py").write_text(f"from anc_stream.streams.extra import N\n{PIECE.format('N')}")
    for factor in (2, 3):
        Path("anc_stream/streams/extra.py").write_text(f"N = {factor}")
        assert finish(start()) == (10 * factor, True)


def test_damaged_machine_code_is_compiled_again_and_then_kept():
    Path("script.py").write_text(SCRIPT)
    Path("part.py").write_text(PIECE.format(0x1234567))
    assert finish(start()) == (10 * 0x1234567, True)
    (entry,) = Path("cache").rglob("*.kernel")
    factor, code = (0x1234567).to_bytes(4, "little"), entry.read_bytes()
    if factor not in code:
        pytest.skip("this processor's code does not hold the constant in one piece")
    entry.write_bytes(code.replace(factor, bytes(4)))  # it still loads, and gives 0
    assert finish(start()) == (10 * 0x1234567, True)
    assert finish(start()) == (10 * 0x1234567, False)


def test_it_runs_where_the_cache_cannot_be_written():
    Path("script.py").write_text(SCRIPT)
    Path("part.py").write_text(PIECE.format(2))
    Path("cache").write_text("a file in the folder's place")
    assert [finish(start()) for _ in range(2)] == [(20, True)] * 2


def test_an_installation_that_cannot_be_written_keeps_its_code_with_the_user(monkeypatch):
    Path("package").write_text("a file in the folder's place")
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setattr(cache, "_PACKAGE", Path("package"))
    monkeypatch.setattr(platformdirs, "user_cache_path", Path)
    cache.keep_code("name", b"code")
    assert cache.find_code("name") == b"code"
    assert [file.name for file in Path("anc-stream/kernels").iterdir()] == ["name"]


def test_a_users_rule_compiles_where_no_cache_folder_can_be_written(monkeypatch):
    def ensure(locator):
        if "anc-stream-" not in locator.get_cache_path():
            raise PermissionError

    monkeypatch.setattr(caching.config, "CACHE_DIR", "")
    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", ensure)  # noqa: SLF001
    assert address_of(lambda numbers: numbers.fill(7))
    assert "anc-stream-" in caching.config.CACHE_DIR


def test_a_built_in_rule_does_not_import_numba():
    run = "import sys, anc_stream; anc_stream.process('white', seconds=0.1); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", run], text=True).split()
    assert "llvmlite" in modules
    assert "numba" not in modules


def test_exp():
    def exponentiate(x):
        for i in range(len(x)):
            x[i] = exp(x[i])

    x = np.concatenate([np.linspace(-700, 700, 2001), np.linspace(-1, 1, 999)])
    found = np.array([*x, -np.inf, np.nan])
    Kernel(exponentiate)(found)
    np.testing.assert_allclose(found[:-2], np.exp(x), rtol=1e-15)
    assert found[-2] == pytest.approx(0, abs=1e-300)
    assert np.isnan(found[-1])
