"""Explain a stream: work out the whole ladder, overall and by frequency."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from anc_stream.analysis import advice
from anc_stream.analysis.explanation import Explanation
from anc_stream.analysis.ladder import Ladder, gather
from anc_stream.analysis.spectra import octave_bands
from anc_stream.arrays import Array
from anc_stream.dsp.folds import opening_frames
from anc_stream.dsp.held_out import FLOOR_DB, LEAST_FRAMES, Fit, HeldOut, Signals
from anc_stream.dsp.levels import decibels
from anc_stream.dsp.welch import Spectrum
from anc_stream.errors import AncError
from anc_stream.parallel import one_blas_thread
from anc_stream.stream import RecordedDisturbance, Stream, find_result, signal_channels

_LATER_FRAMES = 1 << 16


def _in_pieces(stream: Stream, frames: int) -> Iterator[Signals]:
    """The first has `frames`. All have set lengths, so that no sum depends on the block size."""
    references = signal_channels(stream, "reference")
    held: list[Array] = []
    count = 0
    for block in stream:
        held.append(np.hstack([block.reference, block.disturbance]))
        count += len(block)
        while count >= frames:
            joined = np.concatenate(held)
            held, count = [joined[frames:].copy()], count - frames
            yield joined[:frames, :references], joined[:frames, references:]
            frames = min(frames, _LATER_FRAMES)
    if count:
        joined = np.concatenate(held)
        yield joined[:, :references], joined[:, references:]


def explain_stream(stream: Stream, taps: int) -> Explanation:
    """For a stream from `apply_paths`."""
    assert stream.plant is not None
    plant, rate = stream.plant, stream.rate
    primary = None if find_result(stream, RecordedDisturbance) else plant.primary
    pieces = _in_pieces(
        stream, opening_frames(signal_channels(stream, "reference") + stream.channels)
    )
    opening = next(pieces)
    if len(opening[0]) < LEAST_FRAMES:
        raise AncError(f"{len(opening[0])} frames are too few to explain. Give a second or more.")
    with one_blas_thread():
        data = gather(opening, pieces, plant, primary, rate, taps)
        if not data.energy > 0:
            raise AncError(
                "There is nothing to explain: the disturbance is silent, "
                "but for any constant offset and its very first and last moments."
            )
        ladder = Ladder(data, rate, taps)
        return _tabulate(ladder, stream)


def _density(data: HeldOut, fit: Fit | None, rate: int) -> tuple[Array, Array]:
    """The frequencies, and the power density averaged over the microphones."""
    spectrum = Spectrum(rate, len(data.secondary))
    for excerpt in data.excerpts(fit):
        spectrum.push(excerpt)
    return spectrum.frequency, spectrum.finish().mean(axis=1)


def _tabulate(ladder: Ladder, stream: Stream) -> Explanation:
    data, rate = ladder.data, ladder.rate
    frequency, disturbance = _density(data, None, rate)
    # A filter that would make it louder is no bound, since none at all is better.
    bounds = [
        fit if fit.share < 1 else None for fit in (ladder.coherent, ladder.causal, ladder.chosen)
    ]
    densities = np.array([disturbance, *(_density(data, fit, rate)[1] for fit in bounds)])
    centres, shares = octave_bands(frequency)
    bands = np.einsum("bf,sf->sb", shares, densities)
    bands[1:] = np.minimum.accumulate(bands[:0:-1])[::-1]  # each kind of filter holds the next
    band_levels = np.maximum(decibels(bands[1:], bands[0]), FLOOR_DB).T.tolist()
    alone, left_out = ladder.by_reference
    return Explanation(
        rate=rate,
        frames=data.frames,
        taps=ladder.taps,
        coherence_db=ladder.coherent.level_db,
        causal_db=ladder.causal.level_db,
        optimum_db=ladder.chosen.level_db,
        limited_by=ladder.cause,
        advice=advice.advise(ladder),
        suggested_taps=ladder.suggested.taps,
        delay_ms=1000 * data.arrival.main / rate if data.arrival else None,
        spare_latency_ms=1000 * ladder.latency_to_spare / rate,
        by_taps={fit.taps: fit.level_db for fit in ladder.by_taps}
        | {ladder.taps: ladder.chosen.level_db},
        by_latency={1000 * frames / rate: level for frames, level in ladder.by_latency().items()},
        reference_alone_db=alone,
        reference_left_out_db=left_out,
        octave_db=dict(zip(centres.tolist(), map(tuple, band_levels), strict=True)),
        frequency=frequency,
        spectra_db=decibels(densities, 1),
        warnings=[*stream.warnings, *advice.doubts(ladder)],
    )
