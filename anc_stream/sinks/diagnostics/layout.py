"""Where each typed result lies in a run's file, for writing and reading alike."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping
from dataclasses import fields, is_dataclass
from typing import Any, get_args, get_type_hints

from anc_stream.meters.results import Findings, Spectra
from anc_stream.sources.digest import Digest, Role
from anc_stream.streams.trace import EventTotals

# A field is stored under its own name in its result's group, unless it is listed here.
_ELSEWHERE = {
    (Findings, "levels"): "summary",
    (Findings, "spectra"): "summary",
    (Spectra, "frequency"): "spectrum/frequency",
    (Spectra, "disturbance_db"): "spectrum/disturbance_db",
    (Spectra, "residual_db"): "spectrum/residual_db",
    (EventTotals, "counts"): "events/total",
}


_type_hints = functools.cache(get_type_hints)


def _places(kind: type, group: str) -> dict[str, str]:
    names = (field.name for field in fields(kind))
    return {name: _ELSEWHERE.get((kind, name), f"{group}/{name}".lstrip("/")) for name in names}


def as_datasets(result: Any, group: str = "") -> dict[str, Any]:
    """Of `Findings`, or of a part of them."""
    datasets: dict[str, Any] = {}
    for name, place in _places(type(result), group).items():
        if is_dataclass(value := getattr(result, name)):
            datasets |= as_datasets(value, place)
        elif value is not None:
            datasets[place] = value
    return datasets


def read_result(file: Any, kind: type, group: str) -> Any:
    """What is missing is a KeyError, unless its field may be None."""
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


def read_findings(file: Any) -> Findings:
    findings: Findings = read_result(file, Findings, "")
    return findings


def digests_as_attributes(digests: Iterable[Digest]) -> dict[str, Any]:
    attributes: dict[str, Any] = {}
    for digest in digests:
        attributes[f"{digest.role}_digest"] = digest.value
        attributes[f"{digest.role}_frames"] = digest.frames
        attributes[f"{digest.role}_rate"] = digest.rate
    return attributes


def read_digests(attributes: Mapping[str, Any]) -> list[Digest]:
    return [
        Digest(
            role=role,
            value=attributes[f"{role}_digest"],
            frames=int(attributes[f"{role}_frames"]),
            rate=int(attributes[f"{role}_rate"]),
        )
        for role in get_args(Role)
        if f"{role}_digest" in attributes
    ]
