"""Put a plant together from a built-in one, a plant file and single paths."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from anc_stream.acoustics.builtin import built_in_plant
from anc_stream.acoustics.reader import Reader
from anc_stream.acoustics.settings import DEFAULT_PLANT
from anc_stream.arrays import Array, check_rate
from anc_stream.errors import UsageError
from anc_stream.files.names import short_name
from anc_stream.limits import LOWEST_RATE
from anc_stream.options.keywords import File
from anc_stream.streams.plant import (
    ROLES,
    PathsAtRate,
    Plant,
    Provenance,
    noted,
    plant_from_arrays,
    provenance,
)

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
    """Load a built-in plant or a plant file, with any of its paths replaced from other files.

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
    pieces = {role: name for role, name in locals().items() if role in ROLES}
    names = [short_name(os.fspath(each)) for each in (plant, primary, secondary) if each]
    return noted(assemble(plant, pieces, rate).plant, name=" + ".join(names) or None)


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
    own = provenance(base) if isinstance(base, Plant) else Provenance()
    original = None if "primary" in skipped else own.unresampled_primary
    if original is None and plant.primary is not None and reader.highest_rate > (rate or np.inf):
        primary = assemble(base, pieces, reader.highest_rate).plant.primary
        if primary is not None and not np.array_equal(primary, plant.primary):  # it has a rate
            original = PathsAtRate(primary, reader.highest_rate)
    is_as_it_was = all(role.endswith("_estimate") for role in given)
    room = (own.room if is_as_it_was else None) or reader.room
    doubts = tuple(dict.fromkeys(reader.warnings))
    noted(plant, name=own.name, room=room, warnings=doubts, unresampled_primary=original)
    return Assembled(plant, reader.files, warnings)


def read_paths(
    base: File | Plant | None,
    pieces: Mapping[str, File | None],
    reader: Reader,
    skipped: set[str],
    member: str | None = None,
) -> Paths:
    """Read the `pieces`, and the base's other paths. `member` is one of a TOML file's plants."""
    names = {role: os.fspath(name) for role, name in pieces.items() if name is not None}
    file = Path(base) if isinstance(base, str | os.PathLike) and os.path.isfile(base) else None
    paths: Paths = {}
    given: Paths = {}
    if names or file:
        from anc_stream.acoustics.plant_files import read_path_file, read_plant_file

        given = {role: read_path_file(name, role, reader) for role, name in names.items()}
        paths = read_plant_file(file, reader, skipped | set(given), member) if file else {}
    if base is not None and not file:
        paths = _paths_of(base, reader, skipped | set(given))
    if "secondary" not in paths | given:
        raise UsageError(
            f"{base or 'The plant'} has no secondary path. Add one, or give --secondary."
        )
    return paths | given


def _paths_of(base: File | Plant, reader: Reader, skipped: set[str]) -> Paths:
    """Return the paths of a `Plant`, or of the built-in one with that name."""
    plant = base if isinstance(base, Plant) else built_in_plant(os.fspath(base))
    name = "The plant" if plant is base else f"The plant {base}"
    reader.warnings += provenance(plant).warnings
    if plant.rate:
        reader.note_rate(name, plant.rate)
    return {
        role: reader.at_plant_rate(taps, plant.rate, name)
        for role in ROLES
        if role not in skipped and (taps := getattr(plant, role)) is not None
    }
