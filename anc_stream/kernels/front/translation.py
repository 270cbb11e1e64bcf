"""Translate functions, statement by statement.

A name has a `Local` for each type that it takes, so its type may change as it may in Python. Where
ways meet, it gets the type that holds all of its values.
"""

from __future__ import annotations

import ast
import contextlib
import functools
import linecache
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from anc_stream.kernels.front import arithmetic, primitives
from anc_stream.kernels.front.arithmetic import any_of, common_type, converted, literal, widened
from anc_stream.kernels.front.expressions import Expressions, not_plain, operator_of
from anc_stream.kernels.front.tree import (
    ANYTHING,
    INT,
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
    TranslationError,
    Type,
    While,
    disturbs,
    local,
    nodes,
    outside,
    places_read,
    places_written,
)
from anc_stream.kernels.layout import CHANGING

Names: TypeAlias = dict[str, Any]

# An annotation widens a number to that sort, and never narrows it.
DECLARED_SORTS = {
    "bool": Sort.BOOL,
    **dict.fromkeys(("int", "Count"), Sort.INT),
    **dict.fromkeys(("float", "Value", "Pack"), Sort.REAL),
}


@functools.lru_cache(maxsize=256)
def _definitions(text: str) -> dict[tuple[str, int], ast.FunctionDef]:
    """Return the functions by name and first line, which is that of any decorator."""
    found = (node for node in ast.walk(ast.parse(text)) if isinstance(node, ast.FunctionDef))
    return {(n.name, min([n.lineno, *(x.lineno for x in n.decorator_list)])): n for n in found}


@functools.lru_cache(maxsize=1024)
def definition_of(function: Any) -> ast.FunctionDef:
    code = function.__code__
    found = _definitions("".join(linecache.getlines(code.co_filename)))
    if (code.co_name, code.co_firstlineno) not in found:
        raise TranslationError(
            f"needs {code.co_name}, whose source is not at line {code.co_firstlineno} of "
            f"{code.co_filename}. If that has changed since it was imported, start Python again"
        )
    return found[code.co_name, code.co_firstlineno]


def annotation_of(tree: ast.expr | None) -> str:
    return tree.id if isinstance(tree, ast.Name) else ""


def assigned_names(body: Sequence[ast.AST]) -> set[str]:
    every = (node for statement in body for node in ast.walk(statement))
    return {n.id for n in every if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}


@dataclass(frozen=True)
class _AnyMemory:
    """A parameter that is annotated `Memory` shows only these, so one function serves all parts."""

    lanes: int
    span: int


@dataclass(frozen=True)
class _Items:
    """A name that holds a tuple holds this, and its items have names of their own."""

    names: tuple[str, ...]


def _spread(name: str, value: Any) -> Names:
    """Give a value that name, and each item of a tuple one of its own."""
    if type(value) is not tuple:
        return {name: value}
    items = {f"{name}#{index}": item for index, item in enumerate(value)}
    inner = (pair for each in items.items() for pair in _spread(*each).items())
    return {**dict(inner), name: _Items(tuple(items))}


