"""List a program's constants, structs, tables and functions, for its header and its C file."""

from __future__ import annotations

import ast
import inspect
import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from anc_stream.kernels.c import spelling
from anc_stream.kernels.c.naming import choose_names
from anc_stream.kernels.c.printing import Printer
from anc_stream.kernels.c.program import CProgram, module_name
from anc_stream.kernels.c.pruning import Pruned
from anc_stream.kernels.c.source import Remarks, commented_source
from anc_stream.kernels.c.structs import Constant, Slot, Struct
from anc_stream.kernels.front.tree import Function, Node, Sort, nodes
from anc_stream.kernels.memory import Memory

_FEW = 8  # numbers of an array that are set one by one, rather than from a table


def _constants_in(expressions: Iterable[Node]) -> list[Constant]:
    found = (node.subject for each in expressions for node in each.walk() if node.op == "constant")
    return list(dict.fromkeys(found))


def _paragraphs(paragraphs: Iterable[Sequence[str]]) -> str:
    return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)


def _remarked(entries: Iterable[tuple[str, Remarks]], indent: str = "") -> list[str]:
    """Write declarations with their remarks, of which any that several share stands once."""
    lines: list[str] = []
    written: set[tuple[str, ...]] = set()
    for remarks, group in itertools.groupby(entries, key=lambda entry: entry[1]):
        for heading in remarks.headings:
            lines += spelling.comment(" ".join(heading), indent) * (heading not in written)
            written.add(heading)
        texts = [indent + text for text, _ in group]
        if len(texts) == 1:
            lines += spelling.with_remark(texts, remarks.beside)
        else:
            lines += [*spelling.comment(remarks.beside, indent), *texts]
    return lines


def _described(slot: Slot) -> Remarks:
    """Return a field's remarks, with its shape if it has several axes."""
    shape = f"({slot.shape})" * ("," in slot.shape)
    return replace(slot.remarks, beside=", ".join(filter(None, (slot.remarks.beside, shape))))


