"""Bring what an earlier release stored up to today's meaning, as the file is opened."""

from __future__ import annotations

from dataclasses import replace

from anc_stream.files import versions
from anc_stream.files.hdf5_access import open_hdf5
from anc_stream.files.variables import Container, Variable, base_name

FEEDBACK_ROLES = ("feedback_path", "feedback_estimate")


def _own_version(container: Container, *, is_hdf5: bool) -> int | None:
    """Return the format version of a file that anc-stream wrote, and None for a user's own."""
    if is_hdf5:
        with open_hdf5(container.path) as file:
            return file.attrs.get("format_version") if "software" in file.attrs else None
    is_ours = {"software", "format_version"} <= container.variables.keys()
    return int(container.variables["format_version"].read().item()) if is_ours else None


def _negated(variable: Variable) -> Variable:
    return replace(variable, read=lambda: -variable.read(), stream=None)


def migrated(container: Container, *, is_hdf5: bool) -> Container:
    """Before format 4, a stored plant's feedback was the negative of what is measured.

    An estimate with no path beside it is a measurement from `identify`, and is right as it is.
    """
    names = [name for name in container.variables if base_name(name) in FEEDBACK_ROLES]
    if "feedback_path" not in map(base_name, names):
        return container
    version = _own_version(container, is_hdf5=is_hdf5)
    if version is None or version >= versions.WITH_MEASURED_SIGNS:
        return container
    negated = {name: _negated(container.variables[name]) for name in names}
    return replace(container, variables=container.variables | negated)
