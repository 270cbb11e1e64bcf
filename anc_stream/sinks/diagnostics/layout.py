"""Say where each reading lies in a run's file, for writing and reading alike."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any, get_args, get_type_hints

from anc_stream.sources.digest import Digest, Role

# A field is stored under its own name in its reading's group, unless it is listed here.
_ELSEWHERE = {
    ("Spectra", "frequency"): "spectrum/frequency",
    ("Spectra", "disturbance_db"): "spectrum/disturbance_db",
    ("Spectra", "residual_db"): "spectrum/residual_db",
    ("EventTotals", "counts"): "events/total",
}
_type_hints = functools.cache(get_type_hints)


def _places(kind: type, group: str) -> dict[str, str]:
    names = (field.name for field in fields(kind))
    return {name: _ELSEWHERE.get((kind.__name__, name), f"{group}/{name}") for name in names}


def as_datasets(result: Any, group: str) -> dict[str, Any]:
    """Return the fields of a reading, or of a part of one, by their places in the file."""
    datasets: dict[str, Any] = {}
    for name, place in _places(type(result), group).items():
        if is_dataclass(value := getattr(result, name)):
            datasets |= as_datasets(value, place)
        elif value is not None:
            datasets[place] = value
    return datasets


def read_result(file: Any, kind: type, group: str) -> Any:
    """Read a dataclass. What is missing is a KeyError, unless its field may be None."""
    values: dict[str, Any] = {}
    hints = _type_hints(kind)
    for name, place in _places(kind, group).items():
        choices = get_args(hints[name]) or (hints[name],)
        if place not in file and type(None) in choices:
            values[name] = None
        elif isinstance(choices[0], type) and is_dataclass(choices[0]):
            values[name] = read_result(file, choices[0], place)
        else:
            value = file[place][()]
            values[name] = value if value.ndim else value.item()
    return kind(**values)


def digests_as_attributes(digests: Mapping[str, Digest]) -> dict[str, Any]:
    return {
        f"{role}_{name}": value
        for role, each in digests.items()
        for name, value in {"digest": each.value, "frames": each.frames, "rate": each.rate}.items()
    }


def read_digests(stored: Mapping[str, Any]) -> dict[str, Digest]:
    return {
        role: Digest(
            int(stored[f"{role}_rate"]), int(stored[f"{role}_frames"]), stored[f"{role}_digest"]
        )
        for role in get_args(Role)
        if f"{role}_digest" in stored
    }
