"""What a run returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from anc_stream.arrays import Array
from anc_stream.errors import UsageError
from anc_stream.plant import Plant
from anc_stream.sources.opening import open_source
from anc_stream.stream import Tap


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
    octave_db
        By the band's nominal centre in Hz.
    optimum_db
        `total_db` of the best fixed filter, if it was asked for.
    weights
        The final ones, shaped as `Block.weights`.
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
    a_weighted_db: Array
    octave_db: dict[float, Array] = field(repr=False)
    optimum_db: float | None
    weights: Array = field(repr=False)
    plant: Plant
    settings: dict[str, Any] = field(repr=False)
    outputs: list[Path]
    warnings: list[str]
    _seconds: float = field(repr=False)  # of work, without compiling
    _arrays: Mapping[str, Any] = field(repr=False)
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
        """``(frames, references)``, at the plant's rate."""
        return self._signal("reference")
