"""Put a plant together from a built-in one, a plant file and single paths."""

from __future__ import annotations

import difflib
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from anc_stream.acoustics import earbuds
from anc_stream.acoustics.builtin import PLANTS
from anc_stream.acoustics.path_files import ROLE_NAMES, StoredPath
from anc_stream.acoustics.plant_toml import read_plant_toml
from anc_stream.acoustics.reader import Reader
from anc_stream.acoustics.settings import DEFAULT_PLANT
from anc_stream.arrays import Array, check_rate
from anc_stream.errors import AncError, UsageError, unknown
from anc_stream.files import picks
from anc_stream.files.rates import LOWEST_RATE
from anc_stream.files.variables import Container, Variable, base_name
from anc_stream.streams.plant import (
    NO_ESTIMATE,
    PathsAtRate,
    Plant,
    plant_from_arrays,
    plant_warnings,
    room_of,
    unresampled_primary,
    with_room,
    with_unresampled_primary,
    with_warnings,
)

File = str | os.PathLike[str]
Paths = dict[str, Array | str]  # by role


def load_plant(
    plant: File | None = None,
    *,
    primary: File | None = None,
    secondary: File | None = None,
    secondary_estimate: File | None = None,
    reference_path: File | None = None,
    feedback_path: File | None = None,
    feedback_estimate: File | None = None,
    rate: int | None = None,
) -> Plant:
    """A built-in plant or a plant file, with any of its paths replaced from other files.

    Parameters
    ----------
    plant
        A name such as ``"duct"``, or a file. By default ``"paper"``.
    primary, secondary, secondary_estimate, reference_path, feedback_path, feedback_estimate
        ``"FILE"``, ``"FILE:VARIABLE"``, ``"FILE:VARIABLE:N"`` or ``"FILE:NUMERATOR/DENOMINATOR"``.
        An estimate may also be ``"none"``. See `Plant`.
    rate
        The plant's rate in Hz. Paths that store another are resampled to it, and the warnings
        of every run on this plant say so.

    Examples
    --------
    >>> load_plant("room").secondary.shape
    (3, 2, 96)
    """
    pieces = {
        "primary": primary,
        "secondary": secondary,
        "secondary_estimate": secondary_estimate,
        "reference_path": reference_path,
        "feedback_path": feedback_path,
        "feedback_estimate": feedback_estimate,
    }
    return assemble(plant, pieces, rate).plant


@dataclass(frozen=True)
class Assembled:
    plant: Plant
    files: list[Path]
    warnings: list[str]  # of the choice of paths; the plant carries those of their files


def assemble(
    base: File | Plant | None,
    pieces: Mapping[str, File | None],
    rate: int | None,
    *,
    has_disturbance: bool = False,
    needs_reference: bool = True,
) -> Assembled:
    reader, warnings = Reader(None if rate is None else check_rate("The plant's rate", rate)), []
    given = {role for role, name in pieces.items() if name is not None}
    skipped = set(given)
    if "secondary" in given:
        skipped.add("secondary_estimate")  # it was an estimate of another path
    if "feedback_path" in given:
        skipped.add("feedback_estimate")
    if base is None and "secondary" in given and (has_disturbance or not needs_reference):
        skipped.add("primary")
    elif base is None and has_disturbance:
        warnings.append(
            "No secondary path was given, so the paper's idealised one is used, and the result "
            "is not that of your rig. Measure yours with `identify`, and give --secondary."
        )
    elif base is None and len(borrowed := {"primary", "secondary"} - given) == 1:
        warnings.append(
            f"No {min(borrowed)} path was given, so the paper's is used. "
            f"Give --{min(borrowed)} or --plant."
        )
    paths = read_paths(DEFAULT_PLANT if base is None else base, pieces, reader, skipped)
    try:
        plant = plant_from_arrays({**paths, "rate": reader.settle_rate()})
    except UsageError as error:
        files = ", ".join(dict.fromkeys(map(str, reader.files[:3])))
        raise UsageError(f"{files}: {error}" if files else str(error)) from None
    if plant.rate and plant.rate < LOWEST_RATE:
        reader.warnings.append(
            f"The plant's rate of {plant.rate} Hz holds next to nothing that is heard. "
            f"If you meant kHz, write {1000 * plant.rate}."
        )
    original = unresampled_primary(base) if isinstance(base, Plant) else None
    if "primary" in skipped:
        original = None
    if original is None and plant.primary is not None and reader.highest_rate > (rate or np.inf):
        primary = assemble(base, pieces, reader.highest_rate).plant.primary
        if primary is not None and not np.array_equal(primary, plant.primary):  # it has a rate
            original = PathsAtRate(primary, reader.highest_rate)
    plant = with_unresampled_primary(with_warnings(plant, reader.warnings), original)
    is_as_it_was = isinstance(base, Plant) and all(role.endswith("_estimate") for role in given)
    plant = with_room(
        plant, room_of(base) if isinstance(base, Plant) and is_as_it_was else reader.room
    )
    return Assembled(plant, reader.files, warnings)


