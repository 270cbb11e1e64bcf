"""Translate single numbers in a user's code, which may hold anything: C must never overflow.

A number stays an integer only while its bounds are known to fit in 32 bits. Any other is a real.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from anc_stream.kernels.c.program import CProgram, module_name
from anc_stream.kernels.c.source import Remarks, commented_source
from anc_stream.kernels.front import arithmetic
from anc_stream.kernels.front.arithmetic import literal
from anc_stream.kernels.front.translation import Translation
from anc_stream.kernels.front.tree import Node, Sort, TranslationError
from anc_stream.tools.export.c.custom import helpers

_LARGEST = 2**31 - 1


def _reach(*integers: Node) -> float:
    return max(abs(end) for each in integers for end in each.bounds)


class NumberTranslation(Translation):
    program: CProgram

    def counter(self, name: str, start: Node, stop: Node, step: Node) -> Node:
        if _reach(start, stop) + _reach(step) > _LARGEST or step.value is None:
            raise TranslationError("has a loop whose length depends on the signals")
        return super().counter(name, start, stop, step)

    def carried(self, name: str, value: Any) -> Any:
        is_integer = isinstance(value, Node) and value.sort == Sort.INT
        return super().carried(name, arithmetic.as_real(value) if is_integer else value)

    def from_python(self, value: Any) -> Any:
        value = value.item() if isinstance(value, np.generic) else value
        is_huge = isinstance(value, int) and abs(value) > _LARGEST
        return super().from_python(float(value) if is_huge else value)

    def global_name(self, names: Mapping[str, Any], name: str) -> Any:
        value = self.from_python(names[name])
        if not isinstance(value, Node) or names is not self.names:
            return value
        return self.named(name, value, commented_source(self.file).constants.get(name, Remarks()))

    def named(self, name: str, number: Node, remarks: Remarks) -> Node:
        assert number.value is not None
        return self.program.constant(f"rule_{name}", number.value, module_name(self.file), remarks)

    def operate_on_numbers(self, op: str, left: Node, right: Node) -> Any:
        sort = max(left.sort, right.sort)
        if op in ("<<", ">>") or (op in ("&", "|") and sort != Sort.BOOL):
            raise TranslationError(f"uses {op} on numbers")
        if op in ("//", "%") and sort == Sort.REAL:
            if (value := arithmetic.known(arithmetic.OPERATIONS[op], left, right)) is not None:
                return literal(value)
            return self.call(helpers.modulo if op == "%" else helpers.whole_quotient, left, right)
        result = super().operate(op, left, right)
        if result.sort != Sort.INT or _reach(result) <= _LARGEST:
            return result
        if result.value is not None:
            return self.from_python(result.value)
        return self.operate_on_numbers(op, arithmetic.as_real(left), right)

    def checked_index(self, index: Node, length: Node) -> Any:
        if index.value is not None and index.value % 1 == 0 and index.sort == Sort.REAL:
            index = literal(int(index.value))
        size, (low, high) = int(length.value or 0), index.bounds
        if index.sort != Sort.REAL and low >= 0 and high < size:
            return index
        if index.sort != Sort.REAL and low >= -size and high < 0:
            return arithmetic.binary("+", literal(size), index)
        if index.value is not None:
            raise TranslationError(f"has the index {index.value:g}, for an array of {size}")
        return self.call(helpers.position, index, length)
