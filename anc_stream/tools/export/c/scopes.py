"""Where to declare each local: with its first value, in the innermost block that will do."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from anc_stream.tools.export.c.naming import variables_of
from anc_stream.tools.export.c.tree import (
    Assign,
    For,
    Function,
    Statement,
    Variable,
    nodes,
    statements,
    stores,
)


@dataclass(frozen=True)
class Declarations:
    at_top: list[Variable]  # that start as 0
    with_value: dict[int, bool]  # by the id of the assignment: whether it is the only one


def declarations(function: Function) -> Declarations:
    found = Declarations([], {})
    counters = {each.counter for each in statements(function.body) if isinstance(each, For)}
    for variable in variables_of(function):
        if variable not in counters and variable not in function.parameters:
            places = None if variable.length else _places(function.body, variable)
            if places is None:
                found.at_top.append(variable)
            found.with_value.update(places or {})
    return found


def _places(block: Sequence[Statement], variable: Variable) -> dict[int, bool] | None:
    """None if it may carry a value into the block."""
    using = [each for each in block if any(node.subject is variable for node in nodes([each]))]
    match using[:1]:
        case [Assign(target, value)] if target and target.subject is variable:
            if any(node.subject is variable for node in value.walk()):
                return None
            return {id(using[0]): sum(each.subject is variable for each in stores(using)) == 1}
    places: dict[int, bool] = {}
    for statement in using:
        if any(node.subject is variable for each in statement.nodes for node in each.walk()):
            return None
        for inner in statement.blocks:
            if (own := _places(inner, variable)) is None:
                return None
            places |= own
    return places
