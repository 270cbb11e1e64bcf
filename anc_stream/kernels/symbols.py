"""What the names in a piece stand for while it is translated to LLVM's instructions.

A name holds a `Number`, a `Pointer`, a `layout.Struct`, a tuple, or any Python object that is
already known, such as a constant. What is known costs no instruction.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias, TypeVar

from llvmlite import ir

Builder: TypeAlias = Any
Function = TypeVar("Function", bound=Callable[..., Any])

BOOL, INT32, INT64, DOUBLE = ir.IntType(1), ir.IntType(32), ir.IntType(64), ir.DoubleType()
_RANKS = (BOOL, INT64, DOUBLE)  # each converts to those after it

EMITTERS: dict[object, Callable[..., Any]] = {}  # by the function that each stands for


def intrinsic(emit: Callable[..., Any]) -> Callable[[Function], Function]:
    """Compile calls of the decorated function by `emit`, which takes a builder and the arguments.

    The function's body is its plain Python form.
    """

    def register(function: Function) -> Function:
        EMITTERS[function] = emit
        return function

    return register


def vector_type(element: Any, width: int) -> Any:
    return element if width == 1 else ir.VectorType(element, width)


@dataclass(frozen=True, eq=False)
class Number:
    """A truth value, an integer or a float. A vector of them belongs to `lanes` lanes in turn."""

    value: Any
    lanes: int = 1

    @property
    def width(self) -> int:
        return int(getattr(self.value.type, "count", 1))

    @property
    def element(self) -> Any:
        return getattr(self.value.type, "element", self.value.type)


@dataclass(frozen=True, eq=False)
class Pointer:
    """To a C-contiguous array, whose items have `lanes` numbers each. No index is checked."""

    value: Any
    element: Any = DOUBLE
    lanes: int = 1
    shape: tuple[Number | None, ...] = (None,)  # a buffer does not know its length


def as_number(operand: Any) -> Number:
    if isinstance(operand, Number):
        return operand
    for kind, element in zip((bool, int, float), _RANKS, strict=True):
        if isinstance(operand, kind):
            return Number(element(kind(operand)))
    raise TypeError(f"a number is needed, not a {type(operand).__name__}")


def shuffle(builder: Builder, vector: Any, indices: Sequence[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(INT32, len(indices))(indices))


def convert(builder: Builder, operand: Any, element: Any, width: int = 1) -> Any:
    """As `bool`, `int` or `float` would, and repeated until it is that wide."""
    if isinstance(operand, int | float):
        constant = (bool, int, float)[_RANKS.index(element)](operand)
        return vector_type(element, width)(constant if width == 1 else [constant] * width)
    number = as_number(operand)
    if number.width > width:
        raise TypeError(f"{number.width} numbers do not fit where {width} must go")
    value, kind = number.value, vector_type(element, number.width)
    if number.element != element:
        if element == BOOL:
            compare = builder.fcmp_unordered if number.element == DOUBLE else builder.icmp_signed
            value = compare("!=", value, convert(builder, 0, number.element, number.width))
        elif number.element == BOOL:
            value = builder.uitofp(value, kind) if element == DOUBLE else builder.zext(value, kind)
        else:
            value = (builder.sitofp if element == DOUBLE else builder.fptosi)(value, kind)
    if number.width == width:
        return value
    if number.width == 1:
        value = builder.insert_element(ir.VectorType(element, 1)(None), value, INT32(0))
    return shuffle(builder, value, [i % number.width for i in range(width)])


def common_type(operands: Sequence[Any], least: Any = BOOL) -> tuple[Any, int, int]:
    """The element, width and lanes that hold them all."""
    numbers = [as_number(each) for each in operands]
    widest = max(numbers, key=lambda number: number.width)
    element = max(least, *(number.element for number in numbers), key=_RANKS.index)
    return element, widest.width, widest.lanes


def alike(builder: Builder, operands: Sequence[Any], least: Any = BOOL) -> tuple[list[Any], int]:
    """Their values in their common type, and its lanes."""
    element, width, lanes = common_type(operands, least)
    return [convert(builder, each, element, width) for each in operands], lanes


def call_function(builder: Builder, name: str, result: Any, *values: Any) -> Any:
    """One of LLVM's own, or of the C library."""
    kind = ir.FunctionType(result, [value.type for value in values])
    function = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
    return builder.call(function, values)


