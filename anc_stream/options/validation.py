"""Build a checked settings object from flags, a recipe or Python arguments alike."""

import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import msgspec

from anc_stream.errors import UsageError, unknown

Checked = TypeVar("Checked")


def _plain(name: str, value: Any) -> Any:
    """Return NumPy values and paths as built-in types."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if isinstance(value, Mapping):
        return {key: _plain(str(key), item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(name, item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        raise UsageError(f"{name} must be a finite number, not {value}.")
    if isinstance(value, str) and "\0" in value:
        raise UsageError(f"{name} holds a NUL character.")
    return value


def field_names(kind: Any) -> list[str]:
    return [field.name for field in fields(kind)]


def build(kind: type[Checked], values: Mapping[str, Any]) -> Checked:
    """Build a dataclass, whose annotations msgspec enforces."""
    for key in values:
        if key not in field_names(kind):
            raise unknown("setting", key, field_names(kind))
    plain = {key: _plain(key, value) for key, value in values.items()}
    try:
        # msgspec leaves defaults on the class. `replace` puts them where `vars` finds them.
        return replace(msgspec.convert(plain, kind))  # type: ignore[type-var]
    except msgspec.ValidationError as error:
        problem, _, place = str(error).replace("`", "").partition(" - at ")
        problem = problem.replace(" | null", "")
        field = re.search(r"\$\.(\w+)", place)
        if field is None:
            raise UsageError(problem) from None
        shown = repr(plain[field[1]])[:60]
        raise UsageError(f"{field[1]} cannot be {shown}. {problem}.") from None


@dataclass(frozen=True)
class Number:
    """A parameter of an algorithm or a source has a default and a closed range."""

    default: float
    low: float
    high: float
    meaning: str
    whole: bool = False

    def check(self, name: str, value: float) -> float:
        if not self.low <= value <= self.high or (self.whole and value != int(value)):
            kind = "a whole number" if self.whole else "a number"
            raise UsageError(
                f"{name} must be {kind} from {self.low:g} to {self.high:g}, not {value:g}."
            )
        return value


def fill_parameters(
    owner: str, declared: Mapping[str, Number], chosen: Mapping[str, float]
) -> dict[str, float]:
    """Return every declared parameter's value."""
    for name in chosen:
        if name not in declared:
            raise unknown(f"{owner} parameter", name, declared)
    return {name: n.check(name, chosen.get(name, n.default)) for name, n in declared.items()}
