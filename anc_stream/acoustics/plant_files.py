"""Read a plant from a file of named arrays, or from a TOML file that names each path's file."""

import difflib
import glob
import itertools
import math
import os
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from anc_stream import limits
from anc_stream.acoustics.models import StoredPath, pole_zero_path
from anc_stream.acoustics.path_files import ROLE_NAMES, length_warning, stacked
from anc_stream.acoustics.reader import Reader
from anc_stream.arrays import Array, check_rate, real_array
from anc_stream.errors import AncError, UsageError, unknown
from anc_stream.files import picks, versions
from anc_stream.files.names import natural_order
from anc_stream.files.text.decoding import read_toml
from anc_stream.files.variables import base_name
from anc_stream.options.validation import build
from anc_stream.streams.plant import LISTENER_ROLES, NO_ESTIMATE, ROLES
from anc_stream.streams.room import Room

_INPUTS = {role: start for role, (_, start) in ROLES.items()}
_TO_REFERENCES = ("reference_path", "feedback_path", "feedback_estimate")
_MEMBER = "{plant}"
_PLACEHOLDER = re.compile(r"\{([^\W\d]\w*)\}")


@dataclass
class _Piece:
    file: str | None = None
    axes: list[str] | None = None
    numerator: str | list[float] | None = None
    denominator: str | list[float] | None = None


def _names_in(value: Any) -> list[str]:
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        return [name for item in items for name in _names_in(item)]
    return [value] if isinstance(value, str) else []


def _for_member(value: Any, member: str) -> Any:
    if isinstance(value, dict):
        return {key: _for_member(item, member) for key, item in value.items()}
    if isinstance(value, list):
        return [_for_member(item, member) for item in value]
    return value.replace(_MEMBER, member) if isinstance(value, str) else value


def members_of(path: Path) -> list[str]:
    """Return what stands for {plant} in the names of a TOML file's pieces, or else [""]."""
    patterns = [_split_pick(name)[0] for name in _names_in(read_toml(path))]
    members = {
        texts["plant"]
        for pattern in patterns
        if _MEMBER in pattern
        for texts in _matching_files(pattern, path.parent).values()
    }
    return sorted(members, key=natural_order) or [""]


def read_path_file(text: str, role: str, reader: Reader) -> Array | str:
    """Read the path that an option such as --secondary names, at the plant's rate."""
    if role.endswith("_estimate") and text == NO_ESTIMATE:
        return text
    return _Role(role, Path(), None, reader).from_file(text)


def read_plant_file(
    path: Path, reader: Reader, skipped: set[str], member: str | None
) -> dict[str, Array | str]:
    """Return the paths by role, but for those that are `skipped`. Only `design` has a `member`."""
    if not path.name.lower().endswith(".toml"):
        return _named_paths(path, reader, skipped)
    table = _for_member(read_toml(path), member) if member else read_toml(path)
    versions.check_version(path, table.pop("format_version", 1), versions.PLANT)
    reader.files.append(path)
    try:
        rate = check_rate("rate", table.pop("rate")) if "rate" in table else None
        if rate:
            reader.note_rate(str(path), rate)
        for key in table:
            if key not in (*_INPUTS, "room"):
                raise unknown("key", key, [*_INPUTS, "room", "rate", "format_version"])
        made = _from_room(table.pop("room"), path, rate, reader) if "room" in table else {}
        if made.keys() & {*table, *skipped}:  # then the room no longer describes the plant
            reader.room = None
        return {role: taps for role, taps in made.items() if role not in skipped} | {
            role: _Role(role, path, rate, reader, member is not None).read(value)
            for role, value in table.items()
            if role not in skipped
        }
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None


def _from_room(table: Any, path: Path, rate: int | None, reader: Reader) -> dict[str, Array | str]:
    """Make a room's paths. They are made at the plant's rate, so nothing is resampled."""
    from anc_stream.acoustics.rooms import room_paths

    if not isinstance(table, dict):
        raise UsageError("room must be a table, under the heading [room].")
    if not (rate := reader.plant_rate or rate):
        raise UsageError("A room needs a rate. Put rate = 8000 above [room].")
    reader.note_rate(str(path), rate)
    reader.room = build(Room, table)
    paths, warnings = room_paths(reader.room, rate)
    reader.warnings += warnings
    return {**paths}


