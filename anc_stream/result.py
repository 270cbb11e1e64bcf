"""What a run returns."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from anc_stream.arrays import Array
from anc_stream.errors import AncError, UsageError
from anc_stream.jobs.overview import course_of, read_overview
from anc_stream.sinks import summary
from anc_stream.sinks.finished import FinishedRun
from anc_stream.sinks.levels import levels_by_order
from anc_stream.sinks.showing import Shown
from anc_stream.sources.opening import open_source
from anc_stream.streams.plant import Plant
from anc_stream.streams.stream import Tap

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False)
class Result(Shown):
    """The outcome of `process`. Levels are the residual's against the disturbance's, in dB, so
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
    listener_db: Array | None = field(default=None, repr=False)
    settled_listener_db: Array | None = field(default=None, repr=False)
    order_db: dict[float, Array | None] | None = field(default=None, repr=False)
    settled_order_db: dict[float, Array | None] | None = field(default=None, repr=False)
    audible_db: float | None
    a_weighted_db: Array
    octave_db: dict[float, Array] = field(repr=False)
    third_octave_db: dict[float, Array] = field(repr=False)
    settled_levels: dict[str, Any] | None = field(repr=False)
    loudspeaker_rms: Array = field(repr=False)
    loudspeaker_peak: Array = field(repr=False)
    optimum_db: float | None
    weights: Array = field(repr=False)
    secondary_estimate: Array | None = field(default=None, repr=False)
    plant: Plant
    settings: dict[str, Any] = field(repr=False)
    outputs: list[Path]
    warnings: list[str]
    _signals: Mapping[str, Array | Path] = field(repr=False)
    _run: FinishedRun = field(repr=False)

    def __str__(self) -> str:
        return summary.as_text(self._run)

    def plot(self) -> Figure:
        """The noise reduction against time, and the spectra with control off and on."""
        from anc_stream.sinks.page import plots

        return plots.convergence_and_spectra([course_of(self._run)])

    def _more_html(self) -> str:
        from anc_stream.sinks.page import notebook, tracks

        sources: dict[str, Iterator[Array]] = {}
        if isinstance(saved := self._signals.get("diagnostics"), Path):
            with contextlib.suppress(AncError):
                if (overview := read_overview(saved)).levels.total_db == self.total_db:
                    sources = tracks.audio_of([overview])
        else:
            label = self._run.control_settings.algo_name
            sources = {tracks.CONTROL_OFF: iter([self.disturbance]), label: iter([self.residual])}
        return notebook.players_html(sources, self._run) if sources else ""

    def _signal(self, name: str) -> Array:
        if name not in self._signals:
            saved = "listeners" if name.startswith("listener") else name
            raise UsageError(f"The {name} was not kept. Pass save=[{saved!r}], or no output.")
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
    def listener_residual(self) -> Array:
        """``(frames, listeners)``."""
        return self._signal("listener_residual")

    @property
    def listener_disturbance(self) -> Array:
        """``(frames, listeners)``."""
        return self._signal("listener_disturbance")

    @property
    def reference(self) -> Array:
        """``(frames, references)``: what the reference microphones hear, at the plant's rate."""
        return self._signal("reference")


def public_result(run: FinishedRun) -> Result:
    levels, spectra, figures = run.findings.levels, run.findings.spectra, summary.as_json(run)
    listeners, orders = run.findings.listeners, run.findings.orders
    same = (
        *("total_db", "settled_db", "full_band_db", "settled_a_weighted_db", "worst_db"),
        *("weighted_db", "settled_weighted_db", "audible_db", "settled_levels", "optimum_db"),
    )

    def by_centre(name: str) -> dict[float, Array]:
        return {float(centre): np.array(band, float) for centre, band in figures[name].items()}

    return Result(
        rate=run.rate,
        frames=run.frames,
        **{name: figures[name] for name in same},
        anr_db=levels.anr_db,
        overall_db=levels.overall_db,
        listener_db=listeners.overall_db if listeners else None,
        settled_listener_db=listeners.settled_db if listeners else None,
        order_db=levels_by_order(orders.orders, orders.overall_db) if orders else None,
        settled_order_db=levels_by_order(orders.orders, orders.settled_db) if orders else None,
        a_weighted_db=spectra.a_weighted_db,
        octave_db=by_centre("octave_db"),
        third_octave_db=by_centre("third_octave_db"),
        loudspeaker_rms=np.array(figures["loudspeaker_rms"]),
        loudspeaker_peak=np.array(figures["loudspeaker_peak"]),
        weights=run.weights,
        secondary_estimate=run.learnt.surest if run.learnt else None,
        plant=run.plant,
        settings=run.all_settings,
        outputs=list(run.outputs.values()),
        warnings=run.warnings,
        _run=run,
        _signals=run.signals or {name: path.absolute() for name, path in run.outputs.items()},
    )


def as_json(result: Result) -> dict[str, Any]:
    return summary.as_json(result._run)
