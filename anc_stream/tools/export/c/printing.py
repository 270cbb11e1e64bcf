"""Write functions as C."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from anc_stream.tools.export.c import arithmetic, spelling
from anc_stream.tools.export.c.scopes import Declarations, declarations
from anc_stream.tools.export.c.tree import (
    Assign,
    For,
    Function,
    If,
    Kind,
    Node,
    Return,
    Statement,
    Variable,
    nodes,
)

_LEVELS = ("?:", "||", "&&", "&", "== !=", "< <= > >=", "+ - offset", "* / %", "! negate cast")
_PRECEDENCE = {op: level for level, ops in enumerate(_LEVELS) for op in ops.split()}
_TIGHTEST = len(_LEVELS)
_INDENT = "    "


def is_tap_loop(loop: For) -> bool:
    """Straight arithmetic on arrays, over enough turns that unrolling pays."""
    turns = arithmetic.known(lambda start, stop: abs(stop - start), loop.start, loop.stop)
    is_straight = all(isinstance(each, Assign) for each in loop.body)
    has_calls = any(n.op in ("call", "math") and n.subject != "fabs" for n in nodes(loop.body))
    return is_straight and not has_calls and (turns is None or turns >= 16)


@dataclass(frozen=True)
class Printer:
    names: Mapping[Any, str]
    writing: set[Variable]  # the pointers that cannot be const
    prefix: str
    is_float: bool

    def type_name(self, kind: Kind) -> str:
        plain = {Kind.BOOL: "int", Kind.INT: "int32_t", Kind.NOTHING: "void"}
        return plain.get(kind, f"{self.prefix}_real")

    def declaration(self, variable: Variable, name: str, is_constant: bool = False) -> str:
        kind = self.type_name(variable.kind)
        if variable.length:
            return f"{kind} {name}[{self.expression(variable.length)}]"
        if variable.kind not in (Kind.BUFFER, Kind.PART):
            return f"{'const ' * is_constant}{kind} {name}"
        if variable.kind == Kind.PART and variable.struct:
            kind = f"{self.prefix}_{variable.struct.name}"
        return f"{'const ' * (variable not in self.writing)}{kind} *{name}"

    def prototype(self, function: Function) -> str:
        parameters = [self.declaration(each, self.names[each]) for each in function.parameters]
        start = self.declaration(function.result, self.names[function])
        return f"{'static ' * (not function.is_public)}{start}({', '.join(parameters) or 'void'})"

    def function(self, function: Function, body: Sequence[str] | None = None) -> list[str]:
        """A public one has its comment in the header."""
        if body is None:
            declared, read = declarations(function), {n.subject for n in nodes(function.body)}
            unused = (self.names[each] for each in function.parameters if each not in read)
            body = [f"{_INDENT}(void){name};" for name in unused]
            for variable in declared.at_top:
                start = "{0}" if variable.length else "0"
                body += [f"{_INDENT}{self.declaration(variable, self.names[variable])} = {start};"]
            body += self._block(function.body, declared, _INDENT)
        summary = [] if function.is_public else spelling.comment(function.summary)
        return [*summary, *spelling.wrapped(self.prototype(function), ""), "{", *body, "}"]

    def _block(self, block: Sequence[Statement], declared: Declarations, indent: str) -> list[str]:
        lines = []
        for statement in block:
            lines += spelling.comment(" ".join(statement.above), indent)
            own = self._statement(statement, declared, indent)
            lines += spelling.with_remark(own, statement.beside)
        return lines

    def _statement(self, statement: Statement, declared: Declarations, indent: str) -> list[str]:
        if isinstance(statement, If):
            return [*self._branches(statement, declared, indent, "if"), f"{indent}}}"]
        if isinstance(statement, For):
            name, step = self.names[statement.counter], statement.step
            start, stop = self.expression(statement.start), self._operand(statement.stop, "+")
            move = {1: f"{name}++", -1: f"{name}--"}.get(step, f"{name} += {step}")
            head = f"for (int32_t {name} = {start}; {name} {'><'[step > 0]} {stop}; {move}) {{"
            return [
                *[f"{indent}UNROLL"] * is_tap_loop(statement),
                *spelling.wrapped(head, indent),
                *self._block(statement.body, declared, indent + _INDENT),
                f"{indent}}}",
            ]
        if isinstance(statement, Return):
            value = statement.value
            return spelling.wrapped(
                f"return {self.expression(value)};" if value else "return;", indent
            )
        assert isinstance(statement, Assign)
        return spelling.wrapped(self._assignment(statement, declared), indent)

    def _branches(self, choice: If, declared: Declarations, indent: str, opening: str) -> list[str]:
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

    def _assignment(self, statement: Assign, declared: Declarations) -> str:
        target, value = statement.target, statement.value
        if target is None:
            text = self.expression(value)
            return f"{text};" if value.op == "call" else f"(void)({text});"
        if id(statement) in declared.with_value:
            variable, is_constant = target.subject, declared.with_value[id(statement)]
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
                return f"{'&' * (node.kind == Kind.PART)}{self._member(node)}"
            case "element":
                return f"{self._operand(operands[0], None)}[{self.expression(operands[1])}]"
            case "offset":
                return self._offset(*operands)
            case "call" | "math":
                name = self.names.get(node.subject) or node.subject + "f" * self.is_float
                return f"{name}({', '.join(map(self.expression, operands))})"
            case "cast":
                return f"({self.type_name(node.kind)}){self._operand(operands[0], None)}"
            case "!" | "negate":
                return f"{'!' if node.op == '!' else '-'}{self._operand(operands[0], None)}"
            case "?:":
                return "{} ? {} : {}".format(*(self._operand(each, "||") for each in operands))
        return self._binary(node.op, *operands)

    def _binary(self, op: str, left: Node, right: Node) -> str:
        """With the brackets that C needs, and those that compilers ask for."""
        if op == "&":
            return f"{self._operand(left, None)} & {self._operand(right, None)}"
        if op in arithmetic.COMPARISONS:
            sides = (None if each.kind == Kind.BOOL else "+" for each in (left, right))
            return f" {op} ".join(map(self._operand, (left, right), sides))
        if op in ("||", "&&"):
            sides = (op if each.op == op else "==" for each in (left, right))
            return f" {op} ".join(map(self._operand, (left, right), sides))
        tighter = "*" if op in "+-" else "negate"
        return f"{self._operand(left, op)} {op} {self._operand(right, tighter)}"

    def _offset(self, buffer: Node, index: Node) -> str:
        """A pointer must not pass outside its array on the way, so the index is summed first."""
        return f"{self._operand(buffer, '+')} + {self._operand(index, '*')}"

    def _member(self, node: Node) -> str:
        owner = node.operands[0]
        if owner.op == "member":
            return f"{self._member(owner)}.{node.subject.name}"
        return f"{self.expression(owner)}->{node.subject.name}"

    def _operand(self, node: Node, loosest: str | None) -> str:
        """In brackets if it binds less than that operator. With None, if it is any operation."""
        text = self.expression(node)
        own = _PRECEDENCE.get("negate" if text.startswith("-") and not node.operands else node.op)
        needed = _PRECEDENCE[loosest] if loosest else _TIGHTEST
        return f"({text})" if own is not None and own < needed else text
