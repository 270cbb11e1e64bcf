"""Count the work of each frame, by following the program with its integers alone.

The signals are unknown. So where they decide, a usual frame takes the cheaper branch and the
worst takes the dearer. Early returns are for bad samples, and are not taken.
"""

from __future__ import annotations

import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

from anc_stream.control.core import CHUNK
from anc_stream.control.lattice.fitting import LatticeFit
from anc_stream.errors import AncError
from anc_stream.kernels.c.printing import is_tap_loop
from anc_stream.kernels.c.structs import Slot
from anc_stream.kernels.front import arithmetic
from anc_stream.kernels.front.library import truncated_quotient
from anc_stream.kernels.front.tree import (
    Assign,
    For,
    Function,
    If,
    Node,
    Return,
    Sort,
    Statement,
    While,
    nodes,
)
from anc_stream.tools.export.c.firmware import Firmware

CYCLES_PER_INSTRUCTION = 2  # a load takes 1 or 2, a multiply-add 3 and a taken branch up to 4

# A Cortex-M4's instructions, as gcc -O2 makes them
_CALL, _TURN, _UNROLLED_TURN, _COMPARISON, _LIBRARY = 2, 3, 0.4, 3, 60
_IN_HARDWARE = {"fabs": 1, "sqrt": 4}
_IN_DOUBLE = {"+": 70, "-": 70, "*": 55, "/": 580, "sqrt": 800, "fabs": 1}  # which is software
_OTHER_IN_DOUBLE = 30  # times as many

_ON_INTEGERS: dict[str, Any] = arithmetic.OPERATIONS | arithmetic.COMPARISONS
_ON_INTEGERS |= {"/": truncated_quotient, "&&": min, "||": max}
_ON_INTEGERS |= {"!": operator.not_, "negate": operator.neg, "cast": int}
_RETURNED = "returned"


class Work(NamedTuple):
    multiplies: float = 0  # each with its addition, if it has one
    instructions: float = 0
    most_instructions: float = 0

    def plus(self, other: Work, times: float = 1) -> Work:
        return Work(
            self[0] + times * other[0], self[1] + times * other[1], self[2] + times * other[2]
        )


def count_work(firmware: Firmware) -> Work:
    """Count a frame's work, over the longest period, in which all periodic work comes round."""
    public = {each.name: each for each in firmware.pruned.functions if each.is_public}
    lattice = firmware.parts.get("lattice")
    period = lattice.longest_period if isinstance(lattice, LatticeFit) else CHUNK
    walk = _Walk(firmware.is_float)
    frames = [
        walk.block(public["play"].body, {}).plus(walk.block(public["learn"].body, {}))
        for _ in range(period)
    ]
    multiplies, usual, most = zip(*frames, strict=True)
    return Work(round(sum(multiplies) / period), round(sum(usual) / period), round(max(most)))


def _first_value(slot: Slot) -> Any:
    """Return a first value. The lattice is taken at its full length, where it costs most."""
    part = slot.owner.first
    if isinstance(part, LatticeFit) and slot.name == "period":
        return part.longest_period
    values = slot.first_values()
    return values.pop() if len(values) == 1 else None