@dataclass(frozen=True)
class _Role:
    """A `_Role` reads one of the plant's paths, such as the secondary."""

    name: str
    toml: Path
    rate: int | None  # of the pieces that state none
    reader: Reader
    may_be_many: bool = False

    def read(self, value: Any) -> Array | str:
        if value in ([], {}) or not all(name.strip() for name in _names_in(value)):
            raise UsageError(f"{self.name} is empty. Give it a file name or taps, or leave it out.")
        if self.name.endswith("_estimate") and value == NO_ESTIMATE:
            return NO_ESTIMATE
        if isinstance(value, list) and all(isinstance(item, str) for item in value):
            return self._read_all(value, " and ".join(value[:2])).swapaxes(0, 1)
        if isinstance(value, list):
            return self._settle(self._numbers(value), f"The {self.name} of {self.toml}")
        if not isinstance(value, str | dict):
            raise UsageError(f"{self.name} must be a file name, a list of taps or a table.")
        piece = build(_Piece, {"file": value} if isinstance(value, str) else value)
        if piece.file is None and piece.numerator and piece.denominator and not piece.axes:
            top, bottom = self._numbers(piece.numerator), self._numbers(piece.denominator)
            model = pole_zero_path(top, bottom, f"{self.name} in {self.toml}")
            return self._settle(model, f"The {self.name} of {self.toml}")
        if piece.file is None or piece.numerator or piece.denominator:
            raise UsageError(f"{self.name} needs either a file, or a numerator and a denominator.")
        if _PLACEHOLDER.search(piece.file):
            return self._gather(piece.file)
        if piece.axes is None:
            return self.from_file(piece.file)
        stored = self._numbers(piece.file)
        return self._settle(
            replace(stored, taps=self._reorder(stored.taps, piece.axes)), piece.file
        )

    def from_file(self, name: str) -> Array:
        path = self.reader.path(self._located(name), self.name)
        self._check_length([path], name)
        return self._settle(path, name)

    def _check_length(self, paths: list[StoredPath], name: str) -> None:
        if warning := length_warning(paths, name, self.reader.plant_rate):
            self.reader.warnings.append(warning)

    def _located(self, name: str) -> str:
        return name if self.toml.parent == Path() else os.path.join(self.toml.parent, name)

    def _numbers(self, source: str | list[float]) -> StoredPath:
        if isinstance(source, str):
            return self.reader.as_stored(self._located(source), self.name)
        return StoredPath(real_array(self.name, source))

    def _settle(self, path: StoredPath, name: str) -> Array:
        self.reader.warnings += path.warnings
        return self.reader.at_plant_rate(path.taps, path.rate or self.rate, name)

    def _axis(self, name: str, *others: str) -> str:
        known = ["microphone", _INPUTS[self.name], *others]
        short = {"mic": "microphone", "speaker": "loudspeaker", "ref": "reference", "tap": "taps"}
        single = name.removesuffix("s")
        full = short.get(single, single)
        if full == "plant" and not self.may_be_many:
            raise UsageError("It describes many plants, which only `design` takes.")
        outputs = {"reference": _TO_REFERENCES, "listener": LISTENER_ROLES}
        if full == "plant" or self.name in outputs.get(full, ()):
            return "microphone"
        if self.name.endswith("primary") and full == "source":
            return "reference"
        if full not in known:
            raise unknown(f"axis of the {self.name}", name, known)
        return full

    def _reorder(self, array: Array, names: list[str]) -> Array:
        axes = [self._axis(name, "taps") for name in names]
        if len(axes) != array.ndim or len(set(axes)) < len(axes) or "taps" not in axes:
            raise UsageError(
                f"{self.name} has shape {array.shape}, so its axes must be {array.ndim} different "
                f"names that include taps, not {axes}."
            )
        wanted = ["microphone", _INPUTS[self.name], "taps"]
        axes += [name for name in wanted if name not in axes]
        padded = array.reshape(*array.shape, *[1] * (3 - array.ndim))
        return padded.transpose([axes.index(name) for name in wanted])

    def _gather(self, pattern: str) -> Array:
        """Read the files that fit a pattern, in the order of their numbers, from any start."""
        pattern = _PLACEHOLDER.sub(lambda match: f"{{{self._axis(match[1])}}}", pattern)
        folder, other = self.toml.parent, _INPUTS[self.name]
        found = {
            (int(digits.get("microphone", 1)), int(digits.get(other, 1))): name
            for name, digits in _matching_files(pattern, folder).items()
        }
        rows, columns = (
            range(min(numbers), max(numbers) + 1)[: limits.CHANNELS + 1]
            for numbers in zip(*found, strict=True)
        )
        for row, column in itertools.product(rows, columns):
            if (row, column) not in found:
                raise AncError(
                    f"No file in {folder} fits {pattern} for microphone {row} and {other} {column}."
                )
        names = [found[place] for place in itertools.product(rows, columns)]
        paths = self._read_all(names, pattern)
        if len(axes := set(_PLACEHOLDER.findall(pattern))) == 1:
            # There is a file for each microphone or each input, whose columns are the other.
            return paths if "microphone" in axes else paths.swapaxes(0, 1)
        if paths.shape[1] > 1:
            raise AncError(f"{names[0]} holds {paths.shape[1]} paths, but should hold one.")
        return paths.reshape(len(rows), len(columns), -1)

    def _read_all(self, names: list[str], title: str) -> Array:
        """Read the files, as (files, columns, taps)."""
        paths: list[StoredPath] = []
        for name in names:
            path = self.reader.path(self._located(name), self.name, "columns")
            taps = np.atleast_2d(np.squeeze(path.taps)) if path.taps.ndim > 2 else path.taps
            if taps.ndim > 2 or (paths and len(taps) != len(paths[0].taps)):
                raise AncError(
                    f"{name} has shape {path.taps.shape}, but each file should hold a path in each "
                    f"column, and as many as {names[0]} does."
                )
            paths.append(replace(path, taps=taps))
            limits.check_memory(32 * len(paths) * taps.size, f"The paths of {title}")
        self._check_length(paths, title if _PLACEHOLDER.search(title) else names[0])
        one_rate = len({path.rate for path in paths}) == 1
        return stacked(
            [self._settle(p, title if one_rate else n) for p, n in zip(paths, names, strict=True)]
        )


