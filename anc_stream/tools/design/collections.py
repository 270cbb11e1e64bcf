"""Gather plants of one channel each, from folders, patterns, built-in sets or a file's rows."""

import glob
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from anc_stream import limits
from anc_stream.acoustics import earbuds
from anc_stream.acoustics.loading import Paths, read_paths
from anc_stream.acoustics.plant_files import members_of
from anc_stream.acoustics.reader import Reader
from anc_stream.arrays import Array
from anc_stream.errors import AncError, UsageError, counted, file_errors
from anc_stream.files.names import natural_order
from anc_stream.options.keywords import File
from anc_stream.streams.plant import LISTENER_ROLES, ROLES, Plant, plant_from_arrays, shaped_paths

_SUFFIXES = (".npz", ".mat", ".h5", ".hdf5", ".toml")
NamedPlant = tuple[str, Plant]
_UNUSED = {"secondary_estimate", "feedback_estimate", *LISTENER_ROLES}


def _files_in(folder: str) -> list[str]:
    with file_errors("read", folder):
        names = [name for name in os.listdir(folder) if name.lower().endswith(_SUFFIXES)]
    if not (names := [name for name in names if not name.startswith(".")]):
        raise AncError(f"{folder} holds no plant files, which end in {', '.join(_SUFFIXES)}.")
    return [os.path.join(folder, name) for name in sorted(names, key=natural_order)]


def _expanded(given: File | Plant) -> list[str | Plant]:
    if isinstance(given, Plant):
        return [given]
    if not isinstance(given, str | os.PathLike):
        raise UsageError(f"A plant is a name, a file or a Plant, not a {type(given).__name__}.")
    if os.path.isdir(name := os.fspath(given)):
        return [*_files_in(name)]
    if os.path.exists(name):
        return [name]
    if name in earbuds.SETS:
        return [*earbuds.SETS[name][1]]
    if glob.escape(name) == name:
        return [name]
    if not (matches := sorted(glob.glob(name, recursive=True), key=natural_order)):
        raise AncError(f"No file fits the pattern {name}.")
    return [each for match in matches for each in _expanded(match)]


def _each_row(paths: Paths, name: str) -> list[dict[str, Array]]:
    """Split paths by row. One row is shared, and sources that one reference hears are rows."""
    shaped = {role: shaped_paths(role, taps) for role, taps in paths.items()}
    if all(len(each) == 1 for each in shaped.values()) and "reference_path" in shaped:
        sourced = shaped.keys() & {"primary", "reference_path"}
        shaped |= {role: shaped[role].swapaxes(0, 1) for role in sourced}
    count = max(len(shaped[role]) for role in shaped.keys() & {"primary", "secondary"})
    for role, each in shaped.items():
        noun, start = ROLES[role]
        if each.shape[1] > 1 or len(each) > count:
            several = f"{start}s" if each.shape[1] > 1 else "references"
            raise UsageError(
                f"{name} has several {several}, and `design` takes one loudspeaker, one reference "
                "and one error microphone in each plant. Pick one, as in --secondary FILE:NAME:1."
            )
        if len(each) not in (1, count):
            plants = counted(count, "plant")
            raise UsageError(f"{name} has {plants}, but {counted(len(each), noun)}.")
    return [{role: each[row % len(each)] for role, each in shaped.items()} for row in range(count)]


def _plants_in(
    base: str | Plant | None, pieces: Mapping[str, File | None], reader: Reader, skipped: set[str]
) -> Iterator[tuple[str, dict[str, Array]]]:
    """Yield what tells each plant in a file from the others, and its paths."""
    is_toml = isinstance(base, str) and base.lower().endswith(".toml") and os.path.isfile(base)
    title = base if isinstance(base, str) else "The plant"
    for member in members_of(Path(title)) if is_toml else [""]:
        paths = read_paths(base, pieces, reader, skipped | _UNUSED, member)
        rows = _each_row(paths, title)
        for number, row in enumerate(rows, 1):
            yield ":".join(filter(None, [member, str(number) * (len(rows) > 1)])), row


def gather_plants(
    given: Sequence[File | Plant],
    pieces: Mapping[str, File | None],
    reader: Reader,
    skipped: set[str],
) -> list[NamedPlant]:
    """Read the plants, at the reader's rate. The `pieces` replace those paths in each."""
    unique = {
        os.path.realpath(each) if isinstance(each, str) else id(each): each
        for name in given
        for each in _expanded(name)
    }
    bases: list[str | Plant | None] = [*unique.values()] or [None]
    stems = [Path(each).stem if isinstance(each, str) else "" for each in bases]
    found: dict[int, list[NamedPlant]] = {}
    parts: set[str] = set()  # files that a TOML plant names are no plants themselves
    for index in sorted(range(len(bases)), key=lambda at: not str(bases[at]).endswith(".toml")):
        base, stem, first_file = bases[index], stems[index], len(reader.files)
        if isinstance(base, str) and os.path.realpath(base) in parts and len(given) < len(bases):
            continue
        name = str(base) if stem and stems.count(stem) > 1 else stem or f"plant {index + 1}"
        try:
            found[index] = [
                (f"{name}:{detail}" if detail else name, plant_from_arrays(paths))
                for detail, paths in _plants_in(base, pieces, reader, skipped)
            ]
        except UsageError as error:
            is_named = not stem or str(base) in str(error)
            raise (error if is_named else UsageError(f"{base}: {error}")) from None
        if str(base).endswith(".toml"):
            parts.update(os.path.realpath(file) for file in reader.files[first_file + 1 :])
        if sum(map(len, found.values())) > limits.PLANTS:
            raise UsageError(f"That is over {limits.PLANTS:,} plants. Take a sample of them.")
    return [each for index in sorted(found) for each in found[index]]
