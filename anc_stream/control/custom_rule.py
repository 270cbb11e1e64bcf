"""Learn by calling a user's `update`, with arrays of its own that are newest first."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from typing import Annotated, Any, cast

from anc_stream import limits
from anc_stream.control.core import Adaptation, Core
from anc_stream.control.custom.failures import code_error, uncompiled
from anc_stream.control.custom.loading import Custom
from anc_stream.control.learner import Learner, LearnerCost
from anc_stream.control.spec import ControllerSpec, Variant
from anc_stream.errors import CodeError
from anc_stream.kernels.foreign import Entry, address_of, call
from anc_stream.kernels.kernel import piece
from anc_stream.kernels.memory import Buffer, Count, Memory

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


class Arguments(Memory):
    """These are the arrays that the user's function gets. Their newest tap comes first."""

    own_weights: Annotated[Buffer, "size"]
    own_filtered: Annotated[Buffer, "size"]
    own_reference: Annotated[Buffer, "size"]
    wants_reference: bool
    own_taps: int
    has_failed: Count

    def __init__(self, core: Core, spec: ControllerSpec) -> None:
        super().__init__(core.lanes)
        assert spec.custom is not None
        self.own_taps = spec.taps
        self.wants_reference = "reference" in spec.custom.signals(spec.params)


class State(Arguments):
    address: int
    numbers: Buffer
    updates: Count

    def __init__(self, core: Core, a: Adaptation, spec: ControllerSpec) -> None:
        super().__init__(core, spec)
        assert spec.custom is not None
        self.address = _compile_update(spec.custom, spec.params)
        start, size = self.padded(_PARAMETERS + len(spec.params)), spec.size
        self.numbers = self.zeros(start + 3 * size + state_size_of(spec.custom, size))
        head = [len(self.numbers), start, size, 0, 0, *spec.params.values()]
        self.numbers[: len(head), 0] = head
        self.own_weights, self.own_filtered = self.numbers[start:], self.numbers[start + size :]
        self.own_reference = self.numbers[start + 2 * size :]


def _entry(custom: Custom, params: Mapping[str, float]) -> Entry:
    """Wrap the `update`. It reads its parameters as it runs, so others need no compiling."""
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


def state_size_of(custom: Custom, weights: int) -> int:
    if custom.state_size is None:
        return _STATE_SIZE
    try:
        size = operator.index(custom.state_size(weights))
    except Exception as error:
        raise code_error(f"state_size of {custom.name} must give a whole number", error) from error
    if size < 0:
        raise CodeError(f"state_size of {custom.name} gives {size}.")
    limits.check_memory(8 * size, f"The state of {custom.name}")
    return size


def _compile_update(custom: Custom, params: Mapping[str, float]) -> int:
    """Compile the `update`, and return its address."""
    try:
        return address_of(_entry(custom, params))
    except Exception as error:  # not all that numba raises is of its own kinds
        raise uncompiled(custom.name, error, custom.code.__code__) from None


def compile_in_advance(custom: Custom | None, given: Mapping[str, float]) -> None:
    """Refuse a user's `update` that cannot compile once, before many runs start."""
    if custom and custom.is_update:
        _compile_update(custom, custom.fill_parameters(given))


@piece
def _reverse(target: Buffer, last: Buffer, count: int, factor: float) -> None:
    for i in range(count):
        target[i] = factor * last[-i]


@piece
def _copy_arguments(s: Arguments, core: Core, n: int) -> None:
    taps = s.own_taps
    for j in range(core.references):
        newest = core.weights[(j + 1) * core.length - 1 :]
        _reverse(s.own_weights[j * taps :], newest, taps, core.retention)
        _reverse(s.own_filtered[j * taps :], core.filtered[j * core.row + n :], taps, 1.0)
        if s.wants_reference:
            _reverse(s.own_reference[j * taps :], core.reference[j * core.row + n :], taps, 1.0)


@piece
def _take_weights(s: Arguments, core: Core) -> None:
    taps = s.own_taps
    for j in range(core.references):
        own = s.own_weights[(j + 1) * taps - 1 :]
        _reverse(core.weights[(j + 1) * core.length - taps :], own, taps, 1.0)


@piece
def _call_compiled(s: State, error: float, output: float) -> None:
    s.numbers[_ERROR], s.numbers[_OUTPUT] = error, output
    s.has_failed = call(s.address, s.numbers)
    s.updates += 1


def learning_by(update: Callable[[Any, float, float], None]) -> Callable[[Any, int], None]:
    """Make a piece that hands `update` the `Arguments`, and the present e and y."""

    @piece
    def learn(s: Any, n: int) -> None:
        if not s.learner.has_failed:
            _copy_arguments(s.learner, s.core, n)
            update(s.learner, s.core.heard[0], s.core.output[n])
            _take_weights(s.learner, s.core)

    return learn


def _check(whole: Any, spec: ControllerSpec) -> None:
    """Raise a failed call's error, by making it again in plain Python for its traceback."""
    s = whole.learner
    if not s.count("has_failed"):
        return
    assert spec.custom is not None
    what = f"update of {spec.custom.name} failed at {(s.count('updates') - 1) / spec.rate:.4f} s"
    try:
        _entry(spec.custom, spec.params)(s.numbers[:, 0].copy())
    except Exception as error:
        raise code_error(what, error) from error
    raise CodeError(f"{what}. For its traceback, run it again with NUMBA_DISABLE_JIT=1.")


def _cost(spec: ControllerSpec) -> LearnerCost:
    assert spec.custom is not None
    if not spec.custom.is_update:
        return LearnerCost(words=0, operations=100_000)
    words = 3 * spec.size + state_size_of(spec.custom, spec.size)
    return LearnerCost(words, operations=20 * words)


def make_learner(variant: Variant) -> Learner:
    """Make the learner. It never restarts, since only safeguards ask for that."""
    learn = learning_by(_call_compiled)
    return Learner(
        learn, lambda whole, changed, failed: None, State, _cost, check=_check, vectorise=True
    )
