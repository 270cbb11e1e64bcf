"""Write functions as C."""

import inspect
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from anc_stream.kernels.c import spelling
from anc_stream.kernels.c.naming import variables_of
from anc_stream.kernels.front import arithmetic
from anc_stream.kernels.front.tree import (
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
    nodes,
    stores,
)

_LEVELS = (
    "?:",
    "||",
    "&&",
    "& |",
    "== !=",
    "< <= > >=",
    "<< >>",
    "+ - offset",
    "* / %",
    "! negate cast",
)
_PRECEDENCE = {op: level for level, ops in enumerate(_LEVELS) for op in ops.split()}
_TIGHTEST = len(_LEVELS)
_INDENT = "    "

_Declarations: TypeAlias = dict[int, bool]  # as `_places` finds them


def is_tap_loop(loop: For) -> bool:
    """Return whether it is straight arithmetic on arrays, over enough turns that unrolling pays."""
    turns = arithmetic.known(lambda start, stop: abs(stop - start), loop.start, loop.stop)
    is_straight = all(isinstance(each, Assign) for each in loop.body)
    has_calls = any(n.op in ("call", "math") and n.subject != "fabs" for n in nodes(loop.body))
    return is_straight and not has_calls and (turns is None or turns >= 16)


def _places(block: Sequence[Statement], variable: Local) -> dict[int, bool] | None:
    """Find the assignments that can declare a variable, in the innermost blocks that will do.

    Returns whether each is the only one, by its id, or None if a value may come into the block.
    """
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


