"""Bring numba closer to NumPy, for users' code."""

import contextlib
from typing import Any

import numpy as np
from numba import types
from numba.core import compiler, compiler_machinery, errors, ir, untyped_passes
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
    """Check `target += operand` and the like, where numba would read on past a short operand."""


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
            body = []
            for statement in block.body:
                for pair in _written_and_read(state.func_ir, getattr(statement, "value", None)):
                    body += _call_check(block.scope, pair, statement.loc)
                body.append(statement)
            block.body = body
        return True


def _written_and_read(function: Any, value: Any) -> list[list[Any]]:
    """Pair the array that is written with each that is read, in `a += b` or `np.add(a, b, out)`."""
    operation = value.op if isinstance(value, ir.Expr) else None
    if operation == "inplace_binop":
        return [[value.lhs, value.rhs]]
    if operation == "call":
        with contextlib.suppress(errors.NumbaError, KeyError):
            called = function.infer_constant(value.func)
            if isinstance(called, np.ufunc):
                inputs, outputs = value.args[: called.nin], value.args[called.nin :]
                return [[output, operand] for output in outputs for operand in inputs]
    return []


def _call_check(scope: Any, arguments: list[Any], place: Any) -> list[Any]:
    function, unused = (scope.redefine(name, place) for name in ("$check", "$checked"))
    named = ir.Global("_check_shapes", _check_shapes, place)
    call = ir.Expr.call(function, arguments, (), place)
    return [ir.Assign(named, function, place), ir.Assign(call, unused, place)]


class CheckingCompiler(compiler.CompilerBase):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_InsertChecks, untyped_passes.TranslateByteCode)
        passes.finalize()
        return [passes]
