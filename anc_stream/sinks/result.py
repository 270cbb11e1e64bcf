"""What a run returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from anc_stream.acoustics.settings import PlantSettings
from anc_stream.analysis.results import Findings
from anc_stream.arrays import Array
from anc_stream.control.settings import ControlSettings
from anc_stream.errors import UsageError
from anc_stream.plant import Change, Plant
from anc_stream.sources.opening import open_source
from anc_stream.stream import Tap
from anc_stream.trace import LearntPaths


@dataclass(frozen=True, kw_only=True)
class FinishedRun:
    """All that the commands know of a run. `Result` is the public part of it."""

    rate: int
    frames: int
    findings: Findings
    weights: Array
    learnt: LearntPaths | None
    plant: Plant
    changes: list[Change]
    plant_settings: PlantSettings
    control_settings: ControlSettings
    all_settings: dict[str, Any]
    outputs: dict[str, Path]  # by what they hold, the residual first
    signals: dict[str, Array]  # kept in memory, if there are no outputs
    warnings: list[str]
    taps_from_seconds: float | None  # of the data, if they were chosen from it
    seconds: float  # of work, without compiling

    @property
    def speed(self) -> float:
        """Against real time."""
        return self.frames / self.rate / self.seconds


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """The outcome of `process`. Levels are the residual's against the disturbance's, in dB, so
    negative is quieter. Arrays of them have one value per error microphone.

    Attributes
    ----------
    rate, frames
        Of the processed signals.
    anr_db
        The averaged noise reduction at the last frame.
    overall_db, a_weighted_db
        Over the whole run.
    total_db
        Over the whole run and all microphones together.
    settled_db
        As `total_db`, over the second half, which leaves out the convergence.
    audible_db
        As `total_db`, above 20 Hz.
    octave_db
        By the band's nominal centre in Hz.
    optimum_db
        `total_db` of the best fixed filter, if it was asked for.
    weights
        The final ones, shaped as `Block.weights`.
    secondary_estimate
        What `online` learnt, as ``(microphones, loudspeakers, taps)``, with any latency in it.
        Of separate channels, the most certain one.
    settings
        With every default filled in.
    outputs
        The files written, the residual first.
    """

    rate: int
    frames: int
    anr_db: Array
    overall_db: Array
    total_db: float
    settled_db: float
    audible_db: float
    a_weighted_db: Array
    octave_db: dict[float, Array] = field(repr=False)
    optimum_db: float | None
    weights: Array = field(repr=False)
    secondary_estimate: Array | None = field(default=None, repr=False)
    plant: Plant
    settings: dict[str, Any] = field(repr=False)
    outputs: list[Path]
    warnings: list[str]
    _signals: Mapping[str, Array | Path] = field(repr=False)

    def _signal(self, name: str) -> Array:
        if name not in self._signals:
            raise UsageError(f"The {name} was not kept. Pass save=[{name!r}], or no output.")
        kept = self._signals[name]
        return Tap(open_source(kept)).take(self.frames) if isinstance(kept, Path) else kept

    @property
    def residual(self) -> Array:
        """``(frames, microphones)``. After a run with an output, it is read from the file."""
        return self._signal("residual")

    @property
    def disturbance(self) -> Array:
        """``(frames, microphones)``."""
        return self._signal("disturbance")

    @property
    def antinoise(self) -> Array:
        """``(frames, loudspeakers)``."""
        return self._signal("antinoise")

    @property
    def reference(self) -> Array:
        """``(frames, references)``: what the reference microphones hear, at the plant's rate."""
        return self._signal("reference")


def public_result(run: FinishedRun) -> Result:
    levels, spectra = run.findings.levels, run.findings.spectra
    assert levels.total_settled_db is not None
    assert levels.audible_db is not None
    return Result(
        rate=run.rate,
        frames=run.frames,
        anr_db=levels.anr_db,
        overall_db=levels.overall_db,
        total_db=levels.total_db,
        settled_db=levels.total_settled_db,
        audible_db=levels.audible_db,
        a_weighted_db=spectra.a_weighted_db,
        octave_db=dict(zip(spectra.octave_hz.tolist(), spectra.octave_db, strict=True)),
        optimum_db=run.findings.optimum_db,
        weights=run.weights,
        secondary_estimate=run.learnt.surest if run.learnt else None,
        plant=run.plant,
        settings=run.all_settings,
        outputs=list(run.outputs.values()),
        warnings=run.warnings,
        _signals=run.signals or {name: path.absolute() for name, path in run.outputs.items()},
    )
