"""Flatten MATLAB's and Octave's structs and cells into variables, named as they are typed there."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from anc_stream.files.variables import Numbers, Variable, as_variable, refused

# Objects that cannot be what the user is after.
_LABELS = ("string", "datetime", "duration", "categorical", "function_handle", "function handle")

Value: TypeAlias = "Variable | dict[str, Value] | CellArray"


@dataclass(frozen=True)
class CellArray:
    shape: tuple[int, ...]
    items: Sequence[Value]  # with the first axis running fastest
    brackets: str = "{}"  # or "()", for an array of structs


TEXT = refused("is text, not numbers.")  # A reader may give it a `read` for its characters.
LOGICAL = refused("is logical, not numbers.")
SPARSE = refused("is a sparse matrix. Save it as a full one.", may_be_wanted=True)


def object_variable(kind: str) -> Variable:
    return refused(
        f"is a MATLAB object{f' ({kind})' if kind else ''}, which only MATLAB can read. "
        "Save its taps, or its numerator and denominator, as plain numbers.",
        may_be_wanted=kind not in _LABELS,
    )


def flatten(name: str, value: Value) -> dict[str, Variable]:
    if isinstance(value, Variable):
        return {name: value}
    if isinstance(value, dict):
        inner = {f"{name}.{field}": item for field, item in value.items()}
    elif len(value.items) == 1:
        inner = {name: value.items[0]}
    elif value.items and all(_is_number(item) for item in value.items):
        numbers = [item.read().item() for item in value.items if isinstance(item, Variable)]
        return {name: as_variable(np.reshape(np.array(numbers, float), value.shape, order="F"))}
    else:
        inner = dict(zip(_item_names(name, value), value.items, strict=True))
    variables: dict[str, Variable] = {}
    for inner_name, item in inner.items():
        variables |= flatten(inner_name, item)
    if isinstance(value, CellArray) and len(value.items) > 1:
        variables |= _all_together(name, value) | _by_field(name, value)
    return variables


def struct_array(shape: tuple[int, ...], fields: dict[str, Value]) -> Value:
    """Rebuild an array of structs that is stored as a cell array for each field."""
    cells = {name: each for name, each in fields.items() if isinstance(each, CellArray)}
    if not cells or len(cells) < len(fields):
        return fields
    items = zip(*(each.items for each in cells.values()), strict=True)
    return CellArray(shape, [dict(zip(cells, item, strict=True)) for item in items], "()")


def _by_field(name: str, cells: CellArray) -> dict[str, Variable]:
    """Add the names S.h, for the h of every struct in the array S, and S.h{2}, for one of them."""
    structs = [item for item in cells.items if isinstance(item, dict)]
    if cells.brackets != "()" or len(structs) < len(cells.items):
        return {}
    fields: dict[str, Value] = {
        field: CellArray(cells.shape, [each[field] for each in structs]) for field in structs[0]
    }
    found = flatten(name, fields).items()
    return {key: replace(each, is_alias=True) for key, each in found if not each.refusal}


def _is_number(value: Value) -> bool:
    return isinstance(value, Variable) and value.size == 1 and not value.refusal


def _item_names(name: str, cells: CellArray) -> list[str]:
    opening, closing = cells.brackets[0], cells.brackets[1]
    places = [str(index + 1) for index in range(len(cells.items))]
    if len(cells.items) not in cells.shape:
        indices = np.transpose(np.unravel_index(range(len(cells.items)), cells.shape, order="F"))
        places = [",".join(map(str, index + 1)) for index in indices]
    return [f"{name}{opening}{place}{closing}" for place in places]


def _all_together(name: str, cells: CellArray) -> dict[str, Variable]:
    """Offer a cell array of vectors under its own name, with the taps as one more axis."""
    vectors = [
        item
        for item in cells.items
        if isinstance(item, Variable) and not item.refusal and item.width == 1 < item.size
    ]
    if len(vectors) < len(cells.items):
        return {}
    taps, is_list = max(vector.size for vector in vectors), len(vectors) in cells.shape
    shape = (taps, len(vectors)) if is_list else (*cells.shape, taps)

    def read() -> Numbers:
        rows = np.array([np.pad(np.ravel(v.read()), (0, taps - v.size)) for v in vectors])
        return rows.T if is_list else rows.reshape(shape, order="F")

    return {name: Variable(shape, read, is_signals=is_list, is_alias=True)}
