"""Work out the three bounds for a stream, overall and by frequency."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from anc_stream.acoustics.full_band import full_band_db
from anc_stream.acoustics.loop.inputs import IdealInputs
from anc_stream.arrays import Array
from anc_stream.control.spec import WHOLE, ControllerSpec
from anc_stream.dsp import bands
from anc_stream.dsp.folds import opening_frames
from anc_stream.dsp.held_out import FLOOR_DB, LEAST_FRAMES, HeldOut, HeldOutFit, Signals
from anc_stream.dsp.levels import AUDIBLE_HZ, decibels, power_db
from anc_stream.dsp.powers import fft_size
from anc_stream.dsp.responses import energy_point
from anc_stream.dsp.spectrum import Powers, Spectrum, mean_powers, without_leakage
from anc_stream.dsp.weighting import Weighted, power_gain
from anc_stream.errors import AncError
from anc_stream.meters.bands import FLATTERED_DB
from anc_stream.meters.ladder import held_out_data
from anc_stream.streams.stream import Stream
from anc_stream.tools.explain import advice
from anc_stream.tools.explain.explanation import Bounds, Explanation
from anc_stream.tools.explain.sensitivity import Sensitivity

_LATER_FRAMES = 1 << 16


def _in_pieces(stream: Stream, spec: ControllerSpec, frames: int) -> Iterator[Signals]:
    """Yield `frames` first, and then set lengths, so that no sum depends on the block size."""
    ideal_inputs, references = IdealInputs(spec), -stream.channels
    weighted = Weighted(spec.settings.weighting, spec.rate)
    held: list[Array] = []
    count = 0
    for block in stream:
        held.append(weighted(np.hstack([ideal_inputs(block), block.disturbance])))
        count += len(block)
        while count >= frames:
            joined = np.concatenate(held)
            held, count = [joined[frames:].copy()], count - frames
            yield joined[:frames, :references], joined[:frames, references:]
            frames = min(frames, _LATER_FRAMES)
    if count:
        joined = np.concatenate(held)
        yield joined[:, :references], joined[:, references:]


def _loop_warnings(spec: ControllerSpec) -> list[str]:
    is_acoustic = spec.feedback_estimate is not None and not spec.belief.is_feedback_exact
    if not (is_acoustic or (spec.fed_back and not spec.belief.is_exact)):
        return []
    return [
        "These bounds take the estimates to be exact. In a closed loop, their error limits the "
        "gain that is safe, so a controller may stay well short of them."
    ]


def _rate_warnings(stream: Stream, frequency: Array, level_db: float) -> list[str]:
    if (wide := stream.setup.wide) is None:
        return []
    share = wide.left_out(frequency)[0]
    if full_band_db(share, level_db) - level_db <= FLATTERED_DB:
        return []
    return [
        f"{100 * share:.2g}% of the noise's power lies above {frequency[-1]:g} Hz, and these "
        "bounds leave it out. With it counted, no filter at this rate takes off over "
        f"{-power_db(share):.1f} dB."
    ]


def _spectrum(data: HeldOut, fit: HeldOutFit | None, spec: ControllerSpec) -> tuple[Array, Powers]:
    """Return the frequencies, and the unweighted powers, averaged over the microphones."""
    parts, frames = [], []
    for excerpt in data.excerpts(fit):
        spectrum = Spectrum(spec.rate, len(data.secondary))
        spectrum.push(excerpt)
        parts.append(Powers(*spectrum.whole().stacked().mean(axis=-1, keepdims=True)))
        frames.append(len(excerpt))
    powers = mean_powers(parts, frames).stacked()
    if weighting := spec.settings.weighting:
        gain = power_gain(weighting, spectrum.frequency, spec.rate)
        gain[0] = gain[1]  # what little gets through to the lowest bin is from its upper edge
        powers /= gain[:, None]
    return spectrum.frequency, Powers(*powers)


def _band_levels(spectra: Sequence[Powers], wanted: Sequence[bands.Band]) -> list[Bounds]:
    """Return each band's bounds, from the disturbance's spectrum and then each bound's."""
    before, *left = without_leakage(*(bands.in_bands(each, wanted) for each in spectra))
    best = np.minimum.accumulate(left[::-1])[::-1]  # each kind of filter holds the next
    return list(map(tuple, np.maximum(decibels(best, before), FLOOR_DB)[..., 0].T.tolist()))


