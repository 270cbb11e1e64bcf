"""Spectra with control off and on, and from them the A-weighted and band levels."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from anc_stream.arrays import Array
from anc_stream.control.settings import ControlSettings
from anc_stream.dsp import bands
from anc_stream.dsp.levels import power_db
from anc_stream.dsp.spectrum import (
    Powers,
    Spectrum,
    fine_segment_size,
    segment_size,
    without_leakage,
)
from anc_stream.meters.full_band import WideDisturbance, full_band_db
from anc_stream.meters.results import BandLevels, Bands, FullBand, Levels, Sound, Spectra
from anc_stream.meters.silence import sounding_frames
from anc_stream.streams.stream import (
    Block,
    Pending,
    Stream,
    declare,
    find_result,
    quiet_reference,
    result_of,
    signal_channels,
)


def measure_spectra(stream: Stream) -> Stream:
    """Comes after `measure_anr`."""
    assert stream.plant is not None
    spectra, levels, full_band = Pending[Spectra](), Pending[BandLevels](), Pending[FullBand]()
    rate, is_coupled, channels = stream.rate, stream.plant.coupled, [stream.channels] * 2
    if stream.plant.reference_path is not None:
        channels.append(signal_channels(stream, "reference"))
    settings = find_result(stream, ControlSettings)
    weighting = settings.weighting if settings else None
    size = fine_segment_size(rate, max(channels))

    def blocks() -> Iterator[Block]:
        meters = [Spectrum(rate, count, size, stream.frames) for count in channels]
        block = None
        for block in stream:
            signals = block.disturbance, block.residual, quiet_reference(block)
            sounding = sounding_frames(block)
            for meter, signal in zip(meters, signals, strict=False):
                meter.push(signal[sounding])
            yield block
        if block is None:
            return
        frequency, broadband = meters[0].frequency, result_of(stream, Levels)
        if not meters[0].frames:  # One frame of silence stands for a run that had no sound.
            for meter, count in zip(meters, channels, strict=True):
                meter.push(np.zeros((1, count)))
        keeps_start = meters[0].starts_from_silence()
        whole = [meter.whole(keeps_start) for meter in meters[:2]]
        late = [half for meter in meters if (half := meter.second_half())]
        if is_coupled and len(late) > 2:  # the mean of the references stands for the outside
            late[2] = Powers(*late[2].stacked().mean(-1, keepdims=True).repeat(stream.channels, -1))
        overall = _in_bands(frequency, whole, broadband.overall_db, weighting)
        settled = _in_bands(frequency, late, broadband.settled_db, weighting) if late else None
        levels.value = BandLevels(overall, settled)
        wider = size // segment_size(rate, max(channels))
        spectra.value = _spectra(frequency, whole, wider, overall)
        if wide := find_result(stream, WideDisturbance):
            has_same_half = late and not broadband.silent_seconds
            shares = wide.left_out(frequency, late[0] if has_same_half else None)
            full_band.value = _full_band(shares, broadband, settled or overall)

    return declare(replace(stream, blocks=blocks), spectra, levels, full_band)


def _in_bands(
    frequency: Array, signals: Sequence[Powers], broadband_db: Array | None, weighting: str | None
) -> Bands:
    """The signals are the disturbance, the residual and perhaps the reference."""

    def sound(*wanted: bands.Band) -> list[Array]:
        powers = without_leakage(*(bands.in_bands(signal, wanted) for signal in signals))
        return list(map(power_db, powers))

    def through(curve: bands.Band) -> Sound:
        return Sound(*(level[0] for level in sound(curve)))

    assert broadband_db is not None
    octaves, thirds = bands.octaves(frequency), bands.third_octaves(frequency)
    before, _, *outside = (power_db(signal.cut.sum(axis=0)) for signal in signals)
    return Bands(
        unweighted=Sound(before, before + np.nan_to_num(broadband_db), *outside),
        a_weighted=through(bands.a_weighted(frequency)),
        octave_hz=np.array(list(octaves)),
        octave=Sound(*sound(*octaves.values())),
        third_octave_hz=np.array(list(thirds)),
        third_octave=Sound(*sound(*thirds.values())),
        weighted=through(bands.weighted(weighting, frequency)) if weighting else None,
    )


def _spectra(frequency: Array, signals: Sequence[Powers], wider: int, overall: Bands) -> Spectra:
    """In bins that are `wider` times as wide."""
    frequency = frequency[::wider]
    before, after = without_leakage(*(bands.in_wider_bins(signal, wider) for signal in signals))
    return Spectra(
        frequency=frequency.astype(np.float32),
        disturbance_db=power_db(before / frequency[1]).astype(np.float32),
        residual_db=power_db(after / frequency[1]).astype(np.float32),
        a_weighted_db=overall.a_weighted.change_db,
        total_a_weighted_db=float(overall.a_weighted.mean.change_db),
        octave_hz=overall.octave_hz,
        octave_db=overall.octave.change_db,
        total_octave_db=overall.octave.mean.change_db,
    )


def _full_band(shares: tuple[float, float], levels: Levels, settled: Bands) -> FullBand:
    assert levels.total_settled_db is not None
    return FullBand(
        left_out=shares[0],
        settled_db=full_band_db(shares[0], levels.total_settled_db),
        settled_a_weighted_db=full_band_db(shares[1], float(settled.a_weighted.mean.change_db)),
    )
