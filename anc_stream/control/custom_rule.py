"""The learner that calls a user's `update`, with arrays of its own that are newest first."""

from __future__ import annotations

import operator
from collections.abc import Mapping
from typing import Any, cast

from anc_stream import limits
from anc_stream.compiled.foreign import Entry, address_of, call
from anc_stream.compiled.kernel import piece
from anc_stream.compiled.memory import Buffer, Count, Memory
from anc_stream.control.core import Adaptation, Core
from anc_stream.control.custom.failures import raised, uncompiled
from anc_stream.control.custom.loading import Custom
from anc_stream.control.design import Design, Variant
from anc_stream.control.learner import Cost, Learner
from anc_stream.errors import CodeError

_STATE_SIZE = 16
# `numbers` starts with its length, these, and the parameters. The four arrays follow.
_START, _SIZE, _ERROR, _OUTPUT, _PARAMETERS = range(1, 6)
_ENTRY = """
def entry(numbers):
    start, size = int(numbers[{start}]), int(numbers[{size}])
    weights, filtered = numbers[start : start + size], numbers[start + size : start + 2 * size]
    reference, output = numbers[start + 2 * size : start + 3 * size], numbers[{output}]
    update(weights, filtered, numbers[{error}], numbers[start + 3 * size :], {keywords})
"""


class State(Memory):
    address: int
    numbers: Buffer
    own_weights: Buffer
    own_filtered: Buffer
    own_reference: Buffer
    wants_reference: bool
    own_taps: int
    updates: Count
    has_failed: Count

    def __init__(self, core: Core, a: Adaptation, design: Design) -> None:
        super().__init__(core.lanes)
        assert design.custom is not None
        self.address, self.own_taps = _compile_update(design.custom, design.params), design.taps
        start, size = self.padded(_PARAMETERS + len(design.params)), design.size
        self.numbers = self.zeros(start + 3 * size + _state_size(design.custom, size))
        head = [len(self.numbers), start, size, 0, 0, *design.params.values()]
        self.numbers[: len(head), 0] = head
        self.own_weights, self.own_filtered = self.numbers[start:], self.numbers[start + size :]
        self.own_reference = self.numbers[start + 2 * size :]
        self.wants_reference = "reference" in design.custom.signals(design.params)


def _entry(custom: Custom, params: Mapping[str, float]) -> Entry:
    """The parameters are read as it runs, so that other values need no compiling."""
    names: dict[str, Any] = {"update": custom.code, "__name__": "entry"}
    keywords = []
    for name, default in custom.keywords.items():
        if name in params:
            is_whole = isinstance(default, int) and params[name].is_integer()
            kind = type(default).__name__ if is_whole else "float"
            keywords.append(f"{name}={kind}(numbers[{_PARAMETERS + list(params).index(name)}])")
        elif name in custom.signals(params):
            keywords.append(f"{name}={name}")
        else:
            names[f"default_{name}"] = default
            keywords.append(f"{name}=default_{name}")
    source = _ENTRY.format(
        start=_START, size=_SIZE, error=_ERROR, output=_OUTPUT, keywords=", ".join(keywords)
    )
    exec(compile(source, "<entry>", "exec"), names)
    return cast(Entry, names["entry"])


def _state_size(custom: Custom, weights: int) -> int:
    if custom.state_size is None:
        return _STATE_SIZE
    try:
        size = operator.index(custom.state_size(weights))
    except Exception as error:
        raise raised(f"state_size of {custom.name} must give a whole number", error) from error
    if size < 0:
        raise CodeError(f"state_size of {custom.name} gives {size}.")
    limits.check_memory(8 * size, f"The state of {custom.name}")
    return size


def _compile_update(custom: Custom, params: Mapping[str, float]) -> int:
    """Returns its address."""
    try:
        return address_of(_entry(custom, params))
    except Exception as error:  # not all that numba raises is of its own kinds
        raise uncompiled(custom.name, error, custom.code.__code__) from None


def compile_in_advance(custom: Custom | None, given: Mapping[str, float]) -> None:
    """So that a user's `update` that cannot compile is refused once, before many runs start."""
    if custom and not custom.is_class:
        _compile_update(custom, custom.fill_parameters(given))


@piece
def _reverse(target: Buffer, last: Buffer, count: int, factor: float) -> None:
    for i in range(count):
        target[i] = factor * last[-i]


@piece
def learn(whole: Any, n: int) -> None:
    s, core = whole.learner, whole.core
    if s.has_failed:
        return
    taps = s.own_taps
    for j in range(core.references):
        _reverse(
            s.own_weights[j * taps :],
            core.weights[(j + 1) * core.length - 1 :],
            taps,
            core.retention,
        )
        _reverse(s.own_filtered[j * taps :], core.filtered[j * core.row + n :], taps, 1.0)
        if s.wants_reference:
            _reverse(s.own_reference[j * taps :], core.reference[j * core.row + n :], taps, 1.0)
    s.numbers[_ERROR], s.numbers[_OUTPUT] = core.heard[0], core.output[n]
    s.has_failed = call(s.address, s.numbers)
    s.updates += 1
    for j in range(core.references):
        own = s.own_weights[(j + 1) * taps - 1 :]
        _reverse(core.weights[(j + 1) * core.length - taps :], own, taps, 1.0)


def _check(whole: Any, design: Design) -> None:
    """Compiled code has no traceback, so the call that failed is made again in plain Python."""
    s = whole.learner
    if not s.count("has_failed"):
        return
    assert design.custom is not None
    what = (
        f"update of {design.custom.name} failed at {(s.count('updates') - 1) / design.rate:.4f} s"
    )
    try:
        _entry(design.custom, design.params)(s.numbers[:, 0].copy())
    except Exception as error:
        raise raised(what, error) from error
    raise CodeError(f"{what}. For its traceback, run it again with NUMBA_DISABLE_JIT=1.")


def _cost(design: Design) -> Cost:
    assert design.custom is not None
    if design.custom.is_class:
        return Cost(words=0, operations=100_000)
    words = 3 * design.size + _state_size(design.custom, design.size)
    return Cost(words, operations=20 * words)


def make_learner(variant: Variant) -> Learner:
    """Only safeguards ask about changes, and it has none."""
    return Learner(learn, lambda whole, changed, failed: None, State, _cost, check=_check)
