"""The runs of a comparison: each algorithm, at each combination of the values that are varied."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from anc_stream import limits
from anc_stream.control import registry
from anc_stream.control.settings import lacked_options
from anc_stream.errors import UsageError, unknown
from anc_stream.options import declared_options
from anc_stream.runs.contenders import Contender, own_options
from anc_stream.runs.job import Job, make_job, split_keywords
from anc_stream.runs.settings import Settings
from anc_stream.validation import build

_OPTIONS = {
    name: option
    for name, option in declared_options(Settings).items()
    if name not in ("algo", "params", "save", "encoding", "optimum")
}
_LISTS = ("steps", "channels", "plant_at")
_SWITCHES = {"true": True, "on": True, "yes": True, "false": False, "off": False, "no": False}


@dataclass(frozen=True)
class Entry:
    algo: str  # the contender's label
    varied: dict[str, Any]
    case: str  # entries that differ only in their controllers' workings have the same
    job: Job

    @property
    def label(self) -> str:
        return describe_run(self.algo, self.varied)


def describe_value(value: Any) -> str:
    if isinstance(value, list | tuple):
        return "/".join(map(describe_value, value))
    if isinstance(value, bool):
        return "on" if value else "off"
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def describe_values(varied: Mapping[str, Any]) -> str:
    return " ".join(f"{name}={describe_value(value)}" for name, value in varied.items())


def describe_run(algo: str, varied: Mapping[str, Any]) -> str:
    return f"{algo} {describe_values(varied)}".strip()


def _parse_value(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return _SWITCHES.get(text.lower(), text)


def parse_variations(items: Iterable[str]) -> dict[str, list[Any]]:
    """From NAME=A,B,C. A value that is itself a list has slashes, as in steps=0.6/0.3,0.4/0.1."""
    varied: dict[str, list[Any]] = {}
    for item in items:
        name, _, rest = (part.strip() for part in item.partition("="))
        texts = [text.strip() for text in rest.split(",")]
        if not (name and all(texts)):
            raise UsageError(f"In --vary, {item!r} should be NAME=A,B,C.")
        if name in varied:
            raise UsageError(f"In --vary, {name} is given twice.")
        varied[name] = [
            list(map(_parse_value, text.split("/")))
            if name in ("steps", "channels") and "/" in text
            else _parse_value(text)
            for text in texts
        ]
    return varied


def checked_variations(vary: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    """With the names as Python spells them, and each value once."""
    varied = {}
    for name, given in vary.items():
        if isinstance(given, str) or not isinstance(given, Iterable):
            raise UsageError(f"To vary {name}, give a list of its values.")
        plain = [each.tolist() if hasattr(each, "tolist") else each for each in given]
        values = list({describe_value(each): each for each in plain}.values())
        if not values:
            raise UsageError(f"To vary {name}, give at least one value.")
        if len(values) < len(plain) and not all(isinstance(v, float | int | str) for v in plain):
            raise UsageError(f"The values of {name} cannot be told apart. Give them as files.")
        varied[name.lstrip("-").replace("-", "_")] = values
    return varied


def _role(name: str, contender: Contender, options: Mapping[str, Any]) -> str | None:
    """What a name means to an algorithm. Its own parameter wins over an option of ours."""
    if contender.declares(name, options):
        return "parameter"
    if name in _OPTIONS:
        return None if name in lacked_options(contender.algo) else "option"
    return "parameter" if contender.takes(name, options) else None


def _refuse(name: str, contenders: Sequence[Contender]) -> UsageError:
    if name in _OPTIONS:
        labels = " or ".join(each.label for each in contenders)
        return UsageError(f"{name} cannot be varied, since it means nothing to {labels}.")
    known = list(_OPTIONS)
    for each in contenders:
        known += each.custom.keywords if each.custom else registry.find_rule(each.algo).parameters
    return unknown("option or parameter", name, known)


def _entry(
    contender: Contender, options: Mapping[str, Any], varied: dict[str, Any], roles: dict[str, Any]
) -> Entry:
    own, case = dict(options), {}
    for name, value in varied.items():
        if roles[name] == "parameter":
            own["params"] = {**own.get("params", {}), name: value}
            continue
        is_lone = name in _LISTS and isinstance(value, float | int | str)
        own[name] = [value] if is_lone else value
        if _OPTIONS[name].section in ("Input", "Plant") or name in ("taps", "topology"):
            case[name] = value
    named, in_memory = split_keywords(own)
    job = make_job(build(Settings, named), contender.custom, **in_memory)
    return Entry(contender.label, varied, describe_values(case), job)


def plan_entries(
    contenders: Sequence[Contender], options: Mapping[str, Any], varied: Mapping[str, list[Any]]
) -> list[Entry]:
    """An algorithm that lacks a name runs once, whatever its values."""
    if len(contenders) * math.prod(map(len, varied.values())) > limits.VARIANTS:
        raise UsageError(f"That is over {limits.VARIANTS} runs. Vary less, or name fewer --algo.")
    owns = [own_options(each, contenders, options) for each in contenders]
    all_roles = [
        {name: role for name in varied if (role := _role(name, each, own))}
        for each, own in zip(contenders, owns, strict=True)
    ]
    for name in varied:
        if not any(name in roles for roles in all_roles):
            raise _refuse(name, contenders)
    return [
        _entry(each, own, dict(zip(roles, values, strict=True)), roles)
        for each, own, roles in zip(contenders, owns, all_roles, strict=True)
        for values in itertools.product(*(varied[name] for name in roles))
    ]
