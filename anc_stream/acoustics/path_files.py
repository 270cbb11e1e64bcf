"""One path from a file, named as FILE, FILE:VARIABLE or FILE:NUMERATOR/DENOMINATOR."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from anc_stream.arrays import Array, check_rate, real_array
from anc_stream.dsp.responses import impulse_response
from anc_stream.errors import AncError
from anc_stream.files.containers import Container, base_name, open_container


@dataclass
class Reader:
    """Reads paths, and remembers which files they came from and what rates those state."""

    files: list[Path] = field(default_factory=list)
    rates: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def open(self, path: Path) -> Container:
        container = open_container(path)
        self.files.append(path)
        if (rate := container.rate) is not None:
            self.rates[str(path)] = check_rate(f"The rate in {path}", rate)
        return container

    def stored(self, spec: str, role: str = "") -> Array:
        """The array as it is stored. A variable that is named `role` needs no picking."""
        path, choice = split_spec(spec)
        container = self.open(path)
        if choice is None:
            named = [name for name in container.arrays if name == role]
            named = named or [name for name in container.arrays if base_name(name) == role]
            choice = named[0] if len(named) == 1 else container.only_array()
        return _choose(container, choice)

    def path(self, spec: str, role: str = "") -> Array:
        return taps_along_rows(self.stored(spec, role), spec)

    def common_rate(self) -> int | None:
        if len(set(self.rates.values())) > 1:
            first = {rate: source for source, rate in reversed(self.rates.items())}
            listed = ", ".join(f"{rate} Hz in {source}" for rate, source in sorted(first.items()))
            raise AncError(f"The paths' rates disagree: {listed}. Resample them to one rate.")
        return next(iter(self.rates.values()), None)


def split_spec(spec: str) -> tuple[Path, str | None]:
    """The longest start that is an existing file is the file, since names may hold colons."""
    cuts = [len(spec), *(i for i in range(len(spec) - 1, 0, -1) if spec[i] == ":")]
    for cut in cuts:
        if os.path.isfile(spec[:cut]):
            return Path(spec[:cut]), spec[cut + 1 :] or None
    raise AncError(f"Cannot find the file {spec}. Check the name; FILE:VARIABLE picks a variable.")


def _find(container: Container, choice: str) -> Array | None:
    names, choice = list(container.variables), choice.strip().strip("/")
    matches = [name for name in names if name == choice]
    matches = matches or [name for name in names if name.lower() == choice.lower()]
    if len(matches) == 1:
        return real_array(f"{container.path}:{matches[0]}", container.load(matches[0]))
    if not choice.isdecimal() or len(choice) > 6:
        return None
    # A number is a column of a table, or a channel of a file's only array.
    index = int(choice) - 1
    if container.is_table:
        return (
            real_array(str(container.path), container.load(names[index]))
            if 0 <= index < len(names)
            else None
        )
    if len(container.arrays) == 1:
        array = np.atleast_2d(real_array(str(container.path), container.load(container.arrays[0])))
        series = array if len(array) <= array.shape[-1] else array.T
        return series[index] if array.ndim == 2 and 0 <= index < len(series) else None
    return None


def _choose(container: Container, choice: str) -> Array:
    if (found := _find(container, choice)) is not None:
        return found
    for cut in (i for i, letter in enumerate(choice) if letter == "/"):
        top, bottom = _find(container, choice[:cut]), _find(container, choice[cut + 1 :])
        if top is not None and bottom is not None:
            return impulse_response(top, bottom, f"{container.path}:{choice}")
    parts = [_find(container, part) for part in choice.split(",")]
    if all(part is not None and part.size in part.shape for part in parts):
        return stacked([np.ravel(part) for part in parts if part is not None])
    raise AncError(f"{container.path} has no {choice!r}. It holds {container.describe()}.")


def stacked(paths: Sequence[Array]) -> Array:
    """Single paths as rows, with zeros after the shorter ones."""
    longest = max(map(len, paths))
    return np.array([np.pad(path, (0, longest - len(path))) for path in paths])


def taps_along_rows(array: Array, name: str) -> Array:
    """Rows or columns: the taps run along the longer axis of a matrix."""
    if array.ndim != 2:
        return array
    series = array if len(array) <= array.shape[1] else array.T
    for index, values in enumerate(series, 1):
        steps = np.diff(values)
        if (
            len(steps) > 2
            and len(series) > 1
            and steps[0] > 0
            and np.allclose(steps, steps[0], 1e-2, 0)
        ):
            raise AncError(
                f"Series {index} of the {len(series)} in {name} looks like a time axis. "
                f"Pick the taps by number, from 1 to {len(series)}, "
                f"as in FILE:{index % len(series) + 1}"
            )
    return series
