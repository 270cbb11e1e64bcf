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
    from anc_stream.acoustics.loop.stage import cancel
    from anc_stream.acoustics.paths import apply_paths
    from anc_stream.meters.anr import measure_anr
    from anc_stream.processing import process
    from anc_stream.result import Result
    from anc_stream.sinks.audio import write_audio
    from anc_stream.sinks.diagnostics.writing import write_diagnostics
    from anc_stream.sources.opening import open_source
    from anc_stream.streams.plant import Plant
    from anc_stream.streams.stream import Block, Stream
    from anc_stream.tools.controllers import make_controller
    from anc_stream.tools.design.command import TuneDesign, design
    from anc_stream.tools.explain.command import Explanation, explain
    from anc_stream.tools.export.command import Export, export
    from anc_stream.tools.identify.command import Identification, identify
    from anc_stream.tools.live.command import Live, live
    from anc_stream.tools.report import Report, report
    from anc_stream.tools.study.batch.command import Batch, batch
    from anc_stream.tools.study.compare.command import Comparison, compare
    from anc_stream.tools.study.score.command import Scorecard, score
    from anc_stream.tools.study.stress.command import Stress, stress
    from anc_stream.tools.study.trials.command import Trials, run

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
    "Batch": "tools.study.batch.command",
    "Block": "streams.stream",
    "Comparison": "tools.study.compare.command",
    "Explanation": "tools.explain.command",
    "Export": "tools.export.command",
    "Identification": "tools.identify.command",
    "Live": "tools.live.command",
    "Plant": "streams.plant",
    "Report": "tools.report",
    "Result": "result",
    "Scorecard": "tools.study.score.command",
    "Stream": "streams.stream",
    "Stress": "tools.study.stress.command",
    "Trials": "tools.study.trials.command",
    "TuneDesign": "tools.design.command",
    "apply_paths": "acoustics.paths",
    "batch": "tools.study.batch.command",
    "cancel": "acoustics.loop.stage",
    "compare": "tools.study.compare.command",
    "design": "tools.design.command",
    "explain": "tools.explain.command",
    "export": "tools.export.command",
    "identify": "tools.identify.command",
    "live": "tools.live.command",
    "load_plant": "acoustics.loading",
    "make_controller": "tools.controllers",
    "measure_anr": "meters.anr",
    "open_source": "sources.opening",
    "process": "processing",
    "report": "tools.report",
    "run": "tools.study.trials.command",
    "score": "tools.study.score.command",
    "stress": "tools.study.stress.command",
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