def call_address(builder: Builder, address: Any, result: Any, *values: Any) -> Number:
    """Of a C function that returns an integer."""
    kind = ir.FunctionType(result, [value.type for value in values])
    function = builder.inttoptr(convert(builder, address, INT64), kind.as_pointer())
    return Number(builder.sext(builder.call(function, values), INT64))


def address_in(builder: Builder, base: Any, offset: Any, kind: Any) -> Any:
    return builder.bitcast(builder.gep(base, [offset], inbounds=True), kind.as_pointer())


def view(builder: Builder, array: Pointer, indices: Sequence[Any]) -> Pointer:
    """`array[indices]`, of which the last may be a slice with only a start."""
    if len(indices) > len(array.shape):
        raise TypeError(f"{len(indices)} indices are too many")
    *leading, last = indices
    is_slice = isinstance(last, slice)
    first = (*leading, last.start if is_slice else last)
    offset = convert(builder, first[0], INT64)
    for axis in range(1, len(array.shape)):
        offset = builder.mul(offset, convert(builder, array.shape[axis], INT64))
        if axis < len(first):
            offset = builder.add(offset, convert(builder, first[axis], INT64))
    if array.lanes > 1:
        offset = builder.mul(offset, INT64(array.lanes))
    shape = (None,) * is_slice + array.shape[len(indices) :]
    return replace(array, value=builder.gep(array.value, [offset], inbounds=True), shape=shape)


def read(builder: Builder, item: Pointer, width: int) -> Number:
    """`width` numbers from there on."""
    address = builder.bitcast(item.value, vector_type(item.element, width).as_pointer())
    if item.element == ir.FloatType():
        return Number(builder.fpext(builder.load(address), DOUBLE))
    return Number(builder.load(address, align=8), item.lanes)


def write(builder: Builder, item: Pointer, width: int, operand: Any) -> None:
    address = builder.bitcast(item.value, vector_type(item.element, width).as_pointer())
    if item.element == ir.FloatType():
        builder.store(builder.fptrunc(convert(builder, operand, DOUBLE), item.element), address)
    else:
        builder.store(convert(builder, operand, item.element, width), address, align=8)


def junction(builder: Builder, arrivals: Sequence[Any]) -> Any:
    """A symbol for whichever of these comes to the present block. `feed` it each."""
    first = arrivals[0]
    if isinstance(first, tuple):
        return tuple(junction(builder, each) for each in zip(*arrivals, strict=True))
    if isinstance(first, Pointer):
        return replace(first, value=builder.phi(first.value.type))
    element, width, lanes = common_type(arrivals)
    return Number(builder.phi(vector_type(element, width)), lanes)


def feed(builder: Builder, joined: Any, arrival: Any, block: Any) -> None:
    """Have a `junction` take this value when it is reached from that block."""
    if isinstance(joined, tuple):
        for each, value in zip(joined, arrival, strict=True):
            feed(builder, each, value, block)
    elif isinstance(joined, Pointer):
        if (joined.lanes, joined.shape) != (arrival.lanes, arrival.shape):
            raise TypeError("a variable holds arrays of different shapes")
        joined.value.add_incoming(arrival.value, block)
    elif common_type([joined, arrival])[:2] != (joined.element, joined.width):
        raise TypeError("a variable must have its full type before a loop that changes it")
    else:
        with builder.goto_block(block):
            value = convert(builder, arrival, joined.element, joined.width)
        joined.value.add_incoming(value, block)