def read_paths(
    base: File | Plant | None,
    pieces: Mapping[str, File | None],
    reader: Reader,
    skipped: set[str],
    member: str | None = None,
) -> Paths:
    """The `pieces`, and the base's other paths. `member` is one of a TOML file's many plants."""
    given = {
        role: _read_piece(reader, os.fspath(name), role)
        for role, name in pieces.items()
        if name is not None
    }
    paths = {} if base is None else _base_paths(base, reader, skipped | set(given), member)
    if "secondary" not in paths | given:
        raise UsageError(
            f"{base or 'The plant'} has no secondary path. Add one, or give --secondary."
        )
    return paths | given


def _read_piece(reader: Reader, name: str, role: str) -> Array | str:
    if role.endswith("_estimate") and name == NO_ESTIMATE:
        return name
    path = reader.path(name, role)
    reader.warn_of_waste([path], name)
    return reader.at_plant_rate(path, name)


def _base_paths(base: File | Plant, reader: Reader, skipped: set[str], member: str | None) -> Paths:
    if isinstance(base, Plant):
        reader.warnings += plant_warnings(base)
        return _paths_of(base, "The plant", reader, skipped)
    name = os.fspath(base)
    if os.path.isfile(name) and name.lower().endswith(".toml"):
        return read_plant_toml(Path(name), reader, skipped, member)
    if os.path.isfile(name):
        return _named_paths(Path(name), reader, skipped)
    if built_in := PLANTS[name][1]() if name in PLANTS else earbuds.earbud(name):
        return _paths_of(built_in, f"The plant {name}", reader, skipped)
    if os.path.isdir(name) or name in earbuds.SETS:
        example = earbuds.SETS[name][1][0] if name in earbuds.SETS else "a file in it"
        raise UsageError(f"{name} is many plants, which only `design` takes. Name {example}.")
    if Path(name).suffix or os.sep in name:
        raise AncError(f"Cannot find the plant file {name}. Check the name.")
    raise unknown("plant", name, [*PLANTS, *earbuds.SETS])


def _paths_of(plant: Plant, name: str, reader: Reader, skipped: set[str]) -> Paths:
    paths = {role: getattr(plant, role) for role in ROLE_NAMES if role not in skipped}
    if plant.rate:
        reader.note_rate(name, plant.rate)
    return {
        role: reader.at_plant_rate(StoredPath(taps, plant.rate), name)
        for role, taps in paths.items()
        if taps is not None
    }


def _named_paths(file: Path, reader: Reader, skipped: set[str]) -> Paths:
    container = reader.open(file)
    paths: Paths = {}
    unused = set(picks.offered_names(container))
    for role, aliases in ROLE_NAMES.items():
        names = [name for name in picks.named(container, aliases) if not _is_stray(container, name)]
        unused -= set(names)
        names = [name for name in names if not name.startswith("plant_at/")]  # of a saved run
        if len(names) == 1 and role not in skipped:
            taps = _read_piece(reader, f"{file}:{names[0]}", role)
            paths[role] = _with_its_own_axes(np.asarray(taps), container.variables.get(names[0]))
        elif role not in skipped and (names or role == "secondary"):
            raise AncError(
                f"{file} does not say which is the {role} path. "
                f"It holds {picks.describe(container)}. "
                "Use --primary FILE:NAME and --secondary FILE:NAME, or FILE:NUMERATOR/DENOMINATOR."
            )
    missing = set(ROLE_NAMES) - set(paths) - skipped
    for name in sorted(unused):
        for close in difflib.get_close_matches(name.lower(), missing, n=1):
            reader.warnings.append(
                f"{file} holds {name!r}, which is not used. Did you mean {close!r}?"
            )
    return paths


def _with_its_own_axes(taps: Array, variable: Variable | None) -> Array:
    """(1, inputs, taps) was read as any matrix is, which would make each input a microphone."""
    is_row = variable is not None and variable.shape[:-1] == (1, len(taps)) and taps.ndim == 2
    return taps[None] if is_row else taps


def _is_stray(container: Container, name: str) -> bool:
    """A lone number or a string called p or s is more likely an order or a label than a path."""
    variable = container.variables.get(name)
    return variable is not None and variable.size == 1 and len(base_name(name)) == 1
