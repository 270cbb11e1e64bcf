from __future__ import annotations

import numpy as np
import pytest

from anc_stream.kernels.kernel import Kernel
from anc_stream.kernels.memory import Buffer, Memory, load, store, zero_pack


class State(Memory):
    line: Buffer
    gain: float


@pytest.fixture(params=[1, 8])
def state(request, monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    s = State(request.param)
    s.line = s.spread(np.arange(32.0))
    return s


@pytest.mark.parametrize(
    "slip",
    [
        lambda s: s.line[32],
        lambda s: s.line[-1],
        lambda s: s.line[4:][-5],
        lambda s: load(s.line, 33 - s.span),
        lambda s: store(s.line[30:], 1, zero_pack(s)),
    ],
)
def test_a_slip_names_its_buffer_and_changes_nothing(state, slip):
    with pytest.raises(IndexError, match="line holds"):
        Kernel(slip)(state)
    assert state.line[:, 0].tolist() == list(range(32))


def test_a_moved_buffer_reaches_back_and_constants_stay(state):
    seen = []
    Kernel(lambda s: seen.append(s.line[40:][-9]))(state)
    assert np.all(seen[0] == 31)
    with pytest.raises(TypeError, match="constant gain"):
        Kernel(lambda s: setattr(s, "gain", 2.0))(state)
