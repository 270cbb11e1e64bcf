"""The back end to LLVM writes a kernel as one function, with every piece inlined."""

from __future__ import annotations

import ctypes
import itertools
import math
import platform
import struct
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from anc_stream.kernels.arguments import ArgumentType, ArrayOf
from anc_stream.kernels.front import arithmetic
from anc_stream.kernels.front.arithmetic import common_type, literal
from anc_stream.kernels.front.translation import DECLARED_SORTS, Program
from anc_stream.kernels.front.tree import (
    INT,
    NOTHING,
    REAL,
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
    local,
    stores,
)
from anc_stream.kernels.layout import CHANGING, MemoryLayout
from anc_stream.kernels.machine_code import ENTRY
from anc_stream.kernels.vectors import WIDTH

_SCALARS = ("i1", "i64", "double")  # by sort
_ON_INTEGERS = {"+": "add", "-": "sub", "*": "mul", "/": "sdiv", "%": "srem"}
_ON_INTEGERS |= {"&": "and", "|": "or", "<<": "shl", ">>": "ashr"}
# `contract` allows fused multiply-adds only: NaNs and the order of sums are kept.
_ON_REALS = {"+": "fadd contract", "-": "fsub contract", "*": "fmul contract", "/": "fdiv contract"}
_PREDICATES = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne"}
_INTRINSICS = ("fabs", "sqrt", "pow", "floor", "ceil", "exp", "fmuladd")  # the rest are libm's
_OPAQUE = {
    f"{__package__}.{name}"
    for name in ("vectors.flush_subnormals", "foreign.call", "foreign.call_kernel")
}
_FLUSH_BITS = 0x8040  # MXCSR's "flush to zero" and "denormals are zero"


class _Field(NamedTuple):
    name: str
    word: int
    is_constant: bool


class _Program(Program):
    def is_opaque(self, function: Any) -> bool:
        return f"{function.__module__}.{function.__name__}" in _OPAQUE

    def member(self, owner: Node, name: str) -> Node:
        layout: MemoryLayout = owner.type.record
        if name not in layout.fields and name not in layout.fixed:
            raise TranslationError(f"reads {name}, which that memory does not declare")
        kind, word = layout.fields.get(name, ("int", 0))
        if kind == "Part":
            found = Type(Sort.PART, record=layout.parts[name])
        else:
            lanes = layout.lanes if kind in ("Value", "Buffer") else 1
            found = Type(DECLARED_SORTS.get(kind, Sort.BUFFER), lanes, lanes)
        if name in layout.fixed:
            return literal(layout.fixed[name], found)
        return Node("member", found, (owner,), _Field(name, word, kind not in CHANGING))


def _spelt(of: Type) -> str:
    if of.sort == Sort.PART:
        return "double*"
    if of.sort == Sort.BUFFER:
        return "float*" if of.is_single else f"{_SCALARS[of.element]}*"
    return _SCALARS[of.sort] if of.width == 1 else f"<{of.width} x {_SCALARS[of.sort]}>"


def _constant(value: float, of: Type) -> str:
    text = f"0x{struct.pack('>d', value).hex()}" if of.sort == Sort.REAL else str(int(value))
    return text if of.width == 1 else f"<{', '.join([f'{_SCALARS[of.sort]} {text}'] * of.width)}>"


def _given(name: str, of: Type) -> Node:
    """Return the node for a value that has been computed already."""
    return Node("argument", of, subject=name)


