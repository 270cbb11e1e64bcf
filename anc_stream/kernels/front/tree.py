"""The front end hands both back ends this tree: typed expressions, and five kinds of statement.

No expression changes anything, so its operands may be computed in any order. A call that does
change something is always the whole value of an `Assign`.
"""

from __future__ import annotations

import enum
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

Scalar: TypeAlias = bool | int | float
Bounds: TypeAlias = tuple[float, float]

ANYTHING = "any place"  # which a function may write, if its body is not translated
_ELEMENTS = "any element"  # since one may be another by a second name


class TranslationError(TypeError):
    """Its argument completes "This line ...". The innermost statement fills in `place`."""

    place: tuple[str, int] | None = None  # a file and a line

    def __str__(self) -> str:
        start = "{}: line {}".format(*self.place) if self.place else "The kernel"
        return f"{start} {self.args[0]}."


class Sort(enum.IntEnum):
    """Of the first three, each can hold those before it."""

    BOOL = 0
    INT = 1
    REAL = 2
    BUFFER = 3
    PART = 4  # a pointer to a `Memory`
    NOTHING = 5


class Type(NamedTuple):
    sort: Sort
    width: int = 1  # the numbers in a vector, or in each item of a buffer
    lanes: int = 1  # to which those numbers belong in turn
    element: Sort = Sort.REAL  # of a buffer, as are the next two
    is_single: bool = False  # whether it holds float32
    shape: tuple[Node | None, ...] = (None,)  # only a kernel's arrays know their lengths
    record: Any = None  # what the back end knows of a part

    @property
    def item(self) -> Type:
        return Type(self.element, self.width, self.lanes)


BOOL, INT, REAL, BUFFER, _, NOTHING = map(Type, Sort)


@dataclass(eq=False)
class Local:
    name: str
    type: Type
    length: Node | None = None  # if it is an array itself, and no pointer

    @property
    def sort(self) -> Sort:
        return self.type.sort


@dataclass(unsafe_hash=True, slots=True)
class Node:
    """A `Node` is an expression, and never changes. `op` is one of C's operators, or else:

    - "literal", or "constant", "local", "argument" or "table" with its `subject`;
    - "member", the `subject` of its operand;
    - "element" and "offset", of a buffer and an index;
    - "call" of the `subject`, or "math" for that function of math.h;
    - "negate", "cast" and "?:", and "where", which chooses lane by lane;
    - "total", "anywhere" and "lane", which only vectors need.

    The operands of arithmetic are first converted to their common type. `/` and `%` are C's.
    """

    op: str
    type: Type
    operands: tuple[Node, ...] = ()
    subject: Any = None
    value: Scalar | None = field(default=None, compare=False)  # if it is known
    limits: Bounds = field(default=(-math.inf, math.inf), compare=False)  # of an integer

    @property
    def sort(self) -> Sort:
        return self.type.sort

    @property
    def bounds(self) -> Bounds:
        """An integer or a truth value is sure to lie between these two, both included."""
        if self.value is not None:
            return self.value, self.value
        return (0, 1) if self.sort == Sort.BOOL else self.limits

    def walk(self) -> Iterator[Node]:
        waiting = [self]
        while waiting:
            yield (node := waiting.pop())
            waiting += node.operands[::-1]

    def with_operands(self, operands: Iterable[Node]) -> Node:
        return Node(self.op, self.type, tuple(operands), self.subject, self.value, self.limits)


@dataclass(kw_only=True)
class Statement:
    above: tuple[str, ...] = ()  # comments
    beside: str = ""

    @property
    def nodes(self) -> list[Node]:
        return [each for each in vars(self).values() if isinstance(each, Node)]

    @property
    def blocks(self) -> list[list[Statement]]:
        return [each for each in vars(self).values() if isinstance(each, list)]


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
    """Its body changes neither the counter, nor anything that `stop` and `step` read."""

    counter: Local
    start: Node
    stop: Node
    step: Node
    body: list[Statement]


@dataclass
class While(Statement):
    before: list[Statement]  # which run before each test of the condition
    condition: Node
    body: list[Statement]


@dataclass
class Return(Statement):
    value: Node | None


@dataclass(eq=False)
class Function:
    python: Any
    parameters: list[Local]
    result: Local = field(default_factory=lambda: Local("", NOTHING))
    returned: Node | None = None  # with the value or the bounds that every result has
    outputs: list[Local] = field(default_factory=list)  # the last parameters, for a tuple's items
    body: list[Statement] = field(default_factory=list)
    reads: set[Any] = field(default_factory=set)  # outside itself, as is the next
    writes: set[Any] = field(default_factory=set)
    is_public: bool = False
    is_opaque: bool = False  # the back end supplies its body

    @property
    def name(self) -> str:
        return str(self.python.__name__)

    @property
    def file(self) -> str:
        return str(self.python.__code__.co_filename)


def local(variable: Local) -> Node:
    return Node("local", variable.type, subject=variable)


def statements(block: Iterable[Statement]) -> Iterator[Statement]:
    """Yield the statements at every depth."""
    for statement in block:
        yield statement
        for inner in statement.blocks:
            yield from statements(inner)


def nodes(block: Iterable[Statement]) -> Iterator[Node]:
    for statement in statements(block):
        for node in statement.nodes:
            yield from node.walk()


def stores(block: Iterable[Statement]) -> Iterator[Node]:
    """Yield the targets of the assignments at every depth."""
    for statement in statements(block):
        if isinstance(statement, Assign) and statement.target:
            yield statement.target


def places_read(every: Iterable[Node]) -> set[Any]:
    """Return the locals and the fields' names that these nodes and their callees may read."""
    found = set()
    for node in every:
        if node.op == "call":
            found |= node.subject.reads
        elif node.op == "local" or (node.op == "member" and node.sort <= Sort.REAL):
            found.add(node.subject if node.op == "local" else node.subject.name)
        elif node.op == "element":
            found.add(_ELEMENTS)
    return found


def places_written(block: Iterable[Statement]) -> set[Any]:
    assignments = [each for each in statements(block) if isinstance(each, Assign)]
    calls = (each.value.subject.writes for each in assignments if each.value.op == "call")
    return places_read(each.target for each in assignments if each.target).union(*calls)


def disturbs(block: Iterable[Statement], node: Node) -> bool:
    """Return whether the node may have another value once the block has run."""
    if not (written := places_written(block)):
        return False
    read = places_read(node.walk())
    return not read.isdisjoint(written) or (ANYTHING in written and bool(outside(read)))


def outside(places: set[Any]) -> set[Any]:
    """Return those of the places that are not a function's own locals."""
    return {each for each in places if not isinstance(each, Local)}
