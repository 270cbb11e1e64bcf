"""What a run has learnt, in files of its own: the weights, and the secondary estimate."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from anc_stream.arrays import Array
from anc_stream.files import versions
from anc_stream.files.numpy_files import write_npz, write_paths
from anc_stream.files.outputs import Output
from anc_stream.sinks.diagnostics.reading import stored_settings
from anc_stream.streams.trace import LearntPaths


def write_weights(file: Output, weights: Array, rate: int, topology: str) -> None:
    if topology == "feedforward":
        write_npz(file, weights=weights, rate=rate)
    else:
        write_npz(file, versions.WITH_LOOPS, weights=weights, rate=rate, topology=topology)


def write_estimate(file: Output, learnt: LearntPaths, rate: int, latency: int) -> None:
    """Without the run's `latency`, which is added to an estimate again when it is given."""
    paths = np.pad(learnt.surest, ((0, 0), (0, 0), (max(-latency, 0), 0)))[..., max(latency, 0) :]
    paths = paths[..., : max(np.flatnonzero(paths.any(axis=(0, 1))), default=0) + 1]
    write_paths(file, {"secondary_estimate": paths}, rate)


def saved_topology(file: Path) -> str | None:
    """That of the run which saved these weights or diagnostics. None for a user's own file."""
    if file.name.lower().endswith(".npz"):
        with np.load(file) as saved:
            if "topology" in saved:
                return str(saved["topology"])
            return "feedforward" if "format_version" in saved else None
    settings = stored_settings(file)
    return None if settings is None else settings.get("topology", "feedforward")
