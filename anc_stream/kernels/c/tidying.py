"""Rewrite a function as a person would write it in C. Only the sign of a zero may change."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import chain

from anc_stream.kernels.front.arithmetic import as_real, as_truth, logical_not
from anc_stream.kernels.front.tree import (
    BOOL,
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
    disturbs,
    local,
    nodes,
    statements,
    stores,
)


def _blocks(function: Function) -> list[list[Statement]]:
    return [function.body, *(b for each in statements(function.body) for b in each.blocks)]


def _rewrite(block: Iterable[Statement], change: Callable[[Node], Node]) -> None:
    """Change every node, operands first."""

    def rewritten(node: Node) -> Node:
        return change(node.with_operands(map(rewritten, node.operands)) if node.operands else node)

    for statement in statements(block):
        for field, value in vars(statement).items():
            if isinstance(value, Node):
                setattr(statement, field, rewritten(value))


def _replace(block: Iterable[Statement], old: Node, new: Node) -> None:
    _rewrite(block, lambda node: new if node == old else node)


def lower(function: Function) -> None:
    """Leave only C's own operators. It comes before pruning, since less may then be read."""
    while _narrow_a_flag(function):
        continue
    _rewrite(function.body, _lowered)
    for block in _blocks(function):
        block[:] = _with_conditional_stores(block)


def _narrow_a_flag(function: Function) -> bool:
    """Make a truth value of a flag that holds a number, if only its truth is ever read."""
    every = list(nodes(function.body))
    uses = Counter(node for node in every if node.op == "local")
    uses.subtract(stores(function.body))
    tests = [node for node in every if node.op in ("==", "!=") and node.operands[1].value == 0]
    uses.subtract(node.operands[0] for node in tests)
    assignments = [each for each in statements(function.body) if isinstance(each, Assign)]
    for old in dict.fromkeys(stores(function.body)):
        if old.op == "local" and Sort.BOOL < old.sort <= Sort.REAL and not uses[old]:
            own = [each for each in assignments if each.target == old]
            is_flag = old.subject.name.startswith(("is_", "has_"))
            is_plain = old.subject not in function.parameters and all(
                x.value.op != "call" for x in own
            )
            if is_plain and (is_flag or any(as_truth(x.value).op in ("&&", "||") for x in own)):
                new = local(Local(old.subject.name, BOOL))
                for each in own:
                    each.target, each.value = new, as_truth(each.value)
                for test in {each for each in tests if each.operands[0] == old}:
                    _replace(function.body, test, new if test.op == "!=" else logical_not(new))
                return True
    return False


def _lowered(node: Node) -> Node:
    match node:
        case Node("where"):
            return Node("?:", node.type, node.operands)
        case Node("&" | "|", sort=Sort.BOOL):
            return Node(2 * node.op, node.type, node.operands)
        case Node("math", subject="unbounded_exp"):
            return Node("math", node.type, node.operands, "exp")
        case Node("cast", _, [Node(sort=Sort.BOOL) as truth], sort=Sort.INT):
            return truth
        case Node("cast", _, [Node("cast", _, [Node(subject="floor" | "ceil") as whole])]):
            return whole if node.sort == Sort.REAL else node  # which cannot overflow
        case Node("+" | "-", _, [other, Node(value=0)], sort=Sort.REAL):
            return as_real(other)
        case Node("+", _, [Node(value=0), other], sort=Sort.REAL):
            return as_real(other)
    return node


def _with_conditional_stores(block: list[Statement]) -> list[Statement]:
    """Make an `if` of each `where` that mostly keeps its target."""
    found: list[Statement] = []
    for statement in block:
        match statement:
            case Assign(target, value) if target == value:
                pass
            case Assign(target, Node("?:", _, [condition, value, kept])) if kept == target:
                store = Assign(target, value, above=statement.above, beside=statement.beside)
                match found[-1:]:
                    case [If(same, body, [])] if same == condition and not disturbs(body, same):
                        body.append(store)
                    case _:
                        found.append(If(condition, [Assign(target, value)], []))
                        found[-1].above, found[-1].beside = store.above, store.beside
            case _:
                found.append(statement)
    return found


