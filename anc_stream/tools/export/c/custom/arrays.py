"""An array in a user's code has a length, and an expression for any one of its elements."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from anc_stream.kernels.front import arithmetic
from anc_stream.kernels.front.arithmetic import literal
from anc_stream.kernels.front.tree import Node, TranslationError


@dataclass(frozen=True)
class View:
    buffer: Node
    start: int = 0
    step: int = 1

    def element(self, index: Node) -> Node:
        move = arithmetic.binary("*", literal(abs(self.step)), index)
        at = arithmetic.binary("+" if self.step > 0 else "-", literal(self.start), move)
        return arithmetic.element(self.buffer, at)


@dataclass(frozen=True)
class ArrayValue:
    length: Node
    element: Callable[[Node], Node]
    reads: frozenset[View] = frozenset()  # each at the same index as this
    view: View | None = None  # if it is in memory
    is_copied: bool = False  # though Python has only a second name for the original
    originals: frozenset[Node] = field(default=frozenset(), compare=False)  # which that may be

    def __len__(self) -> int:
        assert self.length.value is not None
        return int(self.length.value)

    def sliced(self, part: slice) -> ArrayValue:
        assert self.view is not None
        chosen = range(len(self))[part]
        if not chosen:
            raise TranslationError("takes a slice that is empty")
        start, step = self.view.start + self.view.step * chosen.start, self.view.step * chosen.step
        length = self.length if len(chosen) == len(self) else literal(len(chosen))
        return in_memory(View(self.view.buffer, start, step), length).copy_of(self.originals)

    def copy_of(self, originals: frozenset[Node]) -> ArrayValue:
        return replace(self, is_copied=bool(originals), originals=originals)


def in_memory(view: View, length: Node) -> ArrayValue:
    return ArrayValue(length, view.element, frozenset([view]), view)


def elementwise(function: Callable[..., Node], *operands: Any) -> Any:
    """Apply a function to numbers, or to each element of arrays of one length."""
    arrays = [each for each in operands if isinstance(each, ArrayValue)]
    if not all(isinstance(each, ArrayValue | Node) for each in operands):
        raise TranslationError("computes with something other than numbers and arrays")
    if not arrays:
        return function(*operands)
    if len(set(map(len, arrays))) > 1:
        raise TranslationError("combines arrays of different lengths")

    def element(index: Node) -> Node:
        return function(*(x.element(index) if isinstance(x, ArrayValue) else x for x in operands))

    return ArrayValue(arrays[0].length, element, frozenset().union(*(x.reads for x in arrays)))
