import gc
import json
import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from anc_stream.cli.main import invoke
from hypothesis import HealthCheck, settings

# As the command does
gc.set_threshold(100_000)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A `slow` test runs only if asked for, as CI does. So do cases beyond a test's usual ones."""
    if os.environ.get("ANC_STREAM_EVERY_CASE"):
        return
    skip = pytest.mark.skip("slow: set ANC_STREAM_EVERY_CASE=1")
    for item in items:
        if item.get_closest_marker("slow"):
            item.add_marker(skip)
    marks = {item: mark for item in items if (mark := item.get_closest_marker("usual_cases"))}
    usual = {item for item, mark in marks.items() if item.callspec.id in mark.args}
    tests = {item.function for item in usual}
    for item in marks.keys() - usual:
        if item.function in tests:
            item.add_marker(skip)


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ANC_STREAM_SPIB_DIR", str(tmp_path / "spib"))
    monkeypatch.setenv("ANC_STREAM_SPIB_URL", "unset:")  # so that no test can reach the real site
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture
def data():
    if not os.environ.get("ANC_STREAM_DATA"):
        pytest.skip("set ANC_STREAM_DATA to a folder of real recordings and paths")
    return Path(os.environ["ANC_STREAM_DATA"])


@dataclass
class Ran:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    """Runs a command line in this process, and checks its exit status."""

    def run(line, *more, status=0):
        ran = Ran(invoke([*line.split(), *map(str, more)]), *capsys.readouterr())
        assert ran.status == status, ran.err
        return ran

    return run
