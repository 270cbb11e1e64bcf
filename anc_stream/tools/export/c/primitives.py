"""The functions that the kernels call and that are not translated as they are written."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from anc_stream.control import core
from anc_stream.kernels import memory, taps, vectors
from anc_stream.tools.export.c import arithmetic, scalar
from anc_stream.tools.export.c.tree import Kind, Node


def _where(condition: Node, yes: Node, no: Node) -> Node:
    arithmetic.without_effects(yes, no)
    return arithmetic.select(condition, yes, no)


def _math(name: str) -> Callable[..., Node]:
    return lambda *operands: arithmetic.library(name, *operands)


def _first(given: Node, *others: Node) -> Node:
    return given


# These give an expression at once.
EXPRESSIONS: dict[Any, Callable[..., Node]] = {
    memory.load: arithmetic.element,
    core.unpadded: lambda part, window, index: arithmetic.element(window, index),
    memory.zero: lambda part: arithmetic.literal(0.0),
    memory.zero_pack: lambda part: arithmetic.literal(0.0),
    **dict.fromkeys((memory.numbers, memory.one_lane, vectors.total, vectors.anywhere), _first),
    vectors.where: _where,
    int: lambda value: Node("cast", Kind.INT, (value,), value=arithmetic.known(int, value)),
    vectors.magnitude: _math("fabs"),
    abs: _math("fabs"),
    vectors.sqrt: _math("sqrt"),
    vectors.raised: _math("pow"),
    vectors.arctan: _math("atan"),
    vectors.sin: _math("sin"),
    vectors.cos: _math("cos"),
    vectors.sinh: _math("sinh"),
    **{getattr(math, name): _math(name) for name in ("sqrt", "exp", "ceil", "fmod", "floor")},
}

# These have a plainer form.
STAND_INS: dict[Any, Callable[..., Any]] = {
    vectors.minimum: scalar.minimum,
    vectors.maximum: scalar.maximum,
    vectors.exp: scalar.exponential,
    taps.convolve: scalar.convolve,
    taps.filter_ahead: scalar.filter_samples,
}

# For integers, and for reals
EXTREMES = {min: (scalar.lesser, scalar.minimum), max: (scalar.greater, scalar.maximum)}
