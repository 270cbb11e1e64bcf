"""Simulate active noise control on recordings.

`process`, `explain`, `compare`, `score`, `stress`, `identify`, `run`, `batch`, `report`, `design`,
`export` and `live` are the commands of those names. `make_controller` gives a controller for a loop
of your own. `open_source`, `apply_paths`, `cancel`, `measure_anr`, `write_audio` and
`write_diagnostics` are a run's stages, for chaining by hand. The names in `__all__` are the whole
public interface; the modules below this one, but for `theory`, are private.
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
    from anc_stream.api.batching import Batch, batch
    from anc_stream.api.comparing import Comparison, compare
    from anc_stream.api.controllers import make_controller
    from anc_stream.api.designing import TuneDesign, design
    from anc_stream.api.explaining import Explanation, explain
    from anc_stream.api.exporting import Export, export
    from anc_stream.api.identifying import Identification, identify
    from anc_stream.api.live_control import Live, live
    from anc_stream.api.processing import process
    from anc_stream.api.reporting import Report, report
    from anc_stream.api.result import Result
    from anc_stream.api.running import Trials, run
    from anc_stream.api.scoring import Scorecard, score
    from anc_stream.api.stressing import Stress, stress
    from anc_stream.simulation.stage import cancel
    from anc_stream.sinks.audio import write_audio
    from anc_stream.sinks.diagnostics.writing import write_diagnostics
    from anc_stream.sources.opening import open_source
    from anc_stream.streams.plant import Plant
    from anc_stream.streams.stream import Block, Stream

__version__ = VERSION
__all__ = [
    "AncError",
    "Batch",
    "Block",
    "Comparison",
    "Explanation",
    "Export",
    "Identification",
    "Live",
    "Plant",
    "Report",
    "Result",
    "Scorecard",
    "Stream",
    "Stress",
    "Trials",
    "TuneDesign",
    "UsageError",
    "apply_paths",
    "batch",
    "cancel",
    "compare",
    "design",
    "explain",
    "export",
    "identify",
    "live",
    "load_plant",
    "make_controller",
    "measure_anr",
    "open_source",
    "process",
    "report",
    "run",
    "score",
    "stress",
    "theory",
    "write_audio",
    "write_diagnostics",
]

# Imported on first use, so that `anc-stream --help` does not wait for NumPy.
_HOMES = {
    "Batch": "api.batching",
    "Block": "streams.stream",
    "Comparison": "api.comparing",
    "Explanation": "api.explaining",
    "Export": "api.exporting",
    "Identification": "api.identifying",
    "Live": "api.live_control",
    "Plant": "streams.plant",
    "Report": "api.reporting",
    "Result": "api.result",
    "Scorecard": "api.scoring",
    "Stream": "streams.stream",
    "Stress": "api.stressing",
    "Trials": "api.running",
    "TuneDesign": "api.designing",
    "apply_paths": "acoustics.paths",
    "batch": "api.batching",
    "cancel": "simulation.stage",
    "compare": "api.comparing",
    "design": "api.designing",
    "explain": "api.explaining",
    "export": "api.exporting",
    "identify": "api.identifying",
    "live": "api.live_control",
    "load_plant": "acoustics.loading",
    "make_controller": "api.controllers",
    "measure_anr": "analysis.anr",
    "open_source": "sources.opening",
    "process": "api.processing",
    "report": "api.reporting",
    "run": "api.running",
    "score": "api.scoring",
    "stress": "api.stressing",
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