def _infrasound(data: HeldOut, fit: HeldOutFit | None, rate: int) -> float:
    """Return the share below 20 Hz of what the filter leaves, or with None of the disturbance."""
    below = total = 0.0
    for excerpt in data.excerpts(fit):
        size = fft_size(len(excerpt))
        power = np.sum(np.abs(np.fft.fft(excerpt, size, axis=0)) ** 2, axis=1) / size
        below += power[np.abs(np.fft.fftfreq(size, 1 / rate)) < AUDIBLE_HZ].sum()
        total += power.sum()
    return below / total if total else 0.0


def explain_stream(
    stream: Stream, spec: ControllerSpec, setup: list[str], outputs: list[Path]
) -> Explanation:
    """Explain a stream from `apply_paths`. The `setup` is its plant in words, for the summary."""
    inputs = spec.references * (1 if spec.coupled else stream.channels)
    pieces = _in_pieces(stream, spec, opening_frames(inputs + stream.channels))
    opening = next(pieces)
    if len(opening[0]) < LEAST_FRAMES:
        raise AncError(f"{len(opening[0])} frames are too few to explain. Give a second or more.")
    data = held_out_data(opening, pieces, stream, spec)
    if not data.energy > 0:
        raise AncError(
            "There is nothing to explain: the disturbance is silent, "
            "but for any constant offset and its very first and last moments."
        )
    ladder, rate = Sensitivity(data, stream.rate, spec.taps, spec.equaliser), stream.rate
    frequency, disturbance = _spectrum(data, None, spec)
    # A filter that would make it louder is no bound, since none at all is better.
    fits = ladder.coherent, ladder.causal, ladder.chosen
    bounds = [fit if fit.share < 1 else None for fit in fits]
    spectra = [disturbance, *(_spectrum(data, fit, spec)[1] for fit in bounds)]
    octaves = bands.octaves(frequency)
    overall = ladder.coherent.level_db, ladder.causal.level_db, ladder.chosen.level_db
    (a_weighted,) = _band_levels(spectra, [bands.a_weighted(frequency)])
    by_taps = {fit.taps: fit.level_db for fit in ladder.by_taps}
    by_taps.setdefault(spec.taps, by_taps[max(taps for taps in by_taps if taps <= spec.taps)])
    errors = [f"error {number}" for number in range(1, spec.fed_back + 1)]
    infrasound = [_infrasound(data, fit, rate) for fit in (None, bounds[-1])]
    alone, left_out = ladder.by_reference
    return Explanation(
        rate=rate,
        frames=data.frames,
        taps=energy_point(np.array(ladder.chosen.weights), WHOLE) + 1
        if spec.equaliser
        else spec.taps,
        adaptive_taps=spec.taps,
        equalise=spec.equaliser is not None,
        weighting=spec.settings.weighting,
        coherence_db=overall[0],
        causal_db=overall[1],
        optimum_db=overall[2],
        a_weighted_db=overall if spec.settings.weighting == "a" else a_weighted,
        limited_by=ladder.cause,
        advice=advice.advise(ladder, infrasound, is_weighted=bool(spec.settings.weighting)),
        suggested_taps=ladder.suggested.taps,
        delay_ms=1000 * data.arrival.main / rate if data.arrival else None,
        spare_latency_ms=1000 * ladder.latency_to_spare / rate,
        by_taps=dict(sorted(by_taps.items())),
        by_latency={1000 * frames / rate: level for frames, level in ladder.by_latency().items()},
        _reference_names=[*map(str, range(1, spec.sensors + 1)), *errors],
        _setup=setup,
        outputs=outputs,
        reference_alone_db=alone,
        reference_left_out_db=left_out,
        octave_db=dict(zip(octaves, _band_levels(spectra, list(octaves.values())), strict=True)),
        frequency=frequency,
        spectra_db=power_db(np.array(without_leakage(*spectra))[..., 0] / frequency[1]),
        warnings=[
            *stream.warnings,
            *advice.doubts(ladder),
            *_loop_warnings(spec),
            *_rate_warnings(stream, frequency, overall[2]),
        ],
    )