class _Writer:
    """A local lies on the stack until LLVM's first pass takes it into registers."""

    def __init__(self) -> None:
        self.stack: list[str] = []
        self.lines: list[str] = []
        self.declarations: dict[str, str] = {}
        self._count = itertools.count()
        # Of the call that is being written: each local's address, or its value if that is fixed
        self._addresses: dict[Local, str] = {}
        self._values: dict[Local, str] = {}
        self._function: Function
        self._exit = ""

    def emit(self, instruction: str, lines: list[str] | None = None) -> str:
        name = f"%v{next(self._count)}"
        (self.lines if lines is None else lines).append(f"{name} = {instruction}")
        return name

    def _labels(self, count: int) -> list[str]:
        return [f"b{next(self._count)}" for _ in range(count)]

    def _jump(self, to: str, then: str) -> None:
        self.lines += [f"br label %{to}", f"{then}:"]

    def _fork(self, condition: Node, yes: str, no: str) -> None:
        self.lines += [f"br i1 {self.value(condition)}, label %{yes}, label %{no}", f"{yes}:"]

    # Statements

    def inline(self, function: Function, arguments: Sequence[str]) -> str:
        if function.is_opaque:
            return str(getattr(self, f"_{function.name}")(*arguments))
        outer = vars(self).copy()
        self._addresses, self._values = {}, dict(zip(function.parameters, arguments, strict=True))
        self._function, (self._exit,) = function, self._labels(1)
        for variable in dict.fromkeys(each.subject for each in stores(function.body)):
            if variable in self._values:
                self._store(local(variable), self._values.pop(variable))
        match function.body:
            case [*body, Return(value)] if not any(map(_may_return, body)):
                self._block(body)
                result = self.value(value) if value else ""
            case _:
                self._block(function.body)
                self._jump(self._exit, self._exit)
                result = (
                    "" if function.result.type == NOTHING else self.value(local(function.result))
                )
        vars(self).update(outer)
        return result

    def _block(self, block: Sequence[Statement]) -> None:
        for statement in block:
            match statement:
                case Assign(None, value):
                    self.value(value)
                case Assign(Node() as target, value):
                    self._store(target, self.value(value))
                case If(condition, body, otherwise):
                    yes, no, after = self._labels(3)
                    self._fork(condition, yes, no)
                    self._block(body)
                    self._jump(after, no)
                    self._block(otherwise)
                    self._jump(after, after)
                case While(before, condition, body):
                    self._loop(before, condition, body)
                case For(counter, start, stop, step, body):
                    self._store(count := local(counter), self.value(start))
                    stop, step = (self._computed(each) for each in (stop, step))
                    following = Assign(count, Node("+", INT, (count, step), "nsw"))
                    condition = arithmetic.goes_on(For(counter, start, stop, step, []))
                    self._loop([], condition, [*body, following])
                case Return(value):
                    if value:
                        self._store(local(self._function.result), self.value(value))
                    self._jump(self._exit, *self._labels(1))

    def _computed(self, node: Node) -> Node:
        return node if node.value is not None else _given(self.value(node), node.type)

    def _loop(self, before: list[Statement], condition: Node, body: list[Statement]) -> None:
        head, inside, after = self._labels(3)
        self._jump(head, head)
        self._block(before)
        self._fork(condition, inside, after)
        self._block(body)
        self._jump(head, after)

    # Memory

    def _moved(self, pointer: Node, index: Node, flags: str = "inbounds") -> str:
        base, kind = self.value(pointer), _spelt(pointer.type)
        at = self.value(arithmetic.binary("*", index, literal(pointer.type.width)))
        return self.emit(f"getelementptr {flags} {kind[:-1]}, {kind} {base}, i64 {at}")

    def _address(self, place: Node) -> tuple[str, str, str]:
        """Return the type that a place has in memory, its address, and how it is aligned."""
        kind = _spelt(place.type)
        if place.op == "local":
            if place.subject not in self._addresses:
                self._addresses[place.subject] = self.emit(f"alloca {kind}", self.stack)
            return kind, self._addresses[place.subject], ""
        owner = place.operands[0]
        index = place.operands[1] if place.op == "element" else literal(place.subject.word)
        if owner.type.is_single or (place.op == "member" and place.sort == Sort.BOOL):
            kind = "float" if owner.type.is_single else "i64"
        address = self.emit(f"bitcast {_spelt(owner.type)} {self._moved(owner, index)} to {kind}*")
        return kind, address, ", align 8" * (kind != "float")

    def _store(self, place: Node, value: str) -> None:
        kind, address, alignment = self._address(place)
        if kind == "float":
            value = self.emit(f"fptrunc double {value} to float")
        self.lines.append(f"store {kind} {value}, {kind}* {address}{alignment}")

    def _load(self, place: Node) -> str:
        kind, address, alignment = self._address(place)
        invariant = ", !invariant.load !{}" * (place.op == "member" and place.subject.is_constant)
        value = self.emit(f"load {kind}, {kind}* {address}{alignment}{invariant}")
        if kind == "float":
            return self.emit(f"fpext float {value} to double")
        return value if kind == _spelt(place.type) else self.emit(f"icmp ne i64 {value}, 0")

    # Expressions

    def value(self, node: Node, wanted: Type | None = None) -> str:
        """Write the instructions for a node, converted to a type if one is wanted."""
        if node.value is not None:
            return _constant(node.value, wanted or node.type)
        value = self._unconverted(node)
        return self._convert(value, node.type, wanted) if wanted else value

    def _unconverted(self, node: Node) -> str:
        operands, kind = node.operands, _spelt(node.type) if node.type != NOTHING else ""
        match node.op:
            case "argument":
                return str(node.subject)
            case "local" if node.subject.length and node.subject not in self._values:
                item = _spelt(node.type.item)
                array = self.emit(f"alloca {item}, align 8", self.stack)
                self._values[node.subject] = self.emit(
                    f"bitcast {item}* {array} to {kind}", self.stack
                )
                return self._values[node.subject]
            case "member" if node.sort == Sort.PART:
                return self._moved(operands[0], literal(node.subject.word))
            case "local" | "member" | "element":
                return self._values.get(node.subject) or self._load(node)
            case "offset" | "lane":
                return self._moved(operands[0], operands[1], "inbounds" * (node.op == "offset"))
            case "call":
                return self.inline(node.subject, [self.value(each) for each in operands])
            case "cast":
                return self.value(operands[0], node.type if node.sort <= Sort.REAL else None)
            case "math":
                return self._math(
                    node.subject, node.type, *(self.value(x, node.type) for x in operands)
                )
            case "negate":
                start = f"fneg contract {kind}" if node.sort == Sort.REAL else "sub i64 0,"
                return self.emit(f"{start} {self.value(operands[0])}")
            case "!":
                return self.emit(f"xor i1 {self.value(operands[0])}, true")
            case "&&":
                return self._choose(operands[0], operands[1], literal(False))
            case "||":
                return self._choose(operands[0], literal(True), operands[1])
            case "?:":
                return self._choose(*operands)
            case "where":
                mask = node.type._replace(sort=Sort.BOOL)
                test, yes, no = map(self.value, operands, (mask, None, None))
                return self.emit(f"select {_spelt(mask)} {test}, {kind} {yes}, {kind} {no}")
            case "total":
                return self._total(self.value(operands[0]), operands[0].type)
            case "anywhere":
                bits, mask = f"i{operands[0].type.width}", operands[0].type
                joined = self.emit(f"bitcast {_spelt(mask)} {self.value(operands[0])} to {bits}")
                return self.emit(f"icmp ne {bits} {joined}, 0")
        return self._binary(node)

    def _binary(self, node: Node) -> str:
        common = node.type
        if node.op in _PREDICATES:
            common, name = (
                common_type([x.type for x in node.operands], Sort.INT),
                _PREDICATES[node.op],
            )
            if common.sort == Sort.REAL:
                name = f"fcmp {'u' if name == 'ne' else 'o'}{name}"
            else:
                name = f"icmp {'s' * (name not in ('eq', 'ne'))}{name}"
        else:
            name = (_ON_REALS if node.sort == Sort.REAL else _ON_INTEGERS)[node.op]
        left, right = (self.value(each, common) for each in node.operands)
        return self.emit(f"{name} {node.subject or ''} {_spelt(common)} {left}, {right}")

    def _choose(self, condition: Node, yes: Node, no: Node) -> str:
        result = local(Local("", yes.type))
        self._block([If(condition, [Assign(result, yes)], [Assign(result, no)])])
        return self._load(result)

    def _convert(self, value: str, given: Type, wanted: Type) -> str:
        narrow = given._replace(sort=wanted.sort)
        if given.sort != wanted.sort:
            names = ("zext", "", "fptosi") if wanted.sort == Sort.INT else ("uitofp", "sitofp")
            value = self.emit(f"{names[given.sort]} {_spelt(given)} {value} to {_spelt(narrow)}")
        if given.width == wanted.width:
            return value
        kind = f"<{given.width} x {_SCALARS[wanted.sort]}>"
        if given.width == 1:
            value = self.emit(
                f"insertelement {kind} zeroinitializer, {_spelt(narrow)} {value}, i32 0"
            )
        return self._shuffle(kind, value, [i % given.width for i in range(wanted.width)])

    def _shuffle(self, kind: str, vector: str, indices: Sequence[int]) -> str:
        mask = f"<{len(indices)} x i32> <{', '.join(f'i32 {each}' for each in indices)}>"
        return self.emit(f"shufflevector {kind} {vector}, {kind} {vector}, {mask}")

    def _total(self, vector: str, of: Type) -> str:
        """Add one half to the other, until each lane has one number."""
        count = of.width
        while count > of.lanes:
            kind, half = f"<{count} x double>", count // 2
            low, high = (self._shuffle(kind, vector, range(at, at + half)) for at in (0, half))
            vector, count = self.emit(f"fadd <{half} x double> {low}, {high}"), half
        return self.emit(f"extractelement <1 x double> {vector}, i32 0") if count == 1 else vector

    def _math(self, name: str, of: Type, *values: str) -> str:
        kind = _spelt(of)
        if name == "unbounded_exp":
            return self._exp(values[0], of)
        if name in _INTRINSICS or of.width == 1:
            suffix = "f64" if of.width == 1 else f"v{of.width}f64"
            name = f"llvm.{name}.{suffix}" if name in _INTRINSICS else name
            self.declarations[name] = f"declare {kind} @{name}({', '.join([kind] * len(values))})"
            return self.emit(f"call {kind} @{name}({', '.join(f'{kind} {x}' for x in values)})")
        vector = values[0]
        for lane in range(of.width):
            own = [
                self.emit(f"extractelement {kind} {x}, i32 {lane}") for x in (vector, *values[1:])
            ]
            result = self._math(name, REAL, *own)
            vector = self.emit(f"insertelement {kind} {vector}, double {result}, i32 {lane}")
        return vector

    def _exp(self, x: str, of: Type) -> str:
        """Write 2^k·e^r with |r| ≤ ln(2)/2. libm would go lane by lane, and spill registers."""
        kind, whole = _spelt(of), of._replace(sort=Sort.INT)

        def fma(*values: str | float) -> str:
            spelt = (each if isinstance(each, str) else _constant(each, of) for each in values)
            return self._math("fmuladd", of, *spelt)

        shifted = fma(x, 1 / math.log(2), shift := 1.5 * 2**52 + 1023)  # k + 1023 in the low bits
        k = self.emit(f"fsub {kind} {shifted}, {_constant(shift, of)}")
        r = fma(k, -1.9082149292705877e-10, fma(k, -0.6931471803691238, x))
        terms = [_constant(1 / math.factorial(n), of) for n in range(14)]
        while len(terms) > 1:  # Estrin's scheme
            pairs = itertools.zip_longest(terms[::2], terms[1::2])
            terms = [low if high is None else fma(high, r, low) for low, high in pairs]
            r = self.emit(f"fmul {kind} {r}, {r}")
        bits = self.emit(f"bitcast {kind} {shifted} to {_spelt(whole)}")
        bits = self.emit(f"shl {_spelt(whole)} {bits}, {_constant(52, whole)}")
        power = self.emit(f"bitcast {_spelt(whole)} {bits} to {kind}")
        return self.emit(f"fmul {kind} {terms[0]}, {power}")

    # The bodies of `_OPAQUE`, by their names

    def _flush_subnormals(self, wanted: str) -> str:
        if platform.machine().lower() not in ("x86_64", "amd64"):
            return wanted
        for name in ("stmxcsr", "ldmxcsr"):
            self.declarations[name] = f"declare void @llvm.x86.sse.{name}(i8*)"
        slot = self.emit("alloca i32", self.stack)
        address = self.emit(f"bitcast i32* {slot} to i8*")
        self.lines.append(f"call void @llvm.x86.sse.stmxcsr(i8* {address})")
        mode = self.emit(f"load i32, i32* {slot}")
        cleared = self.emit(f"and i32 {mode}, {~_FLUSH_BITS}")
        flushing = self.emit(f"or i32 {mode}, {_FLUSH_BITS}")
        chosen = self.emit(f"select i1 {wanted}, i32 {flushing}, i32 {cleared}")
        self.lines.append(f"store i32 {chosen}, i32* {slot}")
        self.lines.append(f"call void @llvm.x86.sse.ldmxcsr(i8* {address})")
        return self.emit(f"icmp ne i32 {mode}, {cleared}")

    def _call(self, address: str, *pointers: str, result: str = "i64") -> str:
        kind = f"{result} ({', '.join(['double*'] * len(pointers))})*"
        function = self.emit(f"inttoptr i64 {address} to {kind}")
        return self.emit(f"call {result} {function}({', '.join(f'double* {x}' for x in pointers)})")

    def _call_kernel(self, code: str, memory: str, other: str) -> str:
        return self._call(code, memory, self.emit(f"inttoptr i64 {other} to double*"), result="i32")


