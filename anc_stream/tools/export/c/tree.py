"""A program on its way from Python to C: typed expressions, and four kinds of statement."""

from __future__ import annotations

import enum
import operator
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from anc_stream.kernels.memory import Memory
from anc_stream.tools.export.c.source import Remarks

Number: TypeAlias = bool | int | float


class Kind(enum.IntEnum):
    """Of the first three, each can hold those before it."""

    BOOL = 0
    INT = 1
    REAL = 2
    BUFFER = 3
    PART = 4
    NOTHING = 5


class Untranslatable(Exception):
    """Its message completes "This line ...". The innermost statement fills in `place`."""

    place: tuple[str, int] | None = None  # a file and a line


@dataclass(eq=False)
class Constant:
    name: str
    value: Number
    group: str  # the heading that it is listed under
    remarks: Remarks = field(default_factory=Remarks)


@dataclass(eq=False)
class Struct:
    name: str
    summary: str
    instances: list[Memory]  # that hold the first values
    slots: dict[str, Slot] = field(default_factory=dict)


@dataclass(eq=False)
class Slot:
    """A field of a struct."""

    owner: Struct = field(repr=False)
    name: str
    kind: Kind
    remarks: Remarks = field(default_factory=Remarks)
    struct: Struct | None = None  # of a part
    shape: str = ""  # of a buffer


@dataclass(eq=False)
class Variable:
    name: str
    kind: Kind
    struct: Struct | None = None  # that it points to
    length: Node | None = None  # if it is an array itself, and no pointer


@dataclass(frozen=True)
class Node:
    """An expression. `op` is one of C's operators, or else:

    - "literal", or "constant", "local" or "table" with its `subject`;
    - "member", the `subject` of its operand;
    - "element" and "offset", of a buffer and an index;
    - "call" of the `subject`, or "math" for that function of math.h;
    - "negate", "?:" and "cast".
    """

    op: str
    kind: Kind
    operands: tuple[Node, ...] = ()
    subject: Any = None
    value: Number | None = None  # if it is known

    def walk(self) -> Iterator[Node]:
        waiting = [self]
        while waiting:
            yield (node := waiting.pop())
            waiting += node.operands[::-1]

    def with_operands(self, operands: tuple[Node, ...]) -> Node:
        if all(map(operator.is_, operands, self.operands)) and len(operands) == len(self.operands):
            return self
        return Node(self.op, self.kind, operands, self.subject, self.value)

    @property
    def has_effects(self) -> bool:
        return any(each.op == "call" and each.subject.has_effects for each in self.walk())


@dataclass(kw_only=True)
class Statement:
    above: tuple[str, ...] = ()  # comments
    beside: str = ""

    @property
    def nodes(self) -> tuple[Node, ...]:
        return tuple(each for each in vars(self).values() if isinstance(each, Node))

    @property
    def blocks(self) -> tuple[list[Statement], ...]:
        return tuple(each for each in vars(self).values() if isinstance(each, list))


@dataclass
class Assign(Statement):
    target: Node | None  # None for a call whose result is not needed
    value: Node


@dataclass
class If(Statement):
    condition: Node
    body: list[Statement]
    otherwise: list[Statement]


@dataclass
class For(Statement):
    counter: Variable
    start: Node
    stop: Node
    step: int
    body: list[Statement]


@dataclass
class Return(Statement):
    value: Node | None


@dataclass(eq=False)
class Function:
    name: str
    summary: str
    file: str
    parameters: list[Variable]
    result: Variable
    body: list[Statement] = field(default_factory=list)
    has_effects: bool = False  # whether it stores anything outside itself
    is_public: bool = False
    is_opaque: bool = False  # its body is written apart, and may store anything


def statements(block: Iterable[Statement]) -> Iterator[Statement]:
    """At every depth."""
    for statement in block:
        yield statement
        for inner in statement.blocks:
            yield from statements(inner)


def nodes(block: Iterable[Statement]) -> Iterator[Node]:
    for statement in statements(block):
        for node in statement.nodes:
            yield from node.walk()


def local(variable: Variable, value: Number | None = None) -> Node:
    return Node("local", variable.kind, subject=variable, value=value)


def stores(block: Iterable[Statement]) -> Iterator[Node]:
    """The targets of its assignments."""
    for statement in statements(block):
        if isinstance(statement, Assign) and statement.target:
            yield statement.target
