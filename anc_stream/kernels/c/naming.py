"""Give everything in a program a name in C: the one that it has in Python, where that is free."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from anc_stream.kernels.c.pruning import Pruned
from anc_stream.kernels.c.spelling import KEYWORDS, LIBRARY_NAMES, identifier, unused_name
from anc_stream.kernels.c.structs import Constant
from anc_stream.kernels.front.tree import For, Function, Local, nodes, statements


def _counters_of(function: Function) -> list[Local]:
    return [each.counter for each in statements(function.body) if isinstance(each, For)]


def variables_of(function: Function) -> list[Local]:
    """Return its parameters and locals, but for the counters of its loops."""
    used = [node.subject for node in nodes(function.body) if node.op == "local"]
    counters = set(_counters_of(function))
    return [each for each in dict.fromkeys([*function.parameters, *used]) if each not in counters]


def choose_names(
    program: Pruned, constants: Iterable[Constant], public: set[Constant], prefix: str
) -> dict[Any, str]:
    """Name functions, tables, constants and variables. What the header shows has the `prefix`."""
    names: dict[Any, str] = {}
    types = {"real", *(slot.owner.name for slot in program.slots)}
    taken = {*KEYWORDS, *LIBRARY_NAMES, *(f"{prefix}_{name}" for name in types)}
    for constant in constants:
        name = identifier(constant.name).upper()
        choices = [name, f"{Path(constant.group).stem.upper()}_{name}"]
        shown = [f"{prefix.upper()}_{each}" for each in choices]
        names[constant] = unused_name(shown if constant in public else choices, taken)
    for slot in sorted(program.tables, key=lambda slot: (slot.owner.name, slot.name)):
        names[slot] = unused_name([f"{slot.owner.name}_{slot.name}"], taken)
    for function in program.functions:
        _name_variables(function, names, prefix)
    private = Counter(identifier(each.name) for each in program.functions if not each.is_public)
    shared = {name for name, count in private.items() if count > 1}
    hiding: dict[Function, set[str]] = defaultdict(set)  # the names of its callers' variables
    for caller in program.functions:
        own = {names[variable] for variable in (*variables_of(caller), *_counters_of(caller))}
        for call in (node for node in nodes(caller.body) if node.op == "call"):
            hiding[call.subject] |= own
    for function in sorted(program.functions, key=lambda each: not each.is_public):
        name = identifier(function.name)
        owner = next((x.type.record.name for x in function.parameters if x.type.record), None)
        longer = f"{owner if owner not in (None, 'state') else Path(function.file).stem}_{name}"
        choices = [identifier(longer)] if name in shared else [name, identifier(longer)]
        choices = [f"{prefix}_{name}"] if function.is_public else choices
        names[function] = unused_name(choices, taken | hiding[function])
        taken.add(names[function])
    return names


def _name_variables(function: Function, names: dict[Any, str], prefix: str) -> None:
    """Name its variables. Counters may share a name, unless one loop lies within the other."""
    library = {node.subject for node in nodes(function.body) if node.op == "math"}
    taken = {*KEYWORDS, *library, *(f"{name}f" for name in library), *names.values()}
    taken -= {name for owner, name in names.items() if isinstance(owner, Local)}

    def plain(variable: Local) -> str:
        name = identifier(variable.name)
        could_be_macro = re.match(rf"[A-Z]|{prefix}_", name)
        return f"{name}_" if could_be_macro or name in KEYWORDS else name

    for variable in variables_of(function):
        names[variable] = unused_name([plain(variable)], taken)
    for loop in statements(function.body):
        if isinstance(loop, For):
            outer = {
                names[each.counter]
                for each in statements(function.body)
                if isinstance(each, For) and any(inner is loop for inner in statements(each.body))
            }
            names[loop.counter] = unused_name([plain(loop.counter)], taken | outer)
