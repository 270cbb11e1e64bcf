"""Load the algorithms that one command names, and decide which of its options each gets."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from anc_stream.control import registry
from anc_stream.control.custom.loading import Custom
from anc_stream.control.registry import Algorithm
from anc_stream.control.settings import (
    OF_OUR_ALGORITHMS,
    ControlSettings,
    lacked_options,
    parameters,
)
from anc_stream.jobs.tunes import GivenTune, load_controller
from anc_stream.options.keywords import listed
from anc_stream.options.validation import build

Algorithms = Algorithm | GivenTune | Iterable[Algorithm | GivenTune]


@dataclass(frozen=True)
class Contender:
    label: str
    algo: str
    custom: Custom | None

    @property
    def is_tune(self) -> bool:
        return registry.is_tune(self.algo)

    def declares(self, name: str, options: Mapping[str, Any]) -> bool:
        """Tell whether it has a parameter of this name. A class does not say."""
        if self.custom:
            return name in self.custom.keywords
        chosen = {key: options[key] for key in ("robust_weight", "decorrelate") if key in options}
        return name in parameters(build(ControlSettings, chosen | {"algo": self.algo}))

    def takes(self, name: str, options: Mapping[str, Any]) -> bool:
        return bool(self.custom and self.custom.is_class) or self.declares(name, options)


def load_contenders(algos: Algorithms | None) -> list[Contender]:
    """Load each algorithm once, with a label of its own."""
    contenders: dict[object, Contender] = {}
    for each in listed(algos):
        is_name = isinstance(each, str | os.PathLike)
        if (key := os.path.abspath(str(each)) if is_name else id(each)) in contenders:
            continue
        algo, custom = load_controller(each)
        registry.find_rule(algo)
        contender = Contender(registry.short_algo(algo), algo, custom)
        taken = [other.label for other in contenders.values()]
        if contender.label in taken:
            twins = sum(label.startswith(contender.label) for label in taken)
            contender = replace(contender, label=f"{contender.label} #{twins + 1}")
        contenders[key] = contender
    return list(contenders.values())


def own_options(
    contender: Contender, everyone: Sequence[Contender], options: Mapping[str, Any]
) -> dict[str, Any]:
    """Drop the options that are meant for the others. What suits none stays, to be refused."""
    own = {**options, "algo": contender.algo}
    if contender.is_tune and not all(other.is_tune for other in everyone):
        unused = (*lacked_options(contender.algo), "topology", "taps")
        own = {name: value for name, value in own.items() if name not in unused}
    elif contender.custom and not all(other.custom for other in everyone):
        own = {name: value for name, value in own.items() if name not in OF_OUR_ALGORITHMS}
    if isinstance(own.get("params"), Mapping):
        own["params"] = {
            name: value
            for name, value in own["params"].items()
            if contender.takes(name, options)
            or not any(other.takes(name, options) for other in everyone)
        }
    return own


def customs_of(contenders: Iterable[Contender]) -> dict[str, Custom | None]:
    """Return the code of each, by its name in the settings."""
    return {each.algo: each.custom for each in contenders}