class _Walk:
    def __init__(self, is_float: bool) -> None:
        self._is_float = is_float
        self._fields: dict[Slot, Any] = {}
        self._own_work: dict[int, tuple[Work, list[Node]]] = {}
        self._calls: dict[Any, tuple[Work, Any]] = {}
        self._reads_fields: dict[Function, bool] = {}

    def block(self, block: Sequence[Statement], values: dict[Any, Any]) -> Work:
        work = Work()
        for statement in block:
            work = work.plus(self._statement(statement, values))
            if _RETURNED in values:
                break
        return work

    def _statement(self, statement: Statement, values: dict[Any, Any]) -> Work:
        if id(statement) not in self._own_work:
            every = [node for each in statement.nodes for node in each.walk()]
            own = self._straight_work(every, with_indices=True)
            self._own_work[id(statement)] = own, [x for x in reversed(every) if x.op == "call"]
        work, calls = self._own_work[id(statement)]
        for call in calls:
            called, values[id(call)] = self._call(call, values)
            work = work.plus(called)
        match statement:
            case Assign(target, value) if target and target.sort < Sort.REAL:
                place = values if target.op == "local" else self._fields
                place[target.subject] = self._value(value, values)
            case Return(value):
                values[_RETURNED] = value and self._value(value, values)
            case If():
                return work.plus(self._branches(statement, values))
            case For() | While():
                return work.plus(self._loop(statement, values))
        return work

    def _call(self, call: Node, values: dict[Any, Any]) -> tuple[Work, Any]:
        function = call.subject
        key = (function, *(self._value(each, values) for each in call.operands))
        if key not in self._calls or self._has_integer_fields(function):
            inner = dict(zip(function.parameters, key[1:], strict=True))
            self._calls[key] = self.block(function.body, inner), inner.get(_RETURNED)
        return self._calls[key]

    def _has_integer_fields(self, function: Function) -> bool:
        if function not in self._reads_fields:
            self._reads_fields[function] = any(
                (node.op == "member" and node.sort < Sort.REAL)
                or (node.op == "call" and self._has_integer_fields(node.subject))
                for node in nodes(function.body)
            )
        return self._reads_fields[function]

    def _branches(self, choice: If, values: dict[Any, Any]) -> Work:
        if (condition := self._value(choice.condition, values)) is not None:
            return self.block(choice.body if condition else choice.otherwise, values)
        staying = [x for x in choice.blocks if not (x and isinstance(x[-1], Return))]
        works = [self.block(each, dict(values)) for each in staying] or [Work()]
        usual = min(works, key=lambda work: work.instructions)
        return usual._replace(most_instructions=max(work.most_instructions for work in works))

    def _loop(self, loop: For | While, values: dict[Any, Any]) -> Work:
        ends = [self._value(each, values) for each in loop.nodes]
        if isinstance(loop, While) or None in ends:
            raise AncError("The controller has a loop whose cost cannot be counted beforehand.")
        turns, work = range(*ends), Work()
        if is_tap_loop(loop):
            if id(loop.body) not in self._own_work:
                body = self._straight_work(list(nodes(loop.body)), with_indices=False)
                self._own_work[id(loop.body)] = body.plus(Work(0, 1, 1), _UNROLLED_TURN), []
            return work.plus(self._own_work[id(loop.body)][0], len(turns))
        for values[loop.counter] in turns:
            work = work.plus(self.block(loop.body, values)).plus(Work(0, _TURN, _TURN))
        return work

    def _straight_work(self, every: Sequence[Node], *, with_indices: bool) -> Work:
        """Count code without branches. Each place in memory is read or written once, or both."""
        unknown = [node for node in every if node.value is None]
        multiplies = sum(node.op == "*" and node.sort == Sort.REAL for node in unknown)
        counted = [node for node in unknown if with_indices or node.sort != Sort.INT]
        instructions = sum(map(self._instructions, counted))
        return Work(multiplies, instructions, instructions)

    def _instructions(self, node: Node) -> float:
        if node.op in ("local", "table") or node.sort in (Sort.BUFFER, Sort.PART):
            return 0
        if node.op in ("call", "member", "element"):
            return _CALL if node.op == "call" else 1
        if not any(each.sort == Sort.REAL for each in node.operands) or node.op == "?:":
            return 1
        name = node.subject if node.op == "math" else node.op
        plain = _IN_HARDWARE.get(name, _LIBRARY) if node.op == "math" else 1
        if name in arithmetic.COMPARISONS:
            return _COMPARISON if self._is_float else _OTHER_IN_DOUBLE
        return plain if self._is_float else _IN_DOUBLE.get(name, _OTHER_IN_DOUBLE * plain)

    def _value(self, node: Node, values: dict[Any, Any]) -> Any:
        """Return an integer's value, or None if it depends on the signals."""
        if node.sort >= Sort.REAL or node.value is not None:
            return node.value
        if node.op in ("local", "call"):
            return values.get(node.subject if node.op == "local" else id(node))
        if node.op == "member":
            slot = node.subject
            if slot not in self._fields:
                self._fields[slot] = _first_value(slot)
            return self._fields[slot]
        given = [self._value(each, values) for each in node.operands]
        if node.op in ("&&", "||") and (node.op == "||") in given:
            return node.op == "||"
        if node.op == "?:":
            return None if given[0] is None else given[2 - bool(given[0])]
        return None if None in given else _ON_INTEGERS[node.op](*given)
