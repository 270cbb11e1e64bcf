"""Decide whether a file can do nothing but arithmetic, so that it is safe to load unasked."""

import ast
import builtins
import math

import numpy as np

from anc_stream.tools.export.c.custom import library

_MODULES = {"math": math, "numpy": np, "numpy.linalg": np.linalg}
_SYNTAX = (
    *(ast.Module, ast.FunctionDef, ast.arguments, ast.arg, ast.keyword, ast.alias, ast.Return),
    *(ast.Assign, ast.AugAssign, ast.AnnAssign, ast.Expr, ast.If, ast.For, ast.Pass, ast.Call),
    *(ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.IfExp, ast.Constant, ast.Tuple),
    *(ast.Subscript, ast.Slice, ast.operator, ast.unaryop, ast.boolop, ast.cmpop, ast.expr_context),
)
_CONSTANTS = ("pi", "e", "inf", "eps", "tiny", "size", "shape", "linalg", "annotations")


def _plain_names() -> set[str]:
    known = {id(function) for function in library.FUNCTIONS}
    homes = (builtins, *_MODULES.values())
    found = {name for home in homes for name, value in vars(home).items() if id(value) in known}
    return {*found, *_CONSTANTS, *library.METHODS, "range"}


def first_doubtful(tree: ast.Module) -> ast.stmt | ast.expr | None:
    """Find an import, builtin or attribute that is not plain. Nothing else can reach out."""
    plain = _plain_names()
    hints = {
        getattr(node, field, None) for node in ast.walk(tree) for field in ("annotation", "returns")
    }

    def is_plain(node: ast.AST) -> bool:
        match node:
            case ast.Import(names):
                return all(each.name in _MODULES for each in names)
            case ast.ImportFrom(module, names, 0):
                is_known = module in (*_MODULES, "__future__")
                return is_known and all(each.name in plain for each in names)
            case ast.Attribute(_, name, ast.Load()):
                return name in plain or (name == "ndarray" and node in hints)
            case ast.Name(name):
                return name in plain or not (name.startswith("__") or hasattr(builtins, name))
        return isinstance(node, _SYNTAX)

    code = (node for node in ast.walk(tree) if isinstance(node, ast.stmt | ast.expr))
    return min((node for node in code if not is_plain(node)), key=lambda n: n.lineno, default=None)