class Program:
    """A `Program` holds translated functions. A back end's subclass says where things are kept."""

    def __init__(self, width: int) -> None:
        """Make one for packs of `width` numbers."""
        self.width, self.primitives = width, primitives.primitives(width)
        self.functions: dict[Hashable, Function] = {}  # callees first
        self._callers: list[Any] = []

    def member(self, owner: Node, name: str) -> Any:
        """Return a part's field, as it is read."""
        raise NotImplementedError

    def place(self, owner: Node, name: str, value: Node) -> Node | None:
        """Return the field that is to get this value, or None if it is sure to have it."""
        place: Node = self.member(owner, name)
        return place

    def module_constant(self, names: Mapping[str, Any], name: str) -> Any:
        return names[name]

    def signature(self, argument: Node) -> Hashable:
        """Return what two arguments must share, if one translation is to serve for both."""
        return argument.type, repr(argument.value)

    def parameter(self, key: Hashable, variable: Local, arguments: Names) -> Node:
        """Return a parameter as its function sees it. It is asked anew for each call."""
        value = arguments[variable.name].value
        return local(variable) if value is None else literal(value, variable.type)

    def is_piece(self, function: Any) -> bool:
        return hasattr(function, "is_piece") or function in primitives.PIECES

    def is_opaque(self, function: Any) -> bool:
        """Return whether the back end supplies the function's body."""
        raise NotImplementedError

    def may_call(self, function: Any) -> bool:
        return self.is_piece(function) or self.is_opaque(function)

    def may_set_constants(self, function: Any) -> bool:
        return False

    def comment(self, added: Sequence[Statement], file: str, line: int) -> None:
        """Attach that line's comments to the statements that it has become."""

    def translation(self, function: Any) -> Translation:
        return Translation(self, function)

    def translate(self, function: Any, arguments: Sequence[Any]) -> tuple[Function, list[Node]]:
        """Return the function for these arguments, and the operands with which to call it."""
        declared = definition_of(function).args.args
        if len(arguments) != len(declared):
            raise TranslationError(f"calls {function.__name__}, which takes {len(declared)} values")
        if function in self._callers:
            raise TranslationError("calls a function from within itself")
        given: Names = {}
        for each, argument in zip(declared, arguments, strict=True):
            if (annotation := annotation_of(each.annotation)) == "Memory":
                lanes = primitives.lanes_of(argument)
                argument = _AnyMemory(lanes, self.width // lanes)
            elif isinstance(argument, Node):
                argument = widened(argument, DECLARED_SORTS.get(annotation, Sort.BOOL))
            given |= _spread(each.arg, argument)
        operands = {name: each for name, each in given.items() if isinstance(each, Node)}
        key = (function, *(self.signature(x) if n in operands else x for n, x in given.items()))
        parameters = [Local(name, each.type) for name, each in operands.items()]
        seen = {each.name: self.parameter(key, each, operands) for each in parameters}
        if key not in self.functions:
            self._callers.append(function)
            try:
                translation = self.translation(function)
                self.functions[key] = translation.translate(parameters, given | seen)
            finally:
                self._callers.pop()
        return self.functions[key], list(operands.values())

    def call(self, function: Any, arguments: Sequence[Any], block: list[Statement]) -> Any:
        """Return a call's result. If it changes anything, it is made at the end of the block."""
        if not self.may_call(function):
            raise TranslationError(f"calls {function.__name__}, which is not a piece")
        callee, operands = self.translate(function, arguments)
        outputs = [local(Local(each.name, each.type, literal(1))) for each in callee.outputs]
        call = Node("call", callee.result.type, (*operands, *outputs), callee)
        returned = callee.returned
        if returned is None or returned.value is not None:
            block += [Assign(None, call)] * bool(callee.writes)
            return tuple(arithmetic.element(each, literal(0)) for each in outputs) or returned
        if callee.writes:
            block.append(Assign(result := local(Local(f"{callee.name}_result", call.type)), call))
            return any_of(result, [returned])
        match callee.body:
            case [Return(Node(op="local", subject=variable))]:
                return operands[callee.parameters.index(variable)]
        return any_of(call, [returned])


class Translation(Expressions):
    """It translates one function. Methods that take statements return whether the way goes on."""

    def __init__(self, program: Program, function: Any) -> None:
        super().__init__(program, function.__globals__)
        self.program, self.python, self.definition = program, function, definition_of(function)
        self.file, self.own_names = function.__code__.co_filename, function.__code__.co_varnames
        cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
        for name, cell in cells:
            with contextlib.suppress(ValueError):  # an empty cell has no value
                self.bound[name] = self.from_python(cell.cell_contents)
        # Unless a name is never assigned, the one for the type of its value holds that value.
        self._variables: dict[tuple[str, Type], Local] = {}
        self._returns: list[tuple[list[Statement], Any, int]] = []  # block, value and line

    def translate(self, parameters: list[Local], given: Names) -> Function:
        function, body = Function(self.python, parameters, body=self.block), self.definition.body
        declared = DECLARED_SORTS.get(annotation_of(self.definition.returns))
        if self.program.is_opaque(self.python):
            function.is_opaque, function.writes = True, {ANYTHING}
            if declared is not None:
                function.result.type = Type(declared)
                function.returned = local(function.result)
            return function
        self.bound |= given
        self._variables = {(each.name, each.type): each for each in parameters}
        if self.run_body(body):
            self._return(None, body[-1].lineno)
        self._type_results(function, declared or Sort.BOOL)
        function.reads = outside(places_read(nodes(function.body)))
        function.writes = outside(places_written(function.body))
        return function

    def run_body(self, body: Sequence[ast.stmt]) -> bool:
        return self.run(body)

    def _return(self, value: Any, line: int) -> None:
        self.block.append(Return(None))
        self._returns.append((self.block, value, line))

    def _type_results(self, function: Function, least: Sort) -> None:
        """Give every return one type. A tuple goes out through arrays of one item each."""
        rows = [x if isinstance(x, tuple) else (x,) * (x is not None) for _, x, _ in self._returns]
        columns: list[list[Node]] = [[] for _ in rows[0]] if rows else []
        is_tuple = any(isinstance(value, tuple) for _, value, _ in self._returns)
        for row, (_, _, line) in zip(rows, self._returns, strict=True):
            with self.at_line(line):
                if len(row) != len(columns):
                    raise TranslationError("returns more or fewer values than another line")
                for column, value in zip(columns, row, strict=True):
                    is_plain = isinstance(value, Node) and not is_tuple
                    column.append(value if is_plain else arithmetic.one_number(value))
                types = [common_type([x.type for x in each], least) for each in columns]
        if is_tuple:
            arrays = (Type(Sort.BUFFER, each.width, each.lanes, each.sort) for each in types)
            function.outputs = [Local("item", each) for each in arrays]
            function.parameters += function.outputs
        elif columns:
            function.result.type = types[0]
            function.returned = any_of(local(function.result), columns[0])
            if function.returned.value is not None:
                function.returned = arithmetic.by_itself(converted(columns[0][0], types[0]))
        for row, (block, _, _) in zip(rows, self._returns, strict=True):
            values = [converted(*pair) for pair in zip(row, types, strict=True)]
            places = (arithmetic.element(local(each), literal(0)) for each in function.outputs)
            block[-1:-1] = map(Assign, places, values)
            if function.result.type != NOTHING:
                block[-1] = Return(values[0], above=block[-1].above, beside=block[-1].beside)

    @contextlib.contextmanager
    def at_line(self, line: int) -> Any:
        try:
            try:
                yield
            except (TypeError, AttributeError, ValueError, LookupError) as error:
                if isinstance(error, TranslationError):
                    raise
                raise TranslationError(f"cannot be compiled: {error}") from error
        except TranslationError as error:
            error.place = error.place or (self.file, line)
            raise

    def run(self, body: Sequence[ast.stmt]) -> bool:
        """Add these statements to the present block."""
        for tree in body:
            first = len(self.block)
            with self.at_line(tree.lineno):
                goes_on = self.run_statement(tree)
            self.program.comment(self.block[first:], self.file, tree.lineno)
            if not goes_on:
                return False
        return True

    def run_statement(self, tree: ast.stmt) -> bool:
        match tree:
            case ast.Assign(targets, value):
                self._assign_all(targets, self.evaluate(value))
            case ast.AnnAssign(target, _, value):
                if value:
                    self._assign_each([target], [self.evaluate(value)])
            case ast.AugAssign(target, op, value):
                parts = self._parts_of(target)
                old, since, change = (
                    self._read(target, parts),
                    len(self.block),
                    self.evaluate(value),
                )
                old, parts = self.kept((old, parts), since)
                self._write(target, parts, self.augment(operator_of(op, tree), old, change))
            case ast.If(test, body, otherwise):
                return self._branch(self.truth(test), body, otherwise)
            case ast.While(test, body, []):
                return self._while(test, body)
            case ast.For(target, ast.Call(over, ends, []), body, []) if self._is_range(over):
                return self._count(target, self.in_order(ends), body)
            case ast.For(target, over, body, []):
                if not isinstance(items := self.evaluate(over), tuple):
                    raise TranslationError("loops over something other than a range or a tuple")
                since = len(self.block)
                for item in items:
                    self._assign_each([target], [self.kept(item, since)])
                    if not self.run(body):
                        return False
            case ast.Return(value):
                self._return(self.evaluate(value), tree.lineno)
                return False
            case ast.Expr(value):
                self.evaluate(value)
            case ast.Pass():
                pass
            case _:
                raise not_plain(tree)
        return True

    def _is_range(self, tree: ast.expr) -> bool:
        return isinstance(tree, ast.Name) and self.evaluate(tree) is range

    # Assignments

    def _assign_all(self, targets: list[ast.expr], value: Any) -> None:
        """Assign one value to every target. It is computed once, into a name if there is one."""
        if len(targets) > 1 and isinstance(value, Node) and value.value is None:
            used = [x.id for each in targets for x in ast.walk(each) if isinstance(x, ast.Name)]
            names = (x for x in targets if isinstance(x, ast.Name) and used.count(x.id) == 1)
            if name := next(names, None):
                self.assign_local(name.id, value)
                value, targets = self.bound[name.id], [x for x in targets if x is not name]
            else:
                value = self.temporary("value", value)
        self._assign_each(targets, [value] * len(targets))

    def _assign_each(self, targets: Sequence[ast.expr], values: Sequence[Any]) -> None:
        """Assign in turn. No value sees what is assigned before it."""
        since = len(self.block)
        for target, value in zip(targets, values, strict=True):
            parts = self._parts_of(target)
            value = self.kept(self.from_python(value), since)
            if not isinstance(target, ast.Tuple):
                self._write(target, parts, value)
            elif isinstance(value, tuple) and len(value) == len(target.elts):
                self._assign_each(target.elts, value)
            else:
                raise TranslationError("unpacks what is no tuple of that length")

    def _parts_of(self, target: ast.expr) -> list[Any]:
        """Evaluate what a target's place depends on: its owner, and any index."""
        if isinstance(target, ast.Subscript):
            return self.in_order([target.value, target.slice])
        return [self.evaluate(target.value)] if isinstance(target, ast.Attribute) else []

    def _read(self, target: ast.expr, parts: list[Any]) -> Any:
        if isinstance(target, ast.Attribute):
            return self.attribute(parts[0], target.attr)
        return self.subscript(*parts) if parts else self.evaluate(target)

    def _write(self, target: ast.expr, parts: list[Any], value: Any) -> None:
        match target, *parts:
            case [ast.Name(name)]:
                self.assign_local(name, value)
            case [ast.Subscript(), owner, index]:
                self.assign_item(owner, index, value)
            case [ast.Attribute(_, name), Node(sort=Sort.PART) as owner]:
                kind, _ = owner.type.record.fields.get(name, ("", 0))
                may_change = DECLARED_SORTS if self.program.may_set_constants(self.python) else ()
                if kind not in (*CHANGING, *may_change):
                    raise TranslationError(f"assigns to {name}, which is no Value or Count")
                if place := self.program.place(owner, name, arithmetic.one_number(value)):
                    self.store(place, value)
            case _:
                raise not_plain(target)

    def augment(self, op: str, old: Any, change: Any) -> Any:
        """Return what `old op= change` assigns."""
        return self.operate(op, old, change)

    def assign_item(self, owner: Any, index: Any, value: Any) -> None:
        place = self.subscript(owner, index)
        if not isinstance(owner, Node) or place.sort > Sort.REAL:
            raise TranslationError("assigns to something other than one element of an array")
        self.store(place, value)

    def _variable(self, name: str, of: Type) -> Node:
        return local(self._variables.setdefault((name, of), Local(name, of)))

    def look_up(self, name: str) -> Any:
        value = super().look_up(name)
        return tuple(map(self.look_up, value.names)) if isinstance(value, _Items) else value

    def assign_local(self, name: str, value: Any) -> None:
        if isinstance(value, Node):
            self.store(variable := self._variable(name, value.type), value)
            is_plain = value.op in ("literal", "constant")
            self.bound[name] = value if is_plain else any_of(variable, [value])
        elif type(value) is tuple:
            items = _spread(name, value)[name]
            self._assign_each([ast.Name(each) for each in items.names], value)
            self.bound[name] = items
        else:
            self.bound[name] = value

    # Branches and loops

    def _branch(self, condition: Node, *bodies: Sequence[ast.stmt]) -> bool:
        if condition.value is not None:
            return self.run(bodies[not condition.value])
        before, blocks, ways = self.bound, [], []
        for body in bodies:
            self.bound = dict(before)
            with self.inner_block() as block:
                if self.run(body):
                    ways.append((block, self.bound))
            blocks.append(block)
        self.block.append(If(condition, *blocks))
        self.bound = {}
        for name, first in ways[0][1].items() if ways else ():
            values = [names[name] for _, names in ways if name in names]
            if len(values) == len(ways) and all(each is first for each in values):
                self.bound[name] = first
            elif len(values) == len(ways) and (value := self.joined(name, values)) is not None:
                for block, names in ways if isinstance(value, Node) else ():
                    self._widen(block, names, {name: value.type})
                self.bound[name] = value
        return bool(ways)

    def joined(self, name: str, values: Sequence[Any]) -> Any:
        """Return what a name holds where ways with these values meet, or None if it is lost."""
        if not all(isinstance(each, Node) for each in values):
            return values[0] if all(each == values[0] for each in values) else None
        try:
            return any_of(self._variable(name, common_type([x.type for x in values])), values)
        except TranslationError:
            return None

    def _widen(self, block: list[Statement], names: Names, types: Mapping[str, Type]) -> None:
        """End the block by moving these names' values into their variables of these types."""
        for name, wanted in types.items():
            if names[name].type != wanted:
                block.append(Assign(self._variable(name, wanted), converted(names[name], wanted)))

    def carried(self, name: str, value: Any) -> Any:
        """Return what a name holds at the start of any turn of a loop that assigns to it."""
        if isinstance(value, Node):
            return self._variable(name, value.type)
        return value if isinstance(value, _Items) else None

    def _repeat(
        self, changing: set[str], turn: Callable[[], bool]
    ) -> tuple[list[Statement], Names]:
        """Translate a turn until the types at its end are those at its start.

        Returns its statements, and the names at its end if it has one.
        """
        before = self.bound
        steady = {
            name: value for name, value in before.items() if name.split("#")[0] not in changing
        }
        wanted = {name: self.carried(name, x) for name, x in before.items() if name not in steady}
        while True:
            head = {name: value for name, value in wanted.items() if value is not None}
            self.bound = steady | head
            with self.inner_block() as block:
                last = self.bound if turn() else {}
            ends = {n: self.joined(n, [x, last[n]]) if n in last else None for n, x in head.items()}
            wanted = {n: None if x is None else self.carried(n, x) for n, x in ends.items()}
            if not last or wanted == head:
                break
        types = {name: value.type for name, value in head.items() if isinstance(value, Node)}
        self._widen(self.block, before, types)
        self._widen(block, last, types if last else {})
        self.bound = steady | (wanted if last else head)
        return block, last

    def _while(self, test: ast.expr, body: Sequence[ast.stmt]) -> bool:
        loop = While([], literal(False), [])

        def turn() -> bool:
            with self.inner_block() as loop.before:
                loop.condition = self.truth(test)
            return loop.condition.value is not False and self.run(body)

        loop.body, _ = self._repeat(assigned_names(body), turn)
        self.block.append(loop)
        return not loop.condition.value

    def _count(self, target: ast.expr, ends: list[Any], body: Sequence[ast.stmt]) -> bool:
        """Translate a loop over a range. One that is known to run once is only its body."""
        if not isinstance(target, ast.Name) or not 1 <= len(ends) <= 3:
            raise TranslationError("has a loop that is not `for name in range(...)`")
        ends = [converted(arithmetic.one_number(each), INT) for each in ends]
        start, stop, step = (*[literal(0)] * (len(ends) == 1), *ends, literal(1))[:3]
        if step.value == 0:
            raise TranslationError("has a range whose step is 0")
        turns = arithmetic.known(lambda *each: len(range(*each)), start, stop, step)
        if step.value == 1 and stop == arithmetic.binary("+", start, literal(1)):
            turns = 1
        name, changing, goes_on = target.id, assigned_names(body), True
        if turns == 1:
            self.assign_local(name, start)
            goes_on = self.run(body)
        elif turns != 0:
            counter, since = self.counter(name, start, stop, step), len(self.block)

            def turn() -> bool:
                self.bound[name] = counter
                if name in changing:
                    self.assign_local(name, counter)
                return self.run(body)

            self.bound = {other: value for other, value in self.bound.items() if other != name}
            block, last = self._repeat({name, *changing}, turn)
            start, stop, step = self.kept((start, stop, step), since)
            stop, step = (
                self.temporary(called, each)
                if disturbs(block, each) or any(x.op in ("call", "math") for x in each.walk())
                else each
                for called, each in (("stop", stop), ("step", step))
            )
            self.block.append(For(counter.subject, start, stop, step, block))
            self.bound = last | self.bound if turns else self.bound
        self.bound.pop(name, None)
        return goes_on

    def counter(self, name: str, start: Node, stop: Node, step: Node) -> Node:
        (low, high), (least, most) = start.bounds, stop.bounds
        low = low if step.bounds[0] >= 0 else min(low, least + 1)
        high = most - 1 if step.bounds[0] >= 0 else max(high, most - 1)
        return replace(local(Local(name, INT)), limits=(low, high))
