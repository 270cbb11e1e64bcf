"""A `Result` is the public face of a run's record."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from anc_stream.arrays import Array
from anc_stream.display.showing import Shown, as_json
from anc_stream.errors import UsageError
from anc_stream.sinks.audio import read_audio
from anc_stream.sinks.naming import saved_as
from anc_stream.sinks.setup import idealised_note
from anc_stream.sinks.summary import summary_text
from anc_stream.streams.record import Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(Shown):
    """This is the outcome of `process`.

    Levels are the residual's against the disturbance's, in dB, so
    negative is quieter. Arrays of them have one value per error microphone. They leave out the time
    in which the noise is silent. Where it has no sound at all they are None, or NaN in an array.

    Printing it gives the command's summary. Jupyter shows that, and players.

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
    full_band_db
        As `settled_db`, with what a lower rate left out of the disturbance counted as uncancelled.
    settled_a_weighted_db
        As `settled_db`, A-weighted.
    weighted_db, settled_weighted_db
        As `total_db` and `settled_db`, with the run's `weighting`. None without one.
    worst_db
        The worst 100 ms at any microphone.
    listener_db, settled_listener_db
        As `overall_db` and over the second half, at each listener. None without listeners.
    order_db, settled_order_db
        Likewise, by engine order. None without `orders`, and for one that was never in the band.
    audible_db
        As `total_db`, above 20 Hz.
    octave_db, third_octave_db
        Over the whole run, by the band's nominal centre in Hz.
    settled_levels
        The second half's levels, plain, A-weighted and in bands, as in the command's JSON.
    loudspeaker_rms, loudspeaker_peak
        Of each loudspeaker's signal.
    optimum_db
        `total_db` of the best fixed filter, if it was asked for. With a weighting, `weighted_db`.
    weights
        The final ones, shaped as `Block.weights`. Empty for a `Controller` class.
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
    total_db: float | None
    settled_db: float | None
    full_band_db: float | None
    settled_a_weighted_db: float | None
    weighted_db: float | None
    settled_weighted_db: float | None
    worst_db: float | None
    audible_db: float | None
    a_weighted_db: Array
    octave_db: dict[float, Array]
    third_octave_db: dict[float, Array]
    settled_levels: dict[str, Any] | None
    loudspeaker_rms: Array
    loudspeaker_peak: Array
    # Only some runs have these.
    listener_db: Array | None = None
    settled_listener_db: Array | None = None
    worst_listener_db: Array | None = None
    order_db: dict[float, Array | None] | None = None
    settled_order_db: dict[float, Array | None] | None = None
    optimum_db: float | None = None
    online: dict[str, float] | None = None

    def __init__(self, run: Run) -> None:
        for name, figure in run.figures.items():
            setattr(
                self, name, None if isinstance(figure, float) and math.isnan(figure) else figure
            )
        self.weights, self.plant, self.warnings = run.weights, run.plant, run.warnings
        self.secondary_estimate = run.learnt.surest if run.learnt else None
        self.settings: dict[str, Any] = dict(vars(run.settings))
        self.outputs: list[Path] = list(run.outputs.values())
        self._run = run
        self._files = {name: path.absolute() for name, path in run.outputs.items()}

    def __str__(self) -> str:
        return summary_text(self._run)

    def __repr__(self) -> str:
        return (
            f"<Result: {self._run.label}; total_db {self.total_db}, settled_db {self.settled_db}>"
        )

    def to_dict(self) -> dict[str, Any]:
        """Return what ``--json`` prints."""
        run = self._run
        notes = [*run.notes, *filter(None, [idealised_note(run.settings, run.plant)])]
        if run.taps_from_seconds:
            notes.append(f"The taps were chosen from the first {run.taps_from_seconds:.1f} s.")
        if run.settings.online:
            notes.append("There is no equaliser, since it cannot follow a path that is learnt.")
        if run.history.is_falling:
            notes.append("The run has not settled: its level is still falling.")
        figures = run.figures | {name: getattr(self, name) for name in Result.__annotations__}
        texts = {"outputs": self.outputs, "notes": notes, "warnings": self.warnings}
        return dict(as_json(figures | texts))

    def plot(self) -> Figure:
        """Plot the noise reduction against time, and the spectra with control off and on."""
        from anc_stream.sinks.page.plots import convergence_and_spectra

        return convergence_and_spectra([self._run])

    def _more_html(self) -> str:
        from anc_stream.repeating import sound_of
        from anc_stream.sinks.page.player import notebook_players

        return notebook_players([replace(self._run, outputs=self._files)], sound_of)

    def _signal(self, name: str) -> Array:
        if name in self._files:
            return np.concatenate(list(read_audio(self._files[name])))
        if name not in self._run.signals:
            saved = saved_as(name)
            raise UsageError(f"The {name} was not kept. Pass save=[{saved!r}], or no output.")
        return self._run.signals[name]

    @property
    def residual(self) -> Array:
        """This is e, as ``(frames, microphones)``. A run with an output reads it from the file."""
        return self._signal("residual")

    @property
    def disturbance(self) -> Array:
        """This is d, as ``(frames, microphones)``."""
        return self._signal("disturbance")

    @property
    def antinoise(self) -> Array:
        """This is y, as ``(frames, loudspeakers)``."""
        return self._signal("antinoise")

    @property
    def listener_residual(self) -> Array:
        """The listeners hear this with control on, as ``(frames, listeners)``."""
        return self._signal("listener_residual")

    @property
    def listener_disturbance(self) -> Array:
        """The listeners hear this with control off, as ``(frames, listeners)``."""
        return self._signal("listener_disturbance")

    @property
    def reference(self) -> Array:
        """This is x at the plant's rate, as ``(frames, references)``."""
        return self._signal("reference")
