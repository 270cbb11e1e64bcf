"""Translate one function, statement by statement."""

from __future__ import annotations

import ast
import contextlib
import inspect
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

from anc_stream.kernels import memory
from anc_stream.tools.export.c import arithmetic
from anc_stream.tools.export.c.arithmetic import converted, literal
from anc_stream.tools.export.c.expressions import (
    ANY_MEMORY,
    OPERATORS,
    Expressions,
    constant_result,
    not_plain,
)
from anc_stream.tools.export.c.program import Program
from anc_stream.tools.export.c.source import source_of
from anc_stream.tools.export.c.tree import (
    Assign,
    For,
    Function,
    If,
    Kind,
    Node,
    Return,
    Statement,
    Untranslatable,
    Variable,
    local,
    nodes,
    stores,
)

_ANNOTATIONS = {
    "bool": Kind.BOOL,
    "int": Kind.INT,
    **dict.fromkeys(("float", "Value", "Pack"), Kind.REAL),
    "Buffer": Kind.BUFFER,
    "Any": Kind.PART,
}


def opaque(function: Any) -> Any:
    """Marks a function whose C is written apart. It takes the state, and may change all of it."""
    function.is_opaque = True
    return function


class Translation(Expressions):
    def __init__(self, program: Program, function: Any) -> None:
        super().__init__(program, function.__globals__)
        self.python, self.file = function, function.__code__.co_filename
        self.source = source_of(self.file)
        if (definition := self.source.definition(function)) is None:
            raise Untranslatable(f"calls {function.__name__}, whose source cannot be read")
        self.definition = definition
        cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
        self.bound = {name: self.from_python(cell.cell_contents) for name, cell in cells}
        self.key: Hashable = None
        self.variables: dict[str, Variable] = {}
        self.block: list[Statement] = []

    def declared_kind(self, annotation: ast.expr | None) -> Kind | None:
        return _ANNOTATIONS.get(ast.unparse(annotation)) if annotation else None

    def translate(self, arguments: Sequence[Any]) -> Function:
        """With no `arguments`, it is called from outside, with any at all."""
        given = self._take(arguments)
        self.key = (self.python, *((each.kind, each.struct) for each in self.variables.values()))
        for name, variable in self.variables.items():
            self.bound[name] = self._argument(variable, given.get(name))
        if self.key in self.program.functions:
            return self.program.functions[self.key]
        kind = self.declared_kind(self.definition.returns)
        self.result = Variable("", Kind.NOTHING if kind is None else kind)
        summary = inspect.getdoc(self.python) or ""
        parameters = list(self.variables.values())
        function = Function(self.python.__name__, summary, self.file, parameters, self.result)
        function.is_opaque = hasattr(self.python, "is_opaque")
        function.body = self.translate_block(self.definition.body)
        function.has_effects = (
            function.is_opaque
            or any(target.op != "local" for target in stores(function.body))
            or any(node.op == "call" and node.subject.has_effects for node in nodes(function.body))
        )
        self.program.functions[self.key] = function
        return function

    def _take(self, arguments: Sequence[Any]) -> dict[str, Node]:
        """Make the parameters. Returns the arguments by their names."""
        declared = (*self.definition.args.args, *self.definition.args.kwonlyargs)
        given = {}
        for parameter, argument in zip(declared, arguments or [None] * len(declared), strict=True):
            name, kind = parameter.arg, self.declared_kind(parameter.annotation)
            if parameter.annotation and ast.unparse(parameter.annotation) == "Memory":
                self.bound[name] = ANY_MEMORY
            elif argument is None:
                assert kind is not None
                self.variables[name] = Variable(name, kind, self.program.state)
            else:
                struct = argument.subject.struct if argument.kind == Kind.PART else None
                self.variables[name] = Variable(
                    name, argument.kind if kind is None else kind, struct
                )
                given[name] = argument
        return given

    def _argument(self, parameter: Variable, given: Node | None) -> Node:
        """A flag or a count that is always 0, or always 1, becomes that constant.

        A function of numbers alone, such as `minimum`, would then belie its name.
        """
        key, program = (self.key, parameter.name), self.program
        has_memory = any(each.kind > Kind.REAL for each in self.variables.values())
        if has_memory and given is not None and given.value in (0, 1):
            constant = converted(arithmetic.by_itself(given), parameter.kind)
            if program.arguments.setdefault(key, constant) == constant:
                return local(parameter) if key in program.changing else constant
        program.changing.add(key)
        return local(parameter)

    @contextlib.contextmanager
    def inner_block(self) -> Iterator[list[Statement]]:
        outer, self.block = self.block, []
        try:
            yield self.block
        finally:
            self.block = outer

    def translate_block(self, body: Sequence[ast.stmt]) -> list[Statement]:
        with self.inner_block() as block:
            self.run(body)
        return block

    def run(self, body: Sequence[ast.stmt]) -> None:
        """Add these to the present block, with their comments."""
        for tree in body:
            if self.block and isinstance(self.block[-1], Return):
                return
            first = len(self.block)
            try:
                if (run := getattr(self, f"run_{type(tree).__name__}", None)) is None:
                    raise not_plain(tree)
                run(tree)
            except Untranslatable as error:
                error.place = error.place or (self.file, tree.lineno)
                raise
            if added := self.block[first:]:
                added[0].above = (*self.source.above(tree.lineno), *added[0].above)
                added[-1].beside = added[-1].beside or self.source.beside(tree.lineno)

    def run_Pass(self, tree: ast.Pass) -> None:
        pass

    def run_Expr(self, tree: ast.Expr) -> None:
        call = tree.value
        if isinstance(call, ast.Call) and self.evaluate(call.func) is memory.store:
            buffer, index, value = map(self.node, call.args)
            self.store(arithmetic.element(buffer, index), value)
        elif isinstance(result := self.evaluate(call), Node) and result.has_effects:
            self.block.append(Assign(None, result))

    def run_Return(self, tree: ast.Return) -> None:
        value = converted(self.node(tree.value), self.result.kind) if tree.value else None
        self.block.append(Return(value))

    def run_AnnAssign(self, tree: ast.AnnAssign) -> None:
        if tree.value:
            self.assign(tree.target, self.evaluate(tree.value))

    def run_AugAssign(self, tree: ast.AugAssign) -> None:
        if type(tree.op) not in OPERATORS:
            raise not_plain(tree)
        old, change = self.evaluate(tree.target), self.evaluate(tree.value)
        self.assign(tree.target, self.operate(OPERATORS[type(tree.op)], old, change))

    def run_Assign(self, tree: ast.Assign) -> None:
        value, targets = self.evaluate(tree.value), tree.targets
        if len(targets) > 1 and isinstance(value, Node) and value.value is None:
            # Compute it once, into the local if there is one.
            names = [each for each in targets if isinstance(each, ast.Name)]
            if names:
                self.assign(names[0], value)
                value, targets = self.evaluate(names[0]), [t for t in targets if t is not names[0]]
            else:
                value = self.temporary("value", value)
        for target in targets:
            self.assign(target, value)

    def temporary(self, name: str, value: Node) -> Node:
        if value.value is not None:
            return value
        variable = local(Variable(name, value.kind))
        self.block.append(Assign(variable, value))
        return variable

    def assign(self, target: ast.expr, value: Any) -> None:
        if isinstance(target, ast.Tuple):
            self._assign_together(target.elts, value)
        elif isinstance(target, ast.Name):
            self.assign_local(target.id, value)
        elif isinstance(target, ast.Attribute):
            owner = self.node(target.value)
            slot = owner.subject.struct.slots[target.attr]
            is_as_it_was = value.value is not None and value.value == self.program.fixed_value(slot)
            if not is_as_it_was and value != self.program.member(owner, slot):
                self.program.changing.add(slot)
                self.store(self.program.member(owner, slot), value)
        else:
            self.store(self.node(target), value)

    def _assign_together(self, targets: Sequence[ast.expr], values: Any) -> None:
        """In turn, unless a value would then see what was assigned before it."""
        if not isinstance(values, tuple) or len(values) != len(targets):
            raise Untranslatable("unpacks what is no tuple of that length")
        values = [self.from_python(value) for value in values]
        for index, value in enumerate(values):
            if isinstance(value, Node) and any(self._reads(value, t) for t in targets[:index]):
                values[index] = self.temporary("old", value)
        for target, value in zip(targets, values, strict=True):
            self.assign(target, value)

    def _reads(self, value: Node, target: ast.expr) -> bool:
        if isinstance(target, ast.Name):
            return any(each.subject is self.variables.get(target.id, self) for each in value.walk())
        return _may_read(list(value.walk()), self.node(target))

    def store(self, target: Node, value: Node) -> None:
        value = converted(value, target.kind)
        if value.op == "?:" and value.operands[2] == target:  # a `where` that mostly keeps it
            self._store_if(value.operands[0], Assign(target, value.operands[1]))
        elif value != target:
            self.block.append(Assign(target, value))

    def _store_if(self, condition: Node, assignment: Assign) -> None:
        match self.block[-1:]:
            case [If(earlier, body, [])] if earlier == condition and condition.op == "local":
                if condition not in stores(body):
                    body.append(assignment)
                    return
        self.block.append(If(condition, [assignment], []))

    def local_kind(self, name: str, value: Node) -> Kind:
        kinds, key = self.program.kinds, (self.key, name)
        kinds[key] = max(kinds.get(key, Kind.BOOL), value.kind)
        return kinds[key]

    def assign_local(self, name: str, value: Any) -> None:
        """One that only ever holds one known value is that value."""
        key, changing = (self.key, name), self.program.changing
        if not isinstance(value, Node):
            self.bound[name] = value
            return
        if value.op == "call" and (result := constant_result(value.subject)):
            self.block.append(Assign(None, value))
            value = result
        if value.value is None or (
            name in self.variables and self.bound[name].value != value.value
        ):
            changing.add(key)
        struct = value.subject.struct if value.kind == Kind.PART else None
        variable = self.variables.setdefault(name, Variable(name, Kind.BOOL, struct))
        variable.kind = max(variable.kind, self.local_kind(name, value))
        if key not in changing and value.op in ("literal", "constant"):
            self.bound[name] = value
        else:
            self.store(local(variable), value)
            self.bound[name] = local(variable, None if key in changing else value.value)

    def run_If(self, tree: ast.If) -> None:
        condition = arithmetic.as_truth(self.node(tree.test))
        if condition.value is not None:
            self.run(tree.body if condition.value else tree.orelse)
        else:
            body, otherwise = self.translate_block(tree.body), self.translate_block(tree.orelse)
            self.block.append(If(condition, body, otherwise))

    def run_For(self, tree: ast.For) -> None:
        over = tree.iter
        if tree.orelse:
            raise not_plain(tree)
        if isinstance(over, ast.Call) and self.evaluate(over.func) is range:
            self._count(tree, [converted(self.node(each), Kind.INT) for each in over.args])
            return
        if not isinstance(items := self.evaluate(over), tuple):
            raise Untranslatable("loops over something other than a range")
        for item in items:
            names = tree.target.elts if isinstance(tree.target, ast.Tuple) else [tree.target]
            values = item if isinstance(tree.target, ast.Tuple) else [item]
            self.bound |= zip(map(ast.unparse, names), map(self.from_python, values), strict=True)
            self.run(tree.body)

    def _count(self, tree: ast.For, bounds: Sequence[Node]) -> None:
        """A loop that runs once, as over the microphones of a single plant, is only its body."""
        start, stop = bounds[:2] if len(bounds) > 1 else (literal(0), bounds[0])
        step, name = bounds[2].value if len(bounds) > 2 else 1, ast.unparse(tree.target)
        if not step:
            raise Untranslatable("has a range whose step is not a constant")
        turns = arithmetic.known(
            lambda first, last: len(range(first, last, int(step))), start, stop
        )
        if turns == 0:
            return
        if name in self.variables:
            raise Untranslatable(f"counts with {name}, which also serves for something else")
        if turns == 1 or (step == 1 and stop == arithmetic.binary("+", start, literal(1))):
            self.bound[name] = start
            self.run(tree.body)
        else:
            if any(each.op == "call" for each in stop.walk()):
                stop = self.temporary("stop", stop)
            self.bound[name] = self.counter(name, start, stop, int(step))
            counter = self.bound[name].subject
            self.block.append(For(counter, start, stop, int(step), self.translate_block(tree.body)))
        if name in self.variables:
            raise Untranslatable(f"counts with {name}, which the loop also assigns to")
        del self.bound[name]

    def counter(self, name: str, start: Node, stop: Node, step: int) -> Node:
        return local(Variable(name, Kind.INT))


def _may_read(expressions: Sequence[Node], target: Node) -> bool:
    """Any element may be another by a second name."""
    for node in expressions:
        if node.op == target.op and node.subject is target.subject:
            return True
        if node.op == "call" and _may_read(list(nodes(node.subject.body)), target):
            return True
    return False
