"""A run as plots and pages need it, thinned to what they can show."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from anc_stream.jobs.settings import Settings
from anc_stream.meters.history import History
from anc_stream.meters.learning import Learning
from anc_stream.meters.results import Levels, Spectra
from anc_stream.options.validation import build
from anc_stream.sinks.diagnostics.reading import SavedRun, read_history, read_learning, read_run
from anc_stream.sinks.finished import FinishedRun
from anc_stream.sinks.levels import microphone_noun

Record = SavedRun | FinishedRun


@dataclass(frozen=True)
class Course:
    """How a run went."""

    label: str
    record: Record
    settings: Settings
    history: History

    @property
    def levels(self) -> Levels:
        return self.record.findings.levels

    @property
    def spectra(self) -> Spectra:
        return self.record.findings.spectra

    @property
    def microphones(self) -> int:
        return len(self.levels.anr_db)

    @property
    def noun(self) -> str:
        """For one of those."""
        return microphone_noun(self.record.plant)


@dataclass(frozen=True)
class Overview(Course):
    """From its diagnostics file."""

    record: SavedRun
    learning: Learning | None


def course_of(run: FinishedRun) -> Course:
    settings = Settings(**run.all_settings)
    return Course(settings.algo_name, run, settings, run.history)


def read_overview(path: Path, label: str | None = None) -> Overview:
    saved = read_run(path)
    settings = build(Settings, saved.settings)
    label = label or settings.algo_name
    return Overview(label, saved, settings, read_history(path), read_learning(saved))
