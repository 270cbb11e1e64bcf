"""Put a plant together from a built-in one, a plant file and single paths."""

from __future__ import annotations

import difflib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from anc_stream.acoustics.builtin import PLANTS
from anc_stream.acoustics.path_files import Reader, taps_along_rows
from anc_stream.acoustics.plant_toml import read_plant_toml
from anc_stream.acoustics.settings import DEFAULT_PLANT
from anc_stream.arrays import check_rate, real_array
from anc_stream.errors import AncError, UsageError, unknown
from anc_stream.files.containers import base_name
from anc_stream.plant import Plant, plant_arrays

ROLES = {
    "primary": ("primary", "primary_path", "p"),
    "secondary": ("secondary", "secondary_path", "s"),
    "secondary_estimate": ("secondary_estimate", "s_hat", "shat"),
}
File = str | os.PathLike[str]


def load_plant(
    plant: File | None = None,
    *,
    primary: File | None = None,
    secondary: File | None = None,
    secondary_estimate: File | None = None,
    rate: int | None = None,
) -> Plant:
    """A built-in plant or a plant file, with any of its paths replaced from other files.

    Parameters
    ----------
    plant
        A name such as ``"duct"``, or a file. By default ``"paper"``.
    primary, secondary, secondary_estimate
        ``"FILE"``, ``"FILE:VARIABLE"`` or ``"FILE:NUMERATOR/DENOMINATOR"``.
    rate
        The paths' rate in Hz, for files that store none.

    Examples
    --------
    >>> load_plant("room").secondary.shape
    (3, 2, 96)
    """
    pieces = {"primary": primary, "secondary": secondary, "secondary_estimate": secondary_estimate}
    return assemble(plant, pieces, rate, Reader())


def assemble(
    base: File | Plant | None,
    pieces: Mapping[str, File | None],
    rate: int | None,
    reader: Reader,
    *,
    needs_primary: bool = True,
) -> Plant:
    given = {
        role: reader.path(os.fspath(spec), role)
        for role, spec in pieces.items()
        if spec is not None
    }
    paths = _base_paths(DEFAULT_PLANT if base is None else base, reader, set(given))
    if "secondary" in given:
        paths.pop("secondary_estimate", None)  # it was an estimate of another path
    if base is None and "secondary" in given and not needs_primary:
        del paths["primary"]
    elif base is None and len(borrowed := {"primary", "secondary"} - set(given)) == 1:
        reader.warnings.append(
            f"No {min(borrowed)} path was given, so the paper's is used. "
            f"Give --{min(borrowed)} or --plant."
        )
    if rate is not None:
        reader.rates["--plant-rate"] = check_rate("The plant's rate", rate)
    paths |= given
    if "secondary" not in paths:
        raise UsageError(f"{base} has no secondary path. Add one, or give --secondary.")
    try:
        return Plant(paths.pop("primary", None), **paths, rate=reader.common_rate())
    except UsageError as error:
        files = ", ".join(dict.fromkeys(map(str, reader.files[:3])))
        raise UsageError(f"{files}: {error}" if files else str(error)) from None


def _base_paths(base: File | Plant, reader: Reader, skip: set[str]) -> dict[str, Any]:
    if isinstance(base, Plant) or not os.path.isfile(base):
        name = "the plant" if isinstance(base, Plant) else os.fspath(base)
        if not isinstance(base, Plant):
            if name not in PLANTS and (Path(name).suffix or os.sep in name):
                raise AncError(f"Cannot find the plant file {name}. Check the name.")
            if name not in PLANTS:
                raise unknown("plant", name, PLANTS)
            base = PLANTS[name][1]()
        paths = plant_arrays(base)
        if "rate" in paths:
            reader.rates[name] = paths.pop("rate")
        return paths
    if Path(base).suffix.lower() == ".toml":
        return dict(read_plant_toml(Path(base), reader, skip))
    container = reader.open(Path(base))
    paths, unused = {}, set(container.arrays)
    for role, aliases in ROLES.items():
        names = [name for name in container.variables if base_name(name) in aliases]
        unused -= set(names)
        if len(names) == 1 and role not in skip:
            paths[role] = taps_along_rows(
                real_array(f"{base}:{names[0]}", container.load(names[0])), f"{base}:{names[0]}"
            )
        elif role not in skip and (names or role == "secondary"):
            raise AncError(
                f"{base} does not say which is the {role} path. It holds {container.describe()}. "
                "Use --primary FILE:NAME and --secondary FILE:NAME, or FILE:NUMERATOR/DENOMINATOR."
            )
    for name in sorted(unused):
        for close in difflib.get_close_matches(name.lower(), set(ROLES) - set(paths) - skip, n=1):
            reader.warnings.append(
                f"{base} holds {name!r}, which is not used. Did you mean {close!r}?"
            )
    return paths