def _may_return(statement: Statement) -> bool:
    inner = itertools.chain(*statement.blocks)
    return isinstance(statement, Return) or any(map(_may_return, inner))


def write_module(function: Any, types: Sequence[ArgumentType], *, is_alone: bool) -> str:
    """Write a kernel as a C function that returns 0. If it `is_alone`, its memories are its own."""
    writer, parameters = _Writer(), list[str]()

    def parameter(kind: str) -> str:
        parameters.append(f"{kind} %a{len(parameters)}")
        return f"%a{len(parameters) - 1}"

    def arguments() -> Iterator[Node]:
        for each in types:
            if isinstance(each, MemoryLayout):
                pointer = parameter("double*" + " noalias" * is_alone)
                yield _given(pointer, Type(Sort.PART, record=each))
            elif isinstance(each, ArrayOf):
                element = Sort.INT if each.element == "int64" else Sort.REAL
                array = Type(Sort.BUFFER, element=element, is_single=each.element == "float32")
                pointer = parameter(_spelt(array))
                shape = tuple(_given(parameter("i64"), INT) for _ in range(each.axes))
                yield _given(pointer, array._replace(shape=shape or (None,)))
            elif each is ctypes.c_double:
                yield _given(parameter("double"), REAL)
            else:
                number = parameter(kind := f"i{8 * ctypes.sizeof(each)}")
                wide = number if kind == "i64" else writer.emit(f"zext {kind} {number} to i64")
                yield _given(wide, INT)

    entry, operands = _Program(WIDTH).translate(function, list(arguments()))
    outputs = [local(Local("", each.type, literal(1))) for each in entry.outputs]
    writer.inline(entry, [writer.value(each) for each in (*operands, *outputs)])
    head = f"define i32 @{ENTRY}({', '.join(parameters)}) nounwind {{"
    body = [*writer.stack, *writer.lines, "ret i32 0"]
    return "\n".join([head, *body, "}", *writer.declarations.values()])