class Listing:
    def __init__(
        self,
        program: CProgram,
        pruned: Pruned,
        first_values: Mapping[str, set[Slot]],
        prefix: str,
        is_float: bool,
    ) -> None:
        """List a program. `first_values` has the slots that each opaque function sets."""
        self._state, self._pruned, self._first_values = program.state, pruned, first_values
        self._parts = [part for part in self._state.parts() if self._slots(part[1])]
        buffers = (each for _, struct, _ in self._state.parts() for each in struct.slots.values())
        self._sizes = {
            slot: program.size_of(slot)
            for slot in buffers
            if slot.sort == Sort.BUFFER and slot in pruned.slots | pruned.tables
        }
        used = [node for function in pruned.functions for node in nodes(function.body)]
        used += [node.subject.length for node in used if node.op == "local" and node.subject.length]
        self._constants = _constants_in([*self._sizes.values(), *used])
        self._public = set(_constants_in(n for s, n in self._sizes.items() if s in pruned.slots))
        names = choose_names(pruned, self._constants, self._public, prefix)
        self._printer = Printer(names, pruned.writing, prefix, is_float)
        self._tables = [self._table(names[s], s) for s in self._sizes if s in pruned.tables]
        self.functions = self._functions()

    def _slots(self, struct: Struct) -> list[Slot]:
        return [slot for slot in struct.slots.values() if slot in self._pruned.slots]

    @property
    def state_bytes(self) -> int:
        """The state is this large where a real is aligned to its size, as on Arm and desktops."""
        real = np.float32 if self._printer.is_float else np.float64

        def field(slot: Slot) -> tuple[str, type, tuple[int]]:
            count = slot.first_array().size if slot.sort == Sort.BUFFER else 1
            return slot.name, real if slot.sort >= Sort.REAL else np.int32, (count,)

        parts = [
            (name, np.dtype(list(map(field, self._slots(struct))), align=True))
            for name, struct, _ in self._parts
        ]
        return np.dtype(parts, align=True).itemsize

    def constants(self, *, public: bool) -> str:
        chosen = [each for each in self._constants if (each in self._public) == public]
        groups = dict.fromkeys(each.group for each in chosen)
        return _paragraphs(
            [f"// ---- {group}", *_remarked(self._definitions(chosen, group))] for group in groups
        )

    def _definitions(self, constants: list[Constant], group: str) -> list[tuple[str, Remarks]]:
        entries = []
        for each in sorted(constants, key=lambda each: (each.remarks.line, each.remarks.column)):
            value = spelling.number(each.value, self._printer.is_float)
            if each.group == group:
                text = f"({value})" if value.startswith("-") else value
                entries.append((f"#define {self._printer.names[each]} {text}", each.remarks))
        return entries

    @property
    def structs(self) -> str:
        prefix = self._printer.prefix
        structs = dict.fromkeys(struct for _, struct, _ in self._parts)
        paragraphs = [
            [
                *spelling.comment(inspect.cleandoc(type(struct.first).__doc__ or "")),
                "typedef struct {",
                *_remarked(((self._field(s), _described(s)) for s in self._slots(struct)), "    "),
                f"}} {prefix}_{struct.name};",
            ]
            for struct in structs
        ]
        members = [f"    {prefix}_{struct.name} {name};" for name, struct, _ in self._parts]
        return _paragraphs([*paragraphs, ["typedef struct {", *members, f"}} {prefix}_state;"]])

    def _field(self, slot: Slot) -> str:
        size = f"[{self._printer.expression(self._sizes[slot])}]" if slot in self._sizes else ""
        return f"{self._printer.type_name(slot.sort)} {slot.name}{size};"

    @property
    def prototypes(self) -> str:
        return _paragraphs(
            [
                *spelling.comment(
                    with_prefix(inspect.getdoc(function.python) or "", self._printer.prefix)
                ),
                *spelling.wrapped(f"{self._printer.prototype(function)};", ""),
            ]
            for function in self._pruned.functions
            if function.is_public
        )

    @property
    def tables(self) -> str:
        return _paragraphs(self._tables)

    def _table(self, name: str, slot: Slot) -> list[str]:
        printer = self._printer
        kind, size = printer.type_name(Sort.REAL), printer.expression(self._sizes[slot])
        rows = spelling.constant_array(name, kind, size, slot.first_array(), printer.is_float)
        return [*spelling.comment(_described(slot).beside), *rows]

    def _functions(self) -> str:
        """Write them module by module, as far as each can still follow those that it calls."""
        waiting, paragraphs, file = list(self._pruned.functions), [], None
        callees = {f: {n.subject for n in nodes(f.body) if n.op == "call"} for f in waiting}
        introduced: set[str] = set()
        while waiting:
            ready = [each for each in waiting if callees[each].isdisjoint(waiting)]
            whole = [f for f in ready if self._is_module_ready(f.file, waiting, callees)]
            function = next((each for each in ready if each.file == file), (whole or ready)[0])
            if function.file != file:
                file = function.file
                summary = (
                    "" if file in introduced else ast.get_docstring(commented_source(file).tree)
                )
                heading = spelling.comment(f"==== {module_name(file)} ====")
                paragraphs.append([*heading, *spelling.comment(summary or "")])
                introduced.add(file)
            body = self._initialiser(function) if function.is_opaque else None
            paragraphs.append(self._printer.function(function, body))
            waiting.remove(function)
        return _paragraphs(paragraphs)

    @staticmethod
    def _is_module_ready(
        file: str, waiting: list[Function], callees: Mapping[Function, set[Function]]
    ) -> bool:
        needed = (callee for each in waiting if each.file == file for callee in callees[each])
        return all(callee.file == file or callee not in waiting for callee in needed)

    def _initialiser(self, function: Function) -> list[str]:
        chosen, lines = self._first_values[function.name], []
        for name, struct, memory in self._parts:
            part, slots = (
                f"{self._printer.names[function.parameters[0]]}->{name}",
                self._slots(struct),
            )
            is_whole = chosen.issuperset(slots)
            lines += [f"memset(&{part}, 0, sizeof {part});"] * is_whole
            for slot in filter(chosen.__contains__, slots):
                lines += self._first_value(f"{part}.{slot.name}", slot, memory, is_zero=is_whole)
        return [row for line in lines for row in spelling.wrapped(line, "    ")]

    def _first_value(self, place: str, slot: Slot, memory: Memory, *, is_zero: bool) -> list[str]:
        is_float = self._printer.is_float
        if slot.sort != Sort.BUFFER:
            value = slot.first_value(memory)
            return [f"{place} = {spelling.number(value, is_float)};"] * (value != 0 or not is_zero)
        values = slot.first_array(memory)
        if np.count_nonzero(values) <= _FEW:
            return [f"memset({place}, 0, sizeof {place});"] * (not is_zero) + [
                f"{place}[{at}] = {spelling.sample(values[at], is_float)};"
                for at in np.flatnonzero(values)
            ]
        if not np.ptp(values):
            size = self._printer.expression(self._sizes[slot])
            assignment = f"    {place}[i] = {spelling.sample(values[0], is_float)};"
            return [f"for (int32_t i = 0; i < {size}; i++) {{", assignment, "}"]
        self._tables.append(self._table(name := f"first_{slot.owner.name}_{slot.name}", slot))
        return [f"memcpy({place}, {name}, sizeof {name});"]


def with_prefix(text: str, prefix: str) -> str:
    """Put the prefix into text that names the interface as it is by default."""
    return text.replace("anc_", f"{prefix}_").replace("ANC_", f"{prefix.upper()}_")
