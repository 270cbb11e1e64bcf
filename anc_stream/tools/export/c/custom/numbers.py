"""Single numbers in a user's code, which may hold anything: C must never overflow or misread.

A number stays an integer only while its bounds are known. Any other is a real.
"""

from __future__ import annotations

import ast
import itertools
import math
import operator
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from anc_stream.tools.export.c import arithmetic
from anc_stream.tools.export.c.arithmetic import literal
from anc_stream.tools.export.c.custom import helpers
from anc_stream.tools.export.c.program import Program, module_name
from anc_stream.tools.export.c.source import Remarks, source_of
from anc_stream.tools.export.c.translation import Translation
from anc_stream.tools.export.c.tree import Kind, Node, Untranslatable, Variable

_LARGEST = 2**31 - 1


class NumberTranslation(Translation):
    def __init__(self, program: Program, function: Any) -> None:
        super().__init__(program, function)
        self.counters: dict[Variable, tuple[int, int]] = {}  # their least and greatest values
        self._tests = {id(each) for each in _tested_for_truth(self.definition)}

    def bounds(self, node: Node) -> tuple[int, int] | None:
        if node.kind == Kind.REAL:
            return None
        if node.value is not None:
            return int(node.value), int(node.value)
        if node.kind == Kind.BOOL or node.op == "local":
            return (0, 1) if node.kind == Kind.BOOL else self.counters.get(node.subject)
        inner = [self.bounds(each) for each in node.operands]
        if node.op == "%" and inner[1]:
            return 0, inner[1][1] - 1
        if None in inner or node.op not in ("+", "-", "*", "/", "negate"):
            return None
        ends = itertools.product(*(map(literal, each) for each in inner if each))
        op = "//" if node.op == "/" else node.op
        found = [
            arithmetic.negate(*end) if op == "negate" else arithmetic.binary(op, *end)
            for end in ends
        ]
        values = [int(each.value or 0) for each in found]
        return (min(values), max(values)) if max(map(abs, values)) <= _LARGEST else None

    def counter(self, name: str, start: Node, stop: Node, step: int) -> Node:
        first, last = self.bounds(start), self.bounds(stop)
        if first is None or last is None or max(map(abs, (*first, *last))) + abs(step) > _LARGEST:
            raise Untranslatable("has a loop whose length depends on the signals")
        counter = super().counter(name, start, stop, step)
        self.counters[counter.subject] = (
            (first[0], last[1] - 1) if step > 0 else (last[0] + 1, first[1])
        )
        return counter

    def local_kind(self, name: str, value: Node) -> Kind:
        kind = super().local_kind(name, value)
        return Kind.REAL if kind == Kind.INT and (self.key, name) in self.program.changing else kind

    def from_python(self, value: Any) -> Any:
        value = value.item() if isinstance(value, np.generic) else value
        is_huge = isinstance(value, int) and abs(value) > _LARGEST
        return super().from_python(float(value) if is_huge else value)

    def global_name(self, names: Mapping[str, Any], name: str) -> Any:
        value = self.from_python(names[name])
        if not isinstance(value, Node) or names is not self.names:
            return value
        return self.named(name, value, source_of(self.file).constants.get(name, Remarks()))

    def named(self, name: str, number: Node, remarks: Remarks) -> Node:
        assert number.value is not None
        return self.program.constant(f"rule_{name}", number.value, module_name(self.file), remarks)

    def operate_on_numbers(self, op: str, left: Node, right: Node) -> Node:
        are_whole = Kind.REAL not in (left.kind, right.kind)
        if op in ("&", "|") and not left.kind == right.kind == Kind.BOOL:
            raise Untranslatable(f"uses {op} on numbers")
        if op == "**" and are_whole and (power := arithmetic.known(math.pow, left, right)):
            exact: Node = self.from_python(int(power) if power == int(power) else power)
            return exact
        if op in ("//", "%"):
            top, bottom = self.bounds(left), self.bounds(right)
            if top and bottom and top[0] >= 0 and bottom[0] > 0:
                return arithmetic.binary(op, left, right)
            by_python = operator.mod if op == "%" else operator.floordiv
            if (value := arithmetic.known(by_python, left, right)) is not None:
                return literal(value)
            rest = self.call_plainly(helpers.modulo, left, right)
            multiple = arithmetic.binary("/", arithmetic.binary("-", left, rest), right)
            return rest if op == "%" else arithmetic.library("floor", _plus_half(multiple))
        result: Node = super().operate(op, left, right)
        span = self.bounds(result)
        if result.kind == Kind.INT and (span is None or max(map(abs, span)) > _LARGEST):
            result = super().operate(op, arithmetic.as_real(left), right)
        return result

    def call_plainly(self, function: Any, *operands: Node) -> Node:
        result: Node = Translation.call(self, function, operands)
        return result

    def checked_index(self, index: Node, length: Node) -> Node:
        size, span = int(length.value or 0), self.bounds(index)
        if span and span[0] >= 0 and span[1] < size:
            return index
        if span and span[0] >= -size and span[1] < 0:
            return arithmetic.binary("+", literal(size), index)
        if index.value is not None:
            raise Untranslatable(f"has the index {index.value:g}, for an array of {size}")
        return self.call_plainly(helpers.position, index, length)

    def visit_BoolOp(self, tree: ast.BoolOp) -> Any:
        is_tested = id(tree) in self._tests
        if not (is_tested or all(self.node(each).kind == Kind.BOOL for each in tree.values)):
            raise Untranslatable("uses `and` or `or` to choose a number. Use `if`")
        return super().visit_BoolOp(tree)


def _plus_half(value: Node) -> Node:
    return arithmetic.binary("+", value, literal(0.5))


def _tested_for_truth(function: ast.FunctionDef) -> Sequence[ast.expr]:
    tests = [each.test for each in ast.walk(function) if isinstance(each, ast.If | ast.IfExp)]
    for test in tests:  # which grows meanwhile
        if isinstance(test, ast.BoolOp):
            tests += test.values
        elif isinstance(test, ast.UnaryOp) and isinstance(test.op, ast.Not):
            tests.append(test.operand)
    return tests
