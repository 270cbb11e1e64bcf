"""Find the variables and columns that a pick means, and what to offer if it means none."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from anc_stream import limits
from anc_stream.errors import AncError, UsageError, counted
from anc_stream.files.meaning import NOT_AN_AXIS, refusal_of, signal_columns
from anc_stream.files.rates import states_rate
from anc_stream.files.variables import Container, Variable, base_name

_SHOWN = 12
_INDEX = re.compile(r"(?P<first>\d{1,9}|end)?(?P<colon>:(?P<last>\d{1,9}|end)?)?")


@dataclass(frozen=True)
class Pick:
    variable: str
    columns: tuple[int, ...] | None = None  # from 0


def match_pick(container: Container, text: str) -> list[Pick] | None:
    """Find VARIABLE, N,N, VARIABLE:N,N or VARIABLE,VARIABLE. A column's label serves as its N.

    A VARIABLE may end in a slice.
    """
    if (name := _variable_named(container, text)) is not None:
        return [Pick(name)]
    offered = offered_variables(container) or _unusable(container)
    if len(offered) == 1 and (columns := _columns_named(container, offered[0], text)):
        return [Pick(offered[0], columns)]
    for colon in reversed(list(re.finditer(":", text))):
        name = _variable_named(container, text[: colon.start()])
        if name is not None and (columns := _columns_named(container, name, text[colon.end() :])):
            return [Pick(name, columns)]
    names = [_variable_named(container, part) for part in re.split(r",(?![^\[(]*[\])])", text)]
    return [Pick(name) for name in names if name] if all(names) else None


def resolve(container: Container, text: str | None, favoured: Sequence[str] = ()) -> list[Pick]:
    """Find the pick, or with none the only array. An error's example comes from `favoured`."""
    if text is None:
        return [_only_array(container, favoured)]
    if (picks := match_pick(container, text)) is not None:
        return picks
    if re.fullmatch(r"[\d, ]+", text) and len(offered_variables(container)) > 1:
        _only_array(container, favoured, f":{text}")
    raise AncError(f"{container.path} has no {text!r}. It holds {describe_contents(container)}.")


def keys_named(container: Container, names: Iterable[str]) -> list[str]:
    """Return picks for the variables, or columns of a lone table, that have one of these names."""
    wanted = set(names)
    matching = [name for name in container.variables if name and base_name(name) in wanted]
    # A link and its target are one array.
    found = list({id(container.variables[name].read): name for name in matching}.values())
    return found or [label for label in offered_names(container) if label.lower() in wanted]


def offered_variables(container: Container) -> list[str]:
    """List the variables that could be a signal. A single number is one only if it is alone."""
    variables = container.variables
    return [
        name
        for name, variable in variables.items()
        if (variable.size > 1 or (variable.size == len(variables) == 1))
        and not variable.is_alias
        and not (variable.size == 1 and states_rate(name))
        and refusal_of(container, name) is None
    ]


def offered_names(container: Container) -> list[str]:
    """List the variables that could be a signal or, in a lone table, the labels of its columns."""
    offered = offered_variables(container)
    if len(offered) == 1 and (columns := container.variables[offered[0]].columns):
        return [columns[index].label for index in signal_columns(container, offered[0])]
    return offered


def describe_contents(container: Container) -> str:
    offered = offered_variables(container)
    if len(offered) == 1 and container.variables[offered[0]].columns:
        return describe_columns(container, offered[0])
    entries = [f"{name} {container.variables[name].shape}".strip() for name in offered]
    return _listing(entries).replace(",)", ")") or "no array that could be a signal"


def describe_columns(container: Container, name: str) -> str:
    columns = container.variables[name].columns
    entries = [
        f"{index + 1}: {columns[index].label or 'no name'} ({columns[index].length})"
        for index in signal_columns(container, name)
    ]
    return f"the columns {_listing(entries)}" if entries else "no column that could be a signal"


def _listing(entries: list[str]) -> str:
    more = f" and {len(entries) - _SHOWN:,} more" if len(entries) > _SHOWN else ""
    return ", ".join(entries[:_SHOWN]) + more


def _unusable(container: Container) -> list[str]:
    """List the variables that may be what the user is after, but cannot be read as a signal."""
    return [name for name, each in container.variables.items() if each.refusal and each.size > 1]


def _only_array(container: Container, favoured: Sequence[str], columns: str = "") -> Pick:
    offered, unusable, path = offered_variables(container), _unusable(container), container.path
    if len(offered) == 1 and not unusable:
        return Pick(offered[0])
    if not offered:
        reasons = {name: refusal_of(container, name) for name in container.variables}
        sizes = {name: variable.size for name, variable in container.variables.items()}
        for name in [*unusable, *sorted(reasons, key=lambda name: reasons[name] == NOT_AN_AXIS)]:
            if reasons[name] and (sizes[name] > 1 or len(sizes) == 1):
                raise AncError(f"{container.full_name(name)} {reasons[name]}")
        raise AncError(f"{path} holds no array of numbers. Save the samples as a plain array.")
    example = next((name for name in offered if base_name(name) in favoured), offered[0])
    if len(offered) > 1:
        raise AncError(
            f"{path} holds several variables: {describe_contents(container)}. "
            f"Pick one, as in {path}:{example}{columns}"
        )
    raise AncError(
        f"{container.full_name(unusable[0])} {container.variables[unusable[0]].refusal} "
        f"If you mean the other array, write {path}:{example}"
    )


