"""One record of a run gives its result, JSON, diagnostics, summary, page and row in any table.

Levels are the residual against the disturbance in dB, and NaN where that has no sound.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, TypeVar, cast

from anc_stream.arrays import Array
from anc_stream.streams.plant import Change, Plant
from anc_stream.streams.trace import LearntPaths
from anc_stream.version import VERSION

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from anc_stream.control.tunes.tune import Tune
    from anc_stream.meters.bands import BandLevels
    from anc_stream.meters.events import EventTotals
    from anc_stream.meters.history import History
    from anc_stream.meters.levels import Levels
    from anc_stream.meters.spectra import Spectra
    from anc_stream.settings import Settings
    from anc_stream.sources.digest import Digest

# The kinds of level, but for a weighted one, which has its weighting's name
PLAIN, AUDIBLE, FULL_BAND = "unweighted", "above 20 Hz", "over the full band"
AT_LISTENERS = "at the listeners"
_PRECEDENCE = {PLAIN: 0, AUDIBLE: 1, FULL_BAND: 3, AT_LISTENERS: 4}  # Any other has 2.
Kind = TypeVar("Kind", bound="Reading")


class Measure(NamedTuple):
    """A `Measure` is one kind of level by which a run can be judged."""

    kind: str
    overall_db: float
    settled_db: float
    is_called_for: bool  # since the kinds that it goes before would mislead on this run

    @property
    def suffix(self) -> str:
        """This tells the kind after a figure's name, unless it is plain."""
        return "" if self.kind == PLAIN else f", {self.kind}"


def leading_kind(runs: Iterable[Iterable[Measure]]) -> str:
    """Return the foremost kind of level that some run calls for, and that all of them have."""
    shared: set[str] | None = None
    called_for = {PLAIN}
    for measures in map(list, runs):
        kinds = {each.kind for each in measures}
        shared = kinds if shared is None else shared & kinds
        called_for |= {each.kind for each in measures if each.is_called_for}
    return max(called_for & (shared or {PLAIN}), key=lambda kind: _PRECEDENCE.get(kind, 2))


class Reading:
    """A meter's result is a dataclass of this kind, whose fields the diagnostics store."""

    group: ClassVar[str | None] = None  # in those, if it is stored

    def figures(self, run: Run) -> dict[str, Any]:
        """Return what it adds to the `Result` and the JSON."""
        return {}

    def measures(self, run: Run) -> Iterable[Measure]:
        """Return the kinds of level that it offers."""
        return ()

    def lead_lines(self, run: Run) -> list[str]:
        """Return what the summary says ahead of the plain level."""
        return []

    def notes(self, run: Run) -> Iterable[str]:
        """Return the sentences without which the run's figures could mislead."""
        return ()

    def tables(self, run: Run) -> dict[str, list[list[str]]]:
        """Return tables for the summary and the page, by their titles."""
        return {}

    def plots(self, run: Run) -> Iterator[tuple[str, Figure, str]]:
        """Yield plots for the page, each with a title and a note."""
        yield from ()


@dataclass(frozen=True, kw_only=True, eq=False)
class Run:
    """A `Run` holds all that is known of one, whether it has just ended or was saved."""

    settings: Settings
    label: str
    rate: int
    frames: int
    plant: Plant
    changes: Sequence[Change]
    initial_weights: Array | None
    weights: Array
    tune: Tune | None
    learnt: LearntPaths | None
    history: History
    readings: dict[str, Reading]  # by the name of their class, in the meters' order
    digests: dict[str, Digest]  # by role
    algo_digest: str | None  # of a user's algorithm
    own_stages: tuple[str, ...]
    complete: bool
    warnings: list[str]
    run_id: str | None
    version: str = VERSION  # of the anc-stream that ran it
    outputs: dict[str, Path] = field(default_factory=dict)  # by what they hold, the residual first
    # The diagnostics store none of these.
    signals: dict[str, Array] = field(default_factory=dict)  # that were kept in memory
    taps_from_seconds: float | None = None
    work_seconds: float = math.nan  # without compiling

    def find(self, kind: type[Kind]) -> Kind | None:
        return cast("Kind | None", self.readings.get(kind.__name__))

    @property
    def levels(self) -> Levels:
        return cast("Levels", self.readings["Levels"])

    @property
    def spectra(self) -> Spectra:
        return cast("Spectra", self.readings["Spectra"])

    @property
    def events(self) -> EventTotals:
        return cast("EventTotals", self.readings["EventTotals"])

    @property
    def bands(self) -> BandLevels | None:
        """The first two releases stored none."""
        return cast("BandLevels | None", self.readings.get("BandLevels"))

    @property
    def path(self) -> Path:
        """This is the diagnostics file."""
        return self.outputs["diagnostics"]

    @property
    def seconds(self) -> float:
        return self.frames / self.rate

    @property
    def microphones(self) -> int:
        return len(self.levels.anr_db)

    @property
    def noun(self) -> str:
        """This is what one of the error signals is called."""
        return "microphone" if self.plant.coupled or self.plant.listeners else "channel"

    @functools.cached_property
    def measures(self) -> dict[str, Measure]:
        """These are all its levels, by their kinds."""
        return {each.kind: each for one in self.readings.values() for each in one.measures(self)}

    @property
    def lead(self) -> Measure:
        """This is the level that its summary and page lead with, and that tables rank it by."""
        return self.measures[leading_kind([self.measures.values()])]

    @property
    def notes(self) -> list[str]:
        return [note for each in reversed(self.readings.values()) for note in each.notes(self)]

    @functools.cached_property
    def figures(self) -> dict[str, Any]:
        """These are all its results, under the names that users know."""
        figures = {
            "algo": self.settings.algo_name,
            "topology": self.settings.topology,
            "taps": self.weights.shape[-1] if self.settings.equalise else self.settings.taps,
            "adaptive_taps": self.settings.taps,
            "rate": self.rate,
            "rate_assumed": self.plant.rate is None,
            "frames": self.frames,
            "speed": self.seconds / self.work_seconds,
        }
        for reading in self.readings.values():
            figures |= reading.figures(self)
        return figures
