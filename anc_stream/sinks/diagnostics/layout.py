"""Where each typed result lies in a run's file, for writing and reading alike."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any, TypeVar, get_args

from anc_stream.analysis.results import Findings, Levels, Optimum, Spectra
from anc_stream.sources.digest import Digest, Role
from anc_stream.trace import EventTotals

Stored = TypeVar("Stored", Levels, Spectra, Optimum, EventTotals)

# A field is stored under its own name in its result's group, unless it is listed by itself.
_GROUPS = {Levels: "summary", Spectra: "summary", Optimum: "optimum", EventTotals: "events"}
_ELSEWHERE = {
    (Spectra, "frequency"): "spectrum/frequency",
    (Spectra, "disturbance_db"): "spectrum/disturbance_db",
    (Spectra, "residual_db"): "spectrum/residual_db",
    (EventTotals, "counts"): "events/total",
}


def _dataset_names(kind: type) -> dict[str, str]:
    return {
        field.name: _ELSEWHERE.get((kind, field.name), f"{_GROUPS[kind]}/{field.name}")
        for field in fields(kind)
    }


def findings_as_datasets(findings: Findings) -> dict[str, Any]:
    datasets = {}
    for result in vars(findings).values():
        if result is not None:
            for field, name in _dataset_names(type(result)).items():
                datasets[name] = getattr(result, field)
    return {name: value for name, value in datasets.items() if value is not None}


def _read_result(file: Any, kind: type[Stored]) -> Stored:
    """A missing dataset is a KeyError, unless its field has a default."""
    values = {}
    for field, name in _dataset_names(kind).items():
        if name in file or not hasattr(kind, field):
            value = file[name][()]
            values[field] = value if value.ndim else value.item()
    return kind(**values)


def read_findings(file: Any) -> Findings:
    return Findings(
        levels=_read_result(file, Levels),
        spectra=_read_result(file, Spectra),
        events=_read_result(file, EventTotals),
        optimum=_read_result(file, Optimum) if _GROUPS[Optimum] in file else None,
    )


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