def _variable_named(container: Container, text: str) -> str | None:
    def loosely(name: str) -> str:
        return name.strip().strip("/").replace("/", ".").lower()

    if text and text in container.variables:
        return text
    if slicing := re.fullmatch(r"([^\[\]]*)\[([^\[\]]*)\]", text):
        return _slice_named(container, slicing[1], slicing[2])
    matches = [name for name in container.variables if name and loosely(name) == loosely(text)]
    if not matches and re.search(r"[^\W\d]", text):  # it needs its groups only to be unique
        ending = f".{loosely(text)}"
        matches = [name for name in container.variables if loosely(name).endswith(ending)]
    dotted = text.strip("/").replace("/", ".")
    matches = [name for name in matches if name.replace("/", ".") == dotted] or matches
    return matches[0] if len(matches) == 1 else None


def _slice_named(container: Container, text: str, indices: str) -> str | None:
    """Add a slice to the container as a variable of its own, and return its name."""
    if not re.fullmatch(r"(?:[-\d:, ]|end)+", indices):
        return None  # a column's label with its unit
    name = _variable_named(container, text) if text else _only_array(container, ()).variable
    if name is None:
        return None
    key = f"{name}[{indices}]"
    container.variables[key] = _sliced(
        container.variables[name], container.full_name(name), indices
    )
    return key


def _columns_named(container: Container, name: str, text: str) -> tuple[int, ...] | None:
    variable = container.variables[name]
    if (whole := _labelled(variable, text)) is not None:
        return (whole,)
    parts = [part.strip() for part in text.split(",")]
    columns = [
        int(part) - 1 if part.isdecimal() and len(part) < 8 else _labelled(variable, part)
        for part in parts
    ]
    found = tuple(column for column in columns if column is not None)
    if len(found) < len(columns):
        return None
    if variable.refusal:
        return found
    if not variable.is_matrix:
        raise UsageError(
            f"{container.full_name(name)} has shape {variable.shape}, and so has no columns to "
            "pick from. Name its axes in a TOML plant file, or take a slice, as in "
            f"{container.path}:{name}{variable.example_slice()}"
        )
    if outside := [column + 1 for column in found if not 0 <= column < variable.width]:
        noun = "channel" if variable.is_signals else "column"
        raise UsageError(
            f"There is no {noun} {outside[0]}: {container.full_name(name)} has "
            f"{counted(variable.width, noun)}, counted from 1."
        )
    return found


def _labelled(variable: Variable, text: str) -> int | None:
    """Find a column by the whole label, or by what comes before its unit."""
    if not (text := text.strip()) or text.isdecimal():
        return None
    labels = [column.label for column in variable.columns]
    bare = [re.sub(r"\s*[(\[].*", "", label).lower() for label in labels]
    lowered = [label.lower() for label in labels]
    for spellings, wanted in ((labels, text), (lowered, text.lower()), (bare, text.lower())):
        if spellings.count(wanted) == 1:
            return spellings.index(wanted)
    return None


def _sliced(variable: Variable, name: str, indices: str) -> Variable:
    """Take a slice such as [:,3,1], counted from 1. `indices` stands between the brackets."""
    if variable.refusal:
        raise AncError(f"{name} {variable.refusal}")
    shape, parts = variable.shape, "".join(indices.split()).split(",")
    found = [_index(part, length) for part, length in zip(parts, shape, strict=False)]
    chosen = tuple(each for each in found if each is not None)
    if not len(chosen) == len(parts) == len(shape):
        raise UsageError(
            f"{name} has shape {shape}, so it has no slice [{indices}]. Give each axis a colon, a "
            f"number or FIRST:LAST, counted from 1, as in {variable.example_slice()}"
        )
    limits.check_memory(4 * variable.size, name)

    kept = tuple(each.stop - each.start for each in chosen if isinstance(each, slice))
    is_cut = chosen[variable.time_axis] != slice(0, variable.frames)
    return Variable(
        kept,
        lambda: variable.read()[chosen].copy(),
        is_alias=True,
        rates=variable.rates,
        start=0 if is_cut else variable.start,
        warnings=variable.warnings,
    )


def _index(text: str, length: int) -> int | slice | None:
    if not text or not (match := _INDEX.fullmatch(text)):
        return None
    first = int((match["first"] or "1").replace("end", str(length)))
    last = int((match["last"] or "end").replace("end", str(length))) if match["colon"] else first
    if not 1 <= first <= last <= length:
        return None
    return slice(first - 1, last) if match["colon"] else first - 1