def tidy(function: Function) -> None:
    """Write shorter what pruning, and loops of one turn, have left behind."""
    _drop_second_names(function)
    uses = Counter(node.subject for node in nodes(function.body) if node.op == "local")
    for block in _blocks(function):
        _drop_first_values(block)
        match block[-2:]:
            case [Assign(Node(op="local") as target, value) as last, Return(result)]:
                if result == target:
                    block[-2:] = [Return(value, above=last.above, beside=last.beside)]
        for index in reversed(range(len(block) - 1)):
            first, second = block[index : index + 2]
            if isinstance(first, Assign) and first.target and _may_merge(first, second, uses):
                _replace([second], first.target, first.value)
                second.above = (*first.above, *second.above)
                del block[index]


def _drop_second_names(function: Function) -> None:
    """Drop those of a pointer that never moves, of an array, and of a parameter."""
    counts = Counter(target.subject for target in stores(function.body))
    for block in _blocks(function):
        for statement in list(block):
            match statement:
                case Assign(Node("local") as name, Node("local" | "member") as first):
                    is_alias = name.sort == Sort.BUFFER or first.subject in function.parameters
                    is_steady = not counts[first.subject] and all(
                        counts[each.subject] <= 1 for each in first.walk()
                    )
                    is_only = counts[name.subject] == 1 and name.subject not in function.parameters
                    if is_alias and is_steady and is_only:
                        block[:] = [each for each in block if each is not statement]
                        _replace(function.body, name, first)


def _drop_first_values(block: list[Statement]) -> None:
    """Drop a constant that is never read, and the 0 of a sum whose first term follows at once."""
    for index, first in reversed(list(enumerate(block))):
        match first:
            case Assign(Node("local" | "member") as target, Node("literal" | "constant") as start):
                later = (each for each in block[index + 1 :] if _may_read(each, target))
                match second := next(later, None):
                    case Assign(same, value) if same == target:
                        if start.value == 0 and value.op == "+" and value.operands[0] == target:
                            value = value.operands[1]
                        is_near = not any(disturbs(block, each) for each in target.operands)
                        if (
                            is_near
                            and value.sort == target.sort
                            and not _may_read(Return(value), target)
                        ):
                            second.value, second.above = value, (*first.above, *second.above)
                            del block[index]


def _may_read(statement: Statement, target: Node) -> bool:
    """Return whether it may read the target. A caller may read a field too, so a return counts."""
    has_exit = any(isinstance(each, Return) for each in statements(chain(*statement.blocks)))
    return has_exit or any(
        node.subject is target.subject
        or (node.op == "call" and any(_may_read(each, target) for each in node.subject.body))
        for node in nodes([statement])
    )


def _may_merge(call: Assign, user: Statement, uses: Counter[object]) -> bool:
    """Return whether a call can stand in place of its result, whichever order C then takes."""
    result = call.target
    assert result is not None
    is_single = result.op == "local" and uses[result.subject] == 2
    if (
        not is_single
        or not result.subject.name.endswith("_result")
        or isinstance(user, For | While)
    ):
        return False
    if not any(result in each.walk() for each in user.nodes[-1:]):
        return False
    *places, value = user.nodes
    beside = _beside(result, value)
    for each in (*beside, *(operand for place in places for operand in place.operands)):
        if each is None or disturbs([call], each):
            return False
        if any(node.op == "call" and node.subject.writes for node in each.walk()):
            return False
    return True


def _beside(result: Node, node: Node) -> Iterator[Node | None]:
    """Yield what else is computed round the result, and None if that may be skipped."""
    for index, operand in enumerate(node.operands):
        if result not in operand.walk():
            yield operand
        else:
            yield from (
                [None] if index and node.op in ("&&", "||", "?:") else _beside(result, operand)
            )
