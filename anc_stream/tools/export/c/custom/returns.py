"""Rewrite a function's returns as assignments, so that its body can stand in its caller's."""

from __future__ import annotations

import ast
from collections.abc import Sequence

RESULT = "the_result"


def without_returns(body: Sequence[ast.stmt]) -> list[ast.stmt]:
    """What follows an `if` that may return moves into its branches. One in a loop is left."""
    for index, statement in enumerate(body):
        replacement: ast.stmt
        if isinstance(statement, ast.Return):
            target = ast.Name(RESULT, ast.Store())
            replacement = ast.Assign([target], statement.value) if statement.value else ast.Pass()
        elif isinstance(statement, ast.If) and ast.Return in map(type, ast.walk(statement)):
            rest = body[index + 1 :]
            yes, no = (
                without_returns([*each, *rest]) for each in (statement.body, statement.orelse)
            )
            replacement = ast.If(statement.test, yes, no)
        else:
            continue
        return [*body[:index], ast.copy_location(replacement, statement)]
    return list(body)
