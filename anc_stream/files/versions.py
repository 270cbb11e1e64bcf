"""Number the versions of the formats that users store. Every later release must open each."""

from typing import Any

from anc_stream.errors import AncError
from anc_stream.version import VERSION

# A file has the lowest version that can hold it. Version 2 adds closed loops, changing plants,
# paths that are learnt while running, and users' algorithms. Version 3 adds settings,
# listeners, engine orders and rooms. In version 4, feedback paths have the sign that is measured,
# a plant may have references that no path tells of, and a controller an equaliser.
FIRST, WITH_LOOPS, WITH_MORE_SETTINGS, WITH_MEASURED_SIGNS = 1, 2, 3, 4
DIAGNOSTICS = 4
CURVES = 1
PLANT = 4  # .npz and TOML plants, identified paths and saved weights
RECIPE = 1
BATCH = 1
TUNE = 1


def check_version(path: object, found: Any, newest: int) -> None:
    found = found.item() if getattr(found, "size", 0) == 1 else found
    if not isinstance(found, int | float) or found < 1:
        raise AncError(f"{path} has the format version {found!r}, which never existed.")
    if found > newest:
        raise AncError(
            f"{path} has format version {found:g}, from a newer anc-stream. This one, {VERSION}, "
            f"reads up to version {newest}. Upgrade it to open the file."
        )
