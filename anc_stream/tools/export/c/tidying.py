"""Write shorter what loops of one turn have left behind. Nothing is computed differently."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from itertools import chain

from anc_stream.tools.export.c.tree import (
    Assign,
    Function,
    Kind,
    Node,
    Return,
    Statement,
    nodes,
    statements,
    stores,
)


def tidy(function: Function) -> None:
    _drop_second_names(function)
    for block in [function.body, *(b for each in statements(function.body) for b in each.blocks)]:
        _drop_first_zeros(block)
        match block[-2:]:
            case [Assign(Node(op="local") as target, value) as last, Return(result)]:
                if result == target and value.kind == target.kind:
                    block[-2:] = [Return(value, above=last.above, beside=last.beside)]


def _drop_second_names(function: Function) -> None:
    """Of a pointer that never moves, or of an array."""
    counts = Counter(target.subject for target in stores(function.body))
    for block in [function.body, *(b for each in statements(function.body) for b in each.blocks)]:
        for statement in list(block):
            match statement:
                case Assign(Node("local", Kind.BUFFER) as name, Node("local" | "member") as first):
                    if counts[name.subject] == 1 and not counts[first.subject]:
                        block[:] = [each for each in block if each is not statement]
                        _rename(function, name, first)


def _rename(function: Function, name: Node, first: Node) -> None:
    def renamed(node: Node) -> Node:
        return first if node == name else replace(node, operands=tuple(map(renamed, node.operands)))

    for statement in statements(function.body):
        for field, value in vars(statement).items():
            if isinstance(value, Node):
                setattr(statement, field, renamed(value))


def _drop_first_zeros(block: list[Statement]) -> None:
    """Of a sum whose first term follows at once."""
    for index, first in reversed(list(enumerate(block))):
        match first:
            case Assign(Node(op="local" | "member") as target, Node(op="literal", value=0)):
                later = (each for each in block[index + 1 :] if _may_read(each, target))
                match next(later, None):
                    case Assign(same, Node("+", _, (old, term))) as second if same == old == target:
                        if term.kind == target.kind and not _may_read(Return(term), target):
                            second.value, second.above = term, (*first.above, *second.above)
                            del block[index]


def _may_read(statement: Statement, target: Node) -> bool:
    """A caller may read a field too, so a return counts."""
    has_exit = any(isinstance(each, Return) for each in statements(chain(*statement.blocks)))
    return has_exit or any(
        node.subject is target.subject
        or (node.op == "call" and any(_may_read(each, target) for each in node.subject.body))
        for node in nodes([statement])
    )