@dataclass(frozen=True)
class Printer:
    names: Mapping[Any, str]
    writing: set[Local]  # the pointers that cannot be const
    prefix: str
    is_float: bool

    def type_name(self, sort: Sort) -> str:
        plain = {Sort.BOOL: "int", Sort.INT: "int32_t", Sort.NOTHING: "void"}
        return plain.get(sort, f"{self.prefix}_real")

    def declaration(self, variable: Local, name: str, is_constant: bool = False) -> str:
        kind = self.type_name(
            variable.type.element if variable.sort == Sort.BUFFER else variable.sort
        )
        if variable.length:
            return f"{kind} {name}[{self.expression(variable.length)}]"
        if variable.sort not in (Sort.BUFFER, Sort.PART):
            return f"{'const ' * is_constant}{kind} {name}"
        if variable.sort == Sort.PART:
            kind = f"{self.prefix}_{variable.type.record.name}"
        return f"{'const ' * (variable not in self.writing)}{kind} *{name}"

    def prototype(self, function: Function) -> str:
        parameters = [self.declaration(each, self.names[each]) for each in function.parameters]
        start = self.declaration(function.result, self.names[function])
        return f"{'static ' * (not function.is_public)}{start}({', '.join(parameters) or 'void'})"

    def function(self, function: Function, body: Sequence[str] | None = None) -> list[str]:
        """Write a function, with this `body` if it is opaque. A public one gets no comment here."""
        if body is None:
            read = {node.subject for node in nodes(function.body)}
            unused = (self.names[each] for each in function.parameters if each not in read)
            body, declared = [f"{_INDENT}(void){name};" for name in unused], dict[int, bool]()
            for variable in variables_of(function)[len(function.parameters) :]:
                if places := not variable.length and _places(function.body, variable):
                    declared |= places
                else:
                    start = self.declaration(variable, self.names[variable])
                    body.append(f"{_INDENT}{start} = {'{0}' if variable.length else '0'};")
            body += self._block(function.body, declared, _INDENT)
        text = "" if function.is_public else inspect.getdoc(function.python) or ""
        if function.result.sort == Sort.NOTHING:
            text = re.sub(r"\s*Returns [^.]*\.", "", text)
        summary = spelling.comment(text)
        return [*summary, *spelling.wrapped(self.prototype(function), ""), "{", *body, "}"]

    def _block(self, block: Sequence[Statement], declared: _Declarations, indent: str) -> list[str]:
        lines = []
        for statement in block:
            lines += spelling.comment(" ".join(statement.above), indent)
            own = self._statement(statement, declared, indent)
            lines += spelling.with_remark(own, statement.beside)
        return lines

    def _statement(self, statement: Statement, declared: _Declarations, indent: str) -> list[str]:
        if isinstance(statement, If):
            return [*self._branches(statement, declared, indent, "if"), f"{indent}}}"]
        if isinstance(statement, For):
            name, step = self.names[statement.counter], statement.step
            start, goes_on = map(self.expression, (statement.start, arithmetic.goes_on(statement)))
            moves: dict[Any, str] = {1: f"{name}++", -1: f"{name}--"}
            move = moves.get(step.value, f"{name} += {self.expression(step)}")
            head = f"for (int32_t {name} = {start}; {goes_on}; {move}) {{"
            return [
                *[f"{indent}UNROLL"] * is_tap_loop(statement),
                *spelling.wrapped(head, indent),
                *self._block(statement.body, declared, indent + _INDENT),
                f"{indent}}}",
            ]
        if isinstance(statement, While):
            test, stay = (
                statement.condition,
                self._block(statement.body, declared, indent + _INDENT),
            )
            if statement.before:
                leave = f"if ({self.expression(arithmetic.logical_not(test))}) break;"
                before = self._block(statement.before, declared, indent + _INDENT)
                stay = [*before, *spelling.wrapped(leave, indent + _INDENT), *stay]
            head = "for (;;) {" if statement.before else f"while ({self.expression(test)}) {{"
            return [*spelling.wrapped(head, indent), *stay, f"{indent}}}"]
        if isinstance(statement, Return):
            value = statement.value
            return spelling.wrapped(
                f"return {self.expression(value)};" if value else "return;", indent
            )
        assert isinstance(statement, Assign)
        return spelling.wrapped(self._assignment(statement, declared), indent)

    def _branches(
        self, choice: If, declared: _Declarations, indent: str, opening: str
    ) -> list[str]:
        condition, body, otherwise = choice.condition, choice.body, choice.otherwise
        if not body:
            condition, body, otherwise = arithmetic.logical_not(condition), otherwise, []
        lines = spelling.wrapped(f"{opening} ({self.expression(condition)}) {{", indent)
        lines += self._block(body, declared, indent + _INDENT)
        match otherwise:
            case [If(above=()) as next_choice]:
                branches = self._branches(next_choice, declared, indent, "} else if")
                remark = spelling.comment(next_choice.beside, indent + _INDENT)
                opened = 1 + next(i for i, line in enumerate(branches) if line.endswith("{"))
                lines += [*branches[:opened], *remark, *branches[opened:]]
            case [_, *_]:
                lines += [
                    f"{indent}}} else {{",
                    *self._block(otherwise, declared, indent + _INDENT),
                ]
        return lines

    def _assignment(self, statement: Assign, declared: _Declarations) -> str:
        target, value = statement.target, statement.value
        if target is None:
            return f"{self.expression(value)};"
        if id(statement) in declared:
            variable, is_constant = target.subject, declared[id(statement)]
            start = self.declaration(variable, self.names[variable], is_constant)
            return f"{start} = {self.expression(value)};"
        if value.op in ("+", "-", "*", "/") and value.operands[0] == target:
            return f"{self.expression(target)} {value.op}= {self.expression(value.operands[1])};"
        return f"{self.expression(target)} = {self.expression(value)};"

    def expression(self, node: Node) -> str:
        operands = node.operands
        match node.op:
            case "literal":
                assert node.value is not None
                return spelling.number(node.value, self.is_float)
            case "constant" | "local" | "table":
                return self.names[node.subject]
            case "member":
                return f"{'&' * (node.sort == Sort.PART)}{self._member(node)}"
            case "element":
                return f"{self._operand(operands[0], None)}[{self.expression(operands[1])}]"
            case "offset":
                # The index is summed first, since a pointer must not pass outside its array.
                return f"{self._operand(operands[0], '+')} + {self._operand(operands[1], '*')}"
            case "call" | "math":
                name = self.names.get(node.subject) or node.subject + "f" * self.is_float
                return f"{name}({', '.join(map(self.expression, operands))})"
            case "cast":
                return f"({self.type_name(node.sort)}){self._operand(operands[0], None)}"
            case "!" | "negate":
                return f"{'!' if node.op == '!' else '-'}{self._operand(operands[0], None)}"
            case "?:":
                return "{} ? {} : {}".format(*(self._operand(each, "||") for each in operands))
        return self._binary(node.op, *operands)

    def _binary(self, op: str, left: Node, right: Node) -> str:
        """Write an operation with the brackets that C needs, and those that compilers ask for."""
        if op in ("&", "|", "<<", ">>"):
            return f"{self._operand(left, None)} {op} {self._operand(right, None)}"
        if op in arithmetic.COMPARISONS:
            sides = (None if each.sort == Sort.BOOL else "+" for each in (left, right))
            return f" {op} ".join(map(self._operand, (left, right), sides))
        if op in ("||", "&&"):
            sides = (op if each.op == op else "==" for each in (left, right))
            return f" {op} ".join(map(self._operand, (left, right), sides))
        tighter = "*" if op in "+-" else "negate"
        return f"{self._operand(left, op)} {op} {self._operand(right, tighter)}"

    def _member(self, node: Node) -> str:
        owner = node.operands[0]
        if owner.op == "member":
            return f"{self._member(owner)}.{node.subject.name}"
        return f"{self.expression(owner)}->{node.subject.name}"

    def _operand(self, node: Node, loosest: str | None) -> str:
        """Bracket a node that binds less than that operator, or with None any operation."""
        text = self.expression(node)
        own = _PRECEDENCE.get("negate" if text.startswith("-") and not node.operands else node.op)
        needed = _PRECEDENCE[loosest] if loosest else _TIGHTEST
        return f"({text})" if own is not None and own < needed else text
