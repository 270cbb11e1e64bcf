"""These functions of Python and NumPy count as plain arithmetic.

Each takes the translation that calls it, and then its own arguments.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from anc_stream.kernels.front import arithmetic
from anc_stream.kernels.front.arithmetic import literal
from anc_stream.kernels.front.expressions import known_integer
from anc_stream.kernels.front.tree import Node, Sort, TranslationError
from anc_stream.tools.export.c.custom import helpers
from anc_stream.tools.export.c.custom.arrays import ArrayValue, View


class Caller(Protocol):
    def apply(self, function: Callable[..., Node], *operands: Any) -> Any: ...
    def operate(self, op: str, left: Any, right: Any) -> Any: ...
    def call(self, function: Any, *arguments: Any) -> Any: ...
    def reduce(self, name: str, array: Any, join: Callable[[Node, Node], Node]) -> Node: ...


_Rule = Callable[..., Any]

_SAME_IN_C = "sqrt exp exp2 expm1 log log2 log10 log1p sin cos tan sinh cosh tanh"
_SAME_IN_C += " fabs floor ceil trunc hypot copysign"
_INVERSES = "sin cos tan tan2 sinh tanh"


def _array(value: Any) -> ArrayValue:
    if not isinstance(value, ArrayValue):
        raise TranslationError("needs an array where it has none")
    return value


def _math(name: str) -> _Rule:
    return lambda caller, *given: caller.apply(
        functools.partial(arithmetic.math_function, name), *given
    )


def _plain(function: Any) -> _Rule:
    return lambda caller, *given: caller.apply(functools.partial(caller.call, function), *given)


def _sum(caller: Caller, array: Any) -> Node:
    return caller.reduce("sum", _array(array), functools.partial(arithmetic.binary, "+"))


def _dot(caller: Caller, a: Any, b: Any) -> Node:
    return _sum(caller, caller.operate("*", _array(a), _array(b)))


def _mean(caller: Caller, array: Any) -> Node:
    return arithmetic.binary("/", _sum(caller, array), array.length)


def _variance(caller: Caller, array: Any) -> Node:
    centred = caller.operate("-", array, _mean(caller, array))
    return _mean(caller, caller.operate("**", centred, literal(2)))


def _extreme(function: Any) -> _Rule:
    def of_array(caller: Caller, array: Any) -> Node:
        join = functools.partial(caller.call, function)
        return caller.reduce("extreme", _array(array), join)

    return of_array


def _builtin_extreme(function: Any) -> _Rule:
    def of_any(caller: Caller, first: Any, *others: Node) -> Any:
        return (_plain if others else _extreme)(function)(caller, first, *others)

    return of_any


def _norm(caller: Caller, array: Any, ord: Node | None = None) -> Any:
    if ord is None or ord.value == 2:
        return arithmetic.math_function("sqrt", _dot(caller, array, array))
    if ord.value not in (1, math.inf):
        raise TranslationError("has a norm other than those of order 1, 2 and inf")
    return (_sum if ord.value == 1 else _extreme(max))(caller, _math("fabs")(caller, array))


def _where(test: Node, yes: Node, no: Node) -> Node:
    return arithmetic.choice(arithmetic.as_truth(test), yes, no)


def _clip(caller: Caller, value: Any, low: Any, high: Any) -> Any:
    value = value if low is None else _plain(max)(caller, value, low)
    return value if high is None else _plain(min)(caller, value, high)


def _filled(value: float) -> _Rule:
    def of_length(caller: Caller, like: Any) -> ArrayValue:
        length = like.length if isinstance(like, ArrayValue) else like
        if known_integer(length) < 1:
            raise TranslationError("makes an array that is empty")
        return ArrayValue(length, lambda index: literal(value))

    return of_length


def _roll(caller: Caller, array: Any, shift: Any) -> ArrayValue:
    length, back = _array(array).length, literal(-known_integer(shift) % len(array))

    def element(index: Node) -> Node:
        at = arithmetic.binary("%", arithmetic.binary("+", index, back), length)
        return _array(array).element(at)

    return ArrayValue(length, element, frozenset(View(each.buffer, step=0) for each in array.reads))


def _truncate(caller: Caller, value: Node) -> Node:
    if value.value is not None and abs(value.value) < 2**31:
        return literal(int(value.value))
    if value.sort < Sort.REAL:
        return arithmetic.widened(value, Sort.INT)
    return arithmetic.math_function("trunc", value)


def _rules() -> dict[Any, _Rule]:
    same = {name: name for name in _SAME_IN_C.split()}
    in_math = same | {f"a{name}": f"a{name}" for name in _INVERSES.split()} | {"erf": "erf"}
    in_numpy = same | {f"arc{name}": f"a{name}" for name in _INVERSES.split()}
    return {
        **{getattr(math, name): _math(in_c) for name, in_c in in_math.items()},
        **{getattr(np, name): _math(in_c) for name, in_c in in_numpy.items()},
        **dict.fromkeys((abs, np.abs), _math("fabs")),
        **dict.fromkeys((pow, math.pow, np.power), lambda c, a, b: c.operate("**", a, b)),
        np.square: lambda caller, a: caller.operate("**", a, literal(2)),
        np.sign: _plain(helpers.sign_of),
        np.minimum: _plain(min),
        np.maximum: _plain(max),
        np.clip: _clip,
        np.where: lambda caller, test, yes, no: caller.apply(_where, test, yes, no),
        **dict.fromkeys((float, np.float64), lambda caller, a: arithmetic.as_real(a)),
        int: _truncate,
        bool: lambda caller, a: arithmetic.as_truth(a),
        **{function: _builtin_extreme(function) for function in (min, max)},
        **dict.fromkeys((np.min, np.amin), _extreme(min)),
        **dict.fromkeys((np.max, np.amax), _extreme(max)),
        **dict.fromkeys((sum, np.sum), _sum),
        **dict.fromkeys((np.dot, np.inner, np.vdot), _dot),
        np.mean: _mean,
        np.var: _variance,
        np.std: lambda caller, array: arithmetic.math_function("sqrt", _variance(caller, array)),
        np.linalg.norm: _norm,
        len: lambda caller, array: _array(array).length,
        np.copy: lambda caller, array: replace(_array(array), view=None).copy_of(frozenset()),
        np.roll: _roll,
        **dict.fromkeys((np.zeros, np.zeros_like, np.empty, np.empty_like), _filled(0.0)),
        **dict.fromkeys((np.ones, np.ones_like), _filled(1.0)),
        np.arange: lambda caller, n: replace(_filled(0)(caller, n), element=arithmetic.as_real),
        np.finfo: lambda caller, kind: np.finfo(kind),
    }


FUNCTIONS = _rules()
METHODS = ("sum", "mean", "var", "std", "min", "max", "dot", "clip", "copy")
