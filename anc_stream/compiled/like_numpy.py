"""Bring numba closer to NumPy, for users' code."""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import types
from numba.core import compiler, compiler_machinery, ir, untyped_passes
from numba.extending import overload


@overload(np.clip)  # type: ignore[untyped-decorator]
def _clip_a_number(a: Any, a_min: Any, a_max: Any) -> Any:
    def clip(a: Any, a_min: Any, a_max: Any) -> Any:
        return np.minimum(np.maximum(a, a_min), a_max)

    return clip if all(isinstance(each, types.Number) for each in (a, a_min, a_max)) else None


@overload(np.inner)  # type: ignore[untyped-decorator]
def _inner_of_vectors(a: Any, b: Any) -> Any:
    def inner(a: Any, b: Any) -> Any:
        return np.dot(a, b)

    return inner if all(isinstance(v, types.Array) and v.ndim == 1 for v in (a, b)) else None


@overload(np.finfo)  # type: ignore[untyped-decorator]
def _limits_of_float(dtype: Any) -> Any:
    def limits(dtype: Any) -> Any:
        return np.finfo(np.float64)

    return limits if getattr(dtype, "typing_key", None) is float else None


def _check_shapes(target: Any, operand: Any) -> None:
    """Of `target += operand` and the like. numba would read on past a short operand."""


@overload(_check_shapes)  # type: ignore[untyped-decorator]
def _compile_check(target: Any, operand: Any) -> Any:
    def check(target: Any, operand: Any) -> None:
        for axis in range(1, operand.ndim + 1):
            if axis > target.ndim or operand.shape[-axis] not in (1, target.shape[-axis]):
                raise ValueError("operands could not be broadcast together")

    def let_pass(target: Any, operand: Any) -> None:
        pass

    are_arrays = all(isinstance(each, types.Array) and each.ndim for each in (target, operand))
    return check if are_arrays else let_pass


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _InsertChecks(compiler_machinery.FunctionPass):  # type: ignore[misc]
    _name = "anc_stream_shape_checks"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            block.body = [new for old in block.body for new in self._checked(block.scope, old)]
        return True

    @staticmethod
    def _checked(scope: Any, statement: Any) -> list[Any]:
        value, place = getattr(statement, "value", None), statement.loc
        if not (isinstance(value, ir.Expr) and value.op == "inplace_binop"):
            return [statement]
        function, unused = (scope.redefine(name, place) for name in ("$check", "$checked"))
        call = ir.Expr.call(function, [value.lhs, value.rhs], (), place)
        named = ir.Global("_check_shapes", _check_shapes, place)
        return [ir.Assign(named, function, place), ir.Assign(call, unused, place), statement]


class CheckingCompiler(compiler.CompilerBase):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_InsertChecks, untyped_passes.TranslateByteCode)
        passes.finalize()
        return [passes]
