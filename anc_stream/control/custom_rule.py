"""The learner that calls a user's `update`, with arrays of its own that are newest first."""

from __future__ import annotations

import operator
import sys
from collections.abc import Mapping
from typing import Any, cast

from anc_stream import limits
from anc_stream.compiled.foreign import Entry, address_of, call
from anc_stream.compiled.kernel import piece
from anc_stream.compiled.memory import Buffer, Count
from anc_stream.compiled.vectors import Value
from anc_stream.control.core import Core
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


class State(Core):
    address: int
    numbers: Buffer
    own_weights: Buffer
    own_filtered: Buffer
    own_reference: Buffer
    wants_reference: bool
    own_taps: int
    updates: Count
    has_failed: Count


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


def prepare(s: State, design: Design) -> None:
    assert design.custom is not None
    s.address, s.own_taps = _compile_update(design.custom, design.params), design.taps
    start, size = s.padded(_PARAMETERS + len(design.params)), design.size
    s.numbers = s.zeros(start + 3 * size + _state_size(design.custom, size))
    head = [len(s.numbers), start, size, 0, 0, *design.params.values()]
    s.numbers[: len(head), 0] = head
    s.own_weights, s.own_filtered = s.numbers[start:], s.numbers[start + size :]
    s.own_reference = s.numbers[start + 2 * size :]
    s.wants_reference = "reference" in design.custom.signals(design.params)


@piece
def _reverse(target: Buffer, last: Buffer, count: int, factor: float) -> None:
    for i in range(count):
        target[i] = factor * last[-i]


@piece
def learn(s: State, n: int, power: Value, scale: Value) -> None:
    if s.has_failed:
        return
    taps = s.own_taps
    for j in range(s.references):
        _reverse(s.own_weights[j * taps :], s.weights[(j + 1) * s.length - 1 :], taps, s.retention)
        _reverse(s.own_filtered[j * taps :], s.filtered[j * s.row + n :], taps, 1.0)
        if s.wants_reference:
            _reverse(s.own_reference[j * taps :], s.reference[j * s.row + n :], taps, 1.0)
    s.numbers[_ERROR], s.numbers[_OUTPUT] = s.heard[0], s.output[n]
    s.has_failed = call(s.address, s.numbers)
    s.updates += 1
    for j in range(s.references):
        own = s.own_weights[(j + 1) * taps - 1 :]
        _reverse(s.weights[(j + 1) * s.length - taps :], own, taps, 1.0)


def _check(s: State, design: Design) -> None:
    """Compiled code has no traceback, so the call that failed is made again in plain Python."""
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
    part = sys.modules[__name__]
    return Learner(learn, lambda s: False, lambda s, lanes: None, part, _cost, check=_check)
