"""A run's final weights, in a file of their own."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from anc_stream.arrays import Array
from anc_stream.files import versions
from anc_stream.files.numpy_files import write_npz
from anc_stream.files.outputs import Output
from anc_stream.sinks.diagnostics.reading import stored_settings


def write_weights(file: Output, weights: Array, rate: int, topology: str) -> None:
    if topology == "feedforward":
        write_npz(file, weights=weights, rate=rate)
    else:
        write_npz(file, versions.WITH_LOOPS, weights=weights, rate=rate, topology=topology)


def saved_topology(file: Path) -> str | None:
    """That of the run which saved these weights or diagnostics. None for a user's own file."""
    if file.name.lower().endswith(".npz"):
        with np.load(file) as saved:
            if "topology" in saved:
                return str(saved["topology"])
            return "feedforward" if "format_version" in saved else None
    settings = stored_settings(file)
    return None if settings is None else settings.get("topology", "feedforward")
