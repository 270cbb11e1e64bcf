"""Take out all that has no bearing on what the public functions give, and find what is constant."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from anc_stream.kernels.c.structs import Slot
from anc_stream.kernels.c.tidying import lower, tidy
from anc_stream.kernels.front.tree import (
    NOTHING,
    Assign,
    For,
    Function,
    If,
    Local,
    Node,
    Return,
    Sort,
    Statement,
    While,
    local,
    nodes,
    statements,
    stores,
)

Storage: TypeAlias = Slot | Local


class Pointers:
    """It finds where each pointer may point, and through which of them something is stored."""

    def __init__(self, functions: Sequence[Function]) -> None:
        flows = [flow for function in functions for flow in _flows(function)]
        self._arrays: dict[Local, set[Storage]] = defaultdict(set)
        self.writing: set[Local] = set()
        for function in functions:
            if function.is_public:
                self._arrays |= {each: {each} for each in function.parameters}
            if function.is_opaque:
                self.writing.update(function.parameters)
            for target in stores(function.body):
                if target.op != "local":
                    self.writing.update(_carriers(target))
        size = -1
        while size < (size := len(self.writing) + sum(map(len, self._arrays.values()))):
            for variable, source in flows:
                if variable.sort == Sort.BUFFER:
                    self._arrays[variable] |= self.arrays(source)
                if variable in self.writing:
                    self.writing.update(_carriers(source))
        targets = [each for f in functions for each in stores(f.body) if each.op == "element"]
        self.written = {
            array
            for pointer in (*(each.operands[0] for each in targets), *map(local, self.writing))
            for array in self.arrays(pointer)
        }

    def arrays(self, pointer: Node) -> set[Storage]:
        if pointer.op in ("member", "table") or (pointer.op == "local" and pointer.subject.length):
            return {pointer.subject}
        if pointer.op in ("local", "call"):
            return self._arrays[
                pointer.subject if pointer.op == "local" else pointer.subject.result
            ]
        inner = (each for each in pointer.operands if each.sort == Sort.BUFFER)
        return set().union(*map(self.arrays, inner))


def _flows(function: Function) -> Iterator[tuple[Local, Node]]:
    """Yield each pointer, with something that it is set to."""
    found = []
    for statement in statements(function.body):
        if isinstance(statement, Assign) and statement.target and statement.target.op == "local":
            found.append((statement.target.subject, statement.value))
        elif isinstance(statement, Return) and statement.value:
            found.append((function.result, statement.value))
    for node in nodes(function.body):
        if node.op == "call":
            found += zip(node.subject.parameters, node.operands, strict=True)
    return (flow for flow in found if flow[0].sort in (Sort.BUFFER, Sort.PART))


def _carriers(place: Node) -> Iterator[Local]:
    """Yield the pointers through which a place is reached."""
    if place.op in ("local", "call"):
        yield place.subject if place.op == "local" else place.subject.result
        return
    for operand in place.operands:
        if operand.sort in (Sort.BUFFER, Sort.PART):
            yield from _carriers(operand)


@dataclass(frozen=True)
class Pruned:
    functions: list[Function]  # callees first
    slots: set[Slot]  # that the state must hold
    tables: set[Slot]  # buffers that never change, and so need no RAM
    writing: set[Local]  # the pointers that cannot be const


def prune(functions: Sequence[Function]) -> Pruned:
    for function in functions:
        lower(function)
    kept, live = _Sweep(functions, set()).run()
    written = Pointers(kept).written
    buffers = {each for each in live if isinstance(each, Slot) and each.sort == Sort.BUFFER}
    tables = {each for each in buffers - written if len(each.owner.instances) == 1}
    kept, live = _Sweep(kept, tables).run()
    for function in kept:
        tidy(function)
    slots = {each for each in live if isinstance(each, Slot)}
    return Pruned(kept, slots, tables, Pointers(kept).writing)


class _Sweep:
    """Something is live once a statement that is kept reads it, and then its stores are kept."""

    def __init__(self, functions: Sequence[Function], tables: set[Slot]) -> None:
        self._functions, self._tables, self._pointers = functions, tables, Pointers(functions)
        self._live: set[Storage | Function] = set()
        self._acting: set[Function] = set()  # those that store anything live outside themselves
        for function in functions:
            if function.is_public:
                self._live |= {function, function.result}
            if function.is_public or function.is_opaque:
                self._live.update(function.parameters)

    def run(self) -> tuple[list[Function], set[Storage | Function]]:
        size = -1
        while size < (size := len(self._live)):
            self._note_effects()
            bodies = {
                each: self._block(each.body, each)
                for each in reversed(self._functions)
                if each in self._live
            }
        for function, body in bodies.items():
            function.body = body[:-1] if body[-1:] == [Return(None)] else body
            function.parameters = [each for each in function.parameters if each in self._live]
            if function.result not in self._live:
                function.result.type = NOTHING
        return list(reversed(bodies)), self._live

    def _note_effects(self) -> None:
        for function in self._functions:
            if (
                function.is_opaque
                or any(each.op != "local" and self._is_read(each) for each in stores(function.body))
                or any(n.op == "call" and n.subject in self._acting for n in nodes(function.body))
            ):
                self._acting.add(function)

    def _is_read(self, target: Node) -> bool:
        if target.op == "element":
            return not self._live.isdisjoint(self._pointers.arrays(target.operands[0]))
        return target.subject in self._live

    def _block(self, block: Sequence[Statement], function: Function) -> list[Statement]:
        kept: list[Statement] = []
        for statement in block:
            if replacements := self._statement(statement, function):
                replacements[0].above, replacements[-1].beside = statement.above, statement.beside
                kept += replacements
        return kept

    def _statement(self, statement: Statement, function: Function) -> list[Statement]:
        match statement:
            case Assign(target, value) if target and self._is_read(target):
                return [Assign(self._use(target), self._use(value))]
            case Assign(_, value) if value.op == "call" and value.subject in self._acting:
                return [Assign(None, self._call(value))]
            case Return(value):
                return [
                    Return(self._use(value) if value and function.result in self._live else None)
                ]
            case If(condition, body, otherwise):
                body, otherwise = self._block(body, function), self._block(otherwise, function)
                if body or otherwise:
                    return [If(self._use(condition), body, otherwise)]
            case For(counter, start, stop, step, body):
                if body := self._block(body, function):
                    return [For(counter, self._use(start), self._use(stop), self._use(step), body)]
            case While(before, condition, body):
                before, body = self._block(before, function), self._block(body, function)
                if before or body:
                    return [While(before, self._use(condition), body)]
        return []

    def _call(self, node: Node) -> Node:
        self._live.add(node.subject)
        pairs = zip(node.subject.parameters, node.operands, strict=True)
        return node.with_operands(self._use(given) for each, given in pairs if each in self._live)

    def _use(self, node: Node) -> Node:
        if node.op == "call":
            self._live.add(node.subject.result)
            return self._call(node)
        if node.op == "member" and node.subject in self._tables:
            return Node("table", node.type, subject=node.subject)
        if node.op in ("local", "member"):
            self._live.add(node.subject)
        return node.with_operands(map(self._use, node.operands)) if node.operands else node
