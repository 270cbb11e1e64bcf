"""What a diagnostics file says of its run, thinned to what a plot can show."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from anc_stream.analysis.history import History
from anc_stream.analysis.learning import Learning
from anc_stream.analysis.results import Levels, Spectra
from anc_stream.runs.settings import Settings
from anc_stream.sinks.diagnostics.reading import SavedRun, read_history, read_learning, read_run
from anc_stream.validation import build


@dataclass(frozen=True)
class Overview:
    saved: SavedRun
    settings: Settings
    history: History
    learning: Learning | None

    @property
    def levels(self) -> Levels:
        return self.saved.findings.levels

    @property
    def spectra(self) -> Spectra:
        return self.saved.findings.spectra

    @property
    def microphones(self) -> int:
        return len(self.levels.anr_db)


def read_overview(path: Path) -> Overview:
    saved = read_run(path)
    return Overview(
        saved, build(Settings, saved.settings), read_history(path), read_learning(saved)
    )
