"""TOML plant files, which name the files that hold each path."""

from __future__ import annotations

import glob
import itertools
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from anc_stream import limits
from anc_stream.acoustics.path_files import Reader, stacked, taps_along_rows
from anc_stream.arrays import Array, check_rate, real_array
from anc_stream.dsp.responses import impulse_response
from anc_stream.errors import AncError, UsageError, unknown
from anc_stream.files import versions
from anc_stream.files.text import read_toml
from anc_stream.validation import build

_AXES = {"primary": "reference", "secondary": "loudspeaker", "secondary_estimate": "loudspeaker"}
_PLACEHOLDER = re.compile(r"\{(\w+)\}")


@dataclass
class _Piece:
    file: str | None = None
    axes: list[str] | None = None
    numerator: str | list[float] | None = None
    denominator: str | list[float] | None = None


def read_plant_toml(path: Path, reader: Reader, skip: set[str]) -> dict[str, Array]:
    """The paths by role, but for those in `skip`."""
    table = read_toml(path)
    versions.check_version(path, table.pop("format_version", 1), versions.PLANT)
    reader.files.append(path)
    try:
        if "rate" in table:
            reader.rates[str(path)] = check_rate("rate", table.pop("rate"))
        for key in table:
            if key not in _AXES:
                raise unknown("key", key, [*_AXES, "rate", "format_version"])
        return {
            role: _read_piece(value, role, path.parent, reader)
            for role, value in table.items()
            if role not in skip
        }
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None


def _read_piece(value: Any, role: str, folder: Path, reader: Reader) -> Array:
    def numbers(source: Any) -> Array:
        return (
            reader.stored(f"{folder / source}", role)
            if isinstance(source, str)
            else real_array(role, source)
        )

    if isinstance(value, list):
        return numbers(value)
    if not isinstance(value, str | dict):
        raise UsageError(f"{role} must be a file name, a list of taps or a table.")
    piece = build(_Piece, {"file": value} if isinstance(value, str) else value)
    if piece.file is None and piece.numerator and piece.denominator and not piece.axes:
        return impulse_response(numbers(piece.numerator), numbers(piece.denominator), role)
    if piece.file is None or piece.numerator or piece.denominator:
        raise UsageError(f"{role} needs either a file, or a numerator and a denominator.")
    if _PLACEHOLDER.search(piece.file):
        return _gather(piece.file, role, folder, reader)
    if piece.axes is None:
        return taps_along_rows(numbers(piece.file), piece.file)
    return _reordered(numbers(piece.file), [_axis(name, role, "taps") for name in piece.axes], role)


def _axis(name: str, role: str, *others: str) -> str:
    known = ["microphone", _AXES[role], *others]
    short = {"mic": "microphone", "speaker": "loudspeaker", "ref": "reference", "tap": "taps"}
    single = name.removesuffix("s")
    if (full := short.get(single, single)) not in known:
        raise unknown(f"axis of the {role}", name, known)
    return full


def _reordered(array: Array, axes: list[str], role: str) -> Array:
    if len(axes) != array.ndim or len(set(axes)) < len(axes) or "taps" not in axes:
        raise UsageError(
            f"{role} has shape {array.shape}, so its axes must be {array.ndim} different names "
            f"that include taps, not {axes}."
        )
    wanted = ["microphone", _AXES[role], "taps"]
    axes = axes + [name for name in wanted if name not in axes]
    return array.reshape(*array.shape, *[1] * (3 - array.ndim)).transpose(
        [axes.index(n) for n in wanted]
    )


def _gather(pattern: str, role: str, folder: Path, reader: Reader) -> Array:
    """One file per path. The numbers in the names give the order, and may start anywhere."""
    pattern = _PLACEHOLDER.sub(lambda match: f"{{{_axis(match[1], role)}}}", pattern)
    head, colon, tail = pattern.rpartition(":")
    file_pattern = head if colon and "." in head else pattern
    parts = _PLACEHOLDER.split(file_pattern)
    texts, names = parts[::2], parts[1::2]
    expression = re.compile(
        r"(\d+)".join(re.escape(Path(t).as_posix() if "\\" in t else t) for t in texts)
    )
    found: dict[tuple[int, int], str] = {}
    for file in glob.glob("*".join(map(glob.escape, texts)), root_dir=folder):
        if match := expression.fullmatch(file.replace("\\", "/")):
            digits = dict(zip(names, match.groups(), strict=True))
            if "" in texts[1:-1] and max(map(len, match.groups())) > 1:
                raise UsageError(
                    f"{file} fits {pattern} in several ways. Put a separator between the numbers."
                )
            choice = _PLACEHOLDER.sub(lambda m, d=digits: d.get(m[1], m[0]), tail)  # type: ignore[misc]
            place = (int(digits.get("microphone", 1)), int(digits.get(_AXES[role], 1)))
            found[place] = f"{folder / file}{'' if file_pattern == pattern else ':' + choice}"
    if not found:
        raise AncError(
            f"No file in {folder} fits the pattern {file_pattern}. Check the plant file."
        )
    rows, columns = (range(min(numbers), max(numbers) + 1) for numbers in zip(*found, strict=True))
    paths = []
    for row, column in itertools.product(
        rows[: limits.CHANNELS + 1], columns[: limits.CHANNELS + 1]
    ):
        if (row, column) not in found:
            raise AncError(
                f"No file in {folder} fits {file_pattern} "
                f"for microphone {row} and {_AXES[role]} {column}."
            )
        path = np.atleast_1d(np.squeeze(reader.stored(found[row, column], role)))
        if path.ndim != 1:
            raise AncError(
                f"{found[row, column]} has shape {path.shape}, but should hold one path."
            )
        paths.append(path)
        limits.check_memory(32 * len(paths) * len(path), f"The paths of {file_pattern}")
    return stacked(paths).reshape(len(rows), len(columns), -1)