def _split_pick(pattern: str) -> tuple[str, str]:
    suffix = re.search(r"\.\w+(?=:)", pattern)
    return (pattern[: suffix.end()], pattern[suffix.end() :]) if suffix else (pattern, "")


def _matching_files(pattern: str, folder: Path) -> dict[str, dict[str, str]]:
    """Return each name that fits, with its pick, and what stands for each placeholder."""
    file_pattern, pick_pattern = _split_pick(pattern)
    parts = _PLACEHOLDER.split(file_pattern.replace("\\", "/") if os.sep == "\\" else file_pattern)
    texts, axes = parts[::2], parts[1::2]
    groups = [r"([^/]+)" if axis == "plant" else r"(\d+)" for axis in axes]
    pairs = zip(map(re.escape, texts), [*groups, ""], strict=True)
    expression = re.compile("".join(text + group for text, group in pairs))
    found = {}
    for file in glob.glob("*".join(map(glob.escape, texts)), root_dir=folder):
        if match := expression.fullmatch(file.replace(os.sep, "/")):
            if "" in texts[1:-1] and max(map(len, match.groups())) > 1:
                raise UsageError(
                    f"{file} fits {pattern} in several ways. Put a separator between the numbers."
                )
            digits = dict(zip(axes, match.groups(), strict=True))
            pick = pick_pattern
            for axis, number in digits.items():
                pick = pick.replace(f"{{{axis}}}", number)
            found[file + pick] = digits
    if not found:
        raise AncError(
            f"No file in {folder} fits the pattern {file_pattern}. Check the plant file."
        )
    return found


def _named_paths(file: Path, reader: Reader, skipped: set[str]) -> dict[str, Array | str]:
    """Find each path by its variable's or its column's name."""
    container = reader.open(file)
    paths: dict[str, Array | str] = {}
    shapes = {name: variable.shape for name, variable in container.variables.items()}
    # A lone number or a string called p or s is more likely an order or a label than a path.
    labels = {name for name in shapes if math.prod(shapes[name]) == len(base_name(name)) == 1}
    unused = set(picks.offered_names(container))
    for role, aliases in ROLE_NAMES.items():
        names = [name for name in picks.keys_named(container, aliases) if name not in labels]
        unused -= set(names)
        names = [name for name in names if not name.startswith("plant_at/")]  # of a saved run
        if len(names) == 1 and role not in skipped:
            taps = np.asarray(read_path_file(f"{file}:{names[0]}", role, reader))
            # (1, inputs, taps) was read as any matrix is, which would make each input a microphone.
            is_row = taps.ndim == 2 and shapes.get(names[0], ())[:-1] == (1, len(taps))
            paths[role] = taps[None] if is_row else taps
        elif role not in skipped and (names or role == "secondary"):
            raise AncError(
                f"{file} does not say which is the {role} path. "
                f"It holds {picks.describe_contents(container)}. "
                "Use --primary FILE:NAME and --secondary FILE:NAME, or FILE:NUMERATOR/DENOMINATOR."
            )
    missing = set(ROLE_NAMES) - set(paths) - skipped
    for name in sorted(unused):
        for close in difflib.get_close_matches(name.lower(), missing, n=1):
            reader.warnings.append(
                f"{file} holds {name!r}, which is not used. Did you mean {close!r}?"
            )
    return paths
