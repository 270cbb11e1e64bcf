"""Simulate active noise control on recordings.

`process` does a whole run, and `explain` says what limits it. `open_source`, `apply_paths`,
`cancel`, `measure_anr`, `write_audio` and `write_diagnostics` are a run's stages, for chaining by
hand. The names in `__all__` are the whole public interface; the modules below this one, but for
`theory`, are private.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from anc_stream.errors import AncError, UsageError
from anc_stream.version import VERSION

if TYPE_CHECKING:
    from anc_stream import theory
    from anc_stream.acoustics.loading import load_plant
    from anc_stream.acoustics.paths import apply_paths
    from anc_stream.analysis.anr import measure_anr
    from anc_stream.analysis.explanation import Explanation
    from anc_stream.plant import Plant
    from anc_stream.runs.api import process
    from anc_stream.runs.explaining import explain
    from anc_stream.simulation.stage import cancel
    from anc_stream.sinks.audio import write_audio
    from anc_stream.sinks.diagnostics.writing import write_diagnostics
    from anc_stream.sinks.result import Result
    from anc_stream.sources.opening import open_source
    from anc_stream.stream import Block, Stream

__version__ = VERSION
__all__ = [
    "AncError",
    "Block",
    "Explanation",
    "Plant",
    "Result",
    "Stream",
    "UsageError",
    "apply_paths",
    "cancel",
    "explain",
    "load_plant",
    "measure_anr",
    "open_source",
    "process",
    "theory",
    "write_audio",
    "write_diagnostics",
]

# Imported on first use, so that `anc-stream --help` does not wait for numba.
_HOMES = {
    "Block": "stream",
    "Explanation": "analysis.explanation",
    "Plant": "plant",
    "Result": "sinks.result",
    "Stream": "stream",
    "apply_paths": "acoustics.paths",
    "cancel": "simulation.stage",
    "explain": "runs.explaining",
    "load_plant": "acoustics.loading",
    "measure_anr": "analysis.anr",
    "open_source": "sources.opening",
    "process": "runs.api",
    "write_audio": "sinks.audio",
    "write_diagnostics": "sinks.diagnostics.writing",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "theory":
            return importlib.import_module(f"{__name__}.theory")
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
