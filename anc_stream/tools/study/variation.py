"""Plan a comparison: each algorithm, at each combination of the values that are varied."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from anc_stream import limits
from anc_stream.control import registry
from anc_stream.control.settings import lacked_options
from anc_stream.errors import UsageError, unknown
from anc_stream.jobs.job import make_job, split_keywords
from anc_stream.options.declaring import declared_options
from anc_stream.options.validation import build
from anc_stream.settings import Settings
from anc_stream.sources.spec import parse, with_parameter
from anc_stream.tools.study.contenders import Contender, own_options
from anc_stream.tools.study.engine import Case

_OPTIONS = {
    name: option
    for name, option in declared_options(Settings).items()
    if name not in ("algo", "tune", "params", "save", "encoding", "optimum", "full_scale")
}
_OF_SOURCE = "source."
_NO_LABELS: Mapping[str, str] = {}
_LISTS = ("steps", "channels", "plant_at", "orders")
_SWITCHES = {"true": True, "on": True, "yes": True, "false": False, "off": False, "no": False}


def describe_value(value: Any) -> str:
    if isinstance(value, list | tuple):
        return "/".join(map(describe_value, value))
    if isinstance(value, bool):
        return "on" if value else "off"
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def describe_values(varied: Mapping[str, Any], labels: Mapping[str, str] = _NO_LABELS) -> str:
    pairs = ((name, describe_value(value)) for name, value in varied.items())
    return " ".join("=".join(labels.get(text, text) for text in pair) for pair in pairs)


def describe_run(
    algo: str, varied: Mapping[str, Any], labels: Mapping[str, str] = _NO_LABELS
) -> str:
    return f"{labels.get(algo, algo)} {describe_values(varied, labels)}".strip()


def parse_labels(items: Iterable[str]) -> dict[str, str]:
    """Parse texts of the form NAME=TEXT."""
    pairs = [item.partition("=")[::2] for item in items]
    return {name.strip(): text for name, text in pairs}


def checked_labels(labels: Mapping[str, str], cases: Sequence[Case]) -> dict[str, str]:
    """Check that each label replaces an algorithm's name, or a name or a value that is varied."""
    shown = {case.algo for case in cases}
    for case in cases:
        shown |= {*case.varied, *map(describe_value, case.varied.values())}
    checked = {}
    for given, text in labels.items():
        name = describe_value(given)
        if name not in shown and (name := name.replace("-", "_")) not in shown:
            raise unknown("thing to label", describe_value(given), sorted(shown))
        if not (isinstance(text, str) and text.strip()):
            raise UsageError(f"The label of {name} needs a text, as in --label '{name}=TEXT'.")
        checked[name] = text.strip()
    described = [describe_run(case.algo, case.varied, checked) for case in cases]
    for twice in {each for each in described if described.count(each) > 1}:
        raise UsageError(f"With those labels, two runs are called {twice!r}.")
    return checked


def _parse_value(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return _SWITCHES.get(text.lower(), text)


def parse_variations(items: Iterable[str]) -> dict[str, list[Any]]:
    """Parse texts of the form NAME=A,B,C. A list has slashes, as in steps=0.6/0.3,0.4/0.1."""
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
    """Return the names as Python spells them, with each value once."""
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
    """Say what a name means to an algorithm. Its own parameter wins over an option of ours."""
    if name.startswith(_OF_SOURCE):
        return None
    if contender.declares(name, options):
        return "parameter"
    if contender.is_tune and name in ("topology", "taps"):
        return None
    if name in _OPTIONS:
        return None if name in lacked_options(contender.algo) else "option"
    return "parameter" if contender.takes(name, options) else None


def _refuse(name: str, contenders: Sequence[Contender], of_source: Iterable[str]) -> UsageError:
    if name in _OPTIONS:
        labels = " or ".join(each.label for each in contenders)
        return UsageError(f"{name} cannot be varied, since it means nothing to {labels}.")
    known = [*_OPTIONS, *of_source]
    for each in contenders:
        known += each.custom.keywords if each.custom else registry.find_rule(each.algo).parameters
    return unknown("option or parameter", name, known)


def _case(
    contender: Contender, options: Mapping[str, Any], varied: dict[str, Any], roles: dict[str, Any]
) -> Case:
    own, scene = dict(options), {}
    for name, value in varied.items():
        if roles[name] == "parameter":
            own["params"] = {**own.get("params", {}), name: value}
            continue
        if roles[name] == "source":
            own["input"] = with_parameter(own["input"], name.removeprefix(_OF_SOURCE), value)
            scene[name] = value
            continue
        is_lone = name in _LISTS and isinstance(value, float | int | str)
        own[name] = [value] if is_lone else value
        if _OPTIONS[name].section in ("Input", "Plant", "Engine") or name in ("taps", "topology"):
            scene[name] = value
    if contender.is_tune:  # which has a rate and a topology of its own
        scene["tune"] = contender.label
    named, in_memory = split_keywords(own)
    job = make_job(build(Settings, named), contender.custom, **in_memory)
    return Case(contender.label, job, varied, scene=describe_values(scene))


def plan_cases(
    contenders: Sequence[Contender], options: Mapping[str, Any], varied: Mapping[str, list[Any]]
) -> list[Case]:
    """Return the cases. An algorithm that lacks a name runs once, whatever its values.

    A name that nothing else has is a parameter of the source, as is one after `source.`.
    """
    if len(contenders) * math.prod(map(len, varied.values())) > limits.VARIANTS:
        raise UsageError(f"That is over {limits.VARIANTS} runs. Vary less, or name fewer --algo.")
    owns = [own_options(each, contenders, options) for each in contenders]
    all_roles = [
        {name: role for name in varied if (role := _role(name, each, own))}
        for each, own in zip(contenders, owns, strict=True)
    ]
    source = options.get("input")
    of_source = parse(source).params if isinstance(source, str) else {}
    for name in varied:
        if any(name in roles for roles in all_roles):
            continue
        if name.removeprefix(_OF_SOURCE) not in of_source:
            raise _refuse(name, contenders, of_source)
        all_roles = [roles | {name: "source"} for roles in all_roles]
    all_roles = [{name: roles[name] for name in varied if name in roles} for roles in all_roles]
    return [
        _case(each, own, dict(zip(roles, values, strict=True)), roles)
        for each, own, roles in zip(contenders, owns, all_roles, strict=True)
        for values in itertools.product(*(varied[name] for name in roles))
    ]
