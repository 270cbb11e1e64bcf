"""Measure the spectra with control off and on, and from them the A-weighted and band levels."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anc_stream.acoustics.full_band import full_band_db
from anc_stream.arrays import Array
from anc_stream.dsp import bands
from anc_stream.dsp.levels import power_db
from anc_stream.dsp.spectrum import (
    Powers,
    Spectrum,
    fine_segment_size,
    segment_size,
    without_leakage,
)
from anc_stream.meters.bands import BandLevels, Bands, FullBand, Sound, by_centre
from anc_stream.meters.levels import Levels
from anc_stream.meters.meter import Meter
from anc_stream.streams.record import Reading, Run
from anc_stream.streams.stream import Block, Stream

_WEAK_DB, _AMPLE_DB = 20.0, -30.0


@dataclass(frozen=True)
class Spectra(Reading):
    group = "summary"
    frequency: NDArray[np.float32]
    disturbance_db: NDArray[np.float32]  # power density, (bins, microphones)
    residual_db: NDArray[np.float32]
    a_weighted_db: Array
    total_a_weighted_db: float
    octave_hz: Array
    octave_db: Array  # (bands, microphones)
    total_octave_db: Array

    @property
    def octaves(self) -> tuple[Array, Array]:
        """These are the centres and totals. Two releases stored a band over half the rate too."""
        is_held = self.octave_hz <= self.frequency[-1]
        return self.octave_hz[is_held], self.total_octave_db[is_held]

    def figures(self, run: Run) -> dict[str, Any]:
        octaves = by_centre(self.octave_hz, self.octave_db)
        return {"a_weighted_db": self.a_weighted_db, "octave_db": octaves}

    def notes(self, run: Run) -> list[str]:
        """Say so if the equaliser has left most of the residual for want of drive."""
        if not (run.settings.equalise and (run.levels.total_settled_db or 0) > _AMPLE_DB):
            return []
        paths, size = run.plant.secondary, 2 * (len(self.frequency) - 1)
        finer = -(-paths.shape[-1] // size)
        gains = np.sum(np.abs(np.fft.rfft(paths, finer * size)) ** 2, axis=1).T
        is_weak = power_db(gains[::finer]) < power_db(gains.mean(axis=0)) - _WEAK_DB
        left = 10 ** (self.residual_db.astype(float) / 10)
        if run.changes or not (share := np.sum(left * is_weak) / np.sum(left)) > 0.5:
            return []
        return [
            f"{share:.0%} of what is left lies where the loudspeaker is over {_WEAK_DB:g} dB "
            "weaker than in the mean. To cancel that would take far more drive."
        ]


class SpectrumMeter(Meter):
    """This meter takes the spectra of d and e, and of x where there is a reference path."""

    def __init__(self, stream: Stream) -> None:
        super().__init__(stream)
        self._channels = [stream.channels] * 2
        if stream.plant and stream.plant.reference_path is not None:
            self._channels.append(stream.width("reference"))
        self._size = size = fine_segment_size(stream.rate, max(self._channels))
        self._spectra = [Spectrum(stream.rate, n, size, stream.frames) for n in self._channels]

    def push(self, block: Block) -> None:
        signals, sounding = (
            (block.disturbance, block.residual, block.quiet_reference),
            block.sounding,
        )
        for spectrum, signal in zip(self._spectra, signals, strict=False):
            spectrum.push(signal[sounding])

    def finish(self, run: Run, last: Block) -> Iterator[Reading]:
        spectra, broadband, weighting = self._spectra, run.levels, run.settings.weighting
        if not spectra[0].frames:  # One frame of silence stands for a run that had no sound.
            for spectrum, count in zip(spectra, self._channels, strict=True):
                spectrum.push(np.zeros((1, count)))
        frequency, keeps_start = spectra[0].frequency, spectra[0].starts_from_silence()
        whole = [spectrum.whole(keeps_start) for spectrum in spectra[:2]]
        late = [half for spectrum in spectra if (half := spectrum.second_half())]
        if run.plant.coupled and len(late) > 2:  # the mean of the references stands for the outside
            late[2] = Powers(*late[2].stacked().mean(-1, keepdims=True).repeat(run.microphones, -1))
        overall = _in_bands(frequency, whole, broadband.overall_db, weighting)
        settled = _in_bands(frequency, late, broadband.settled_db, weighting) if late else None
        wider = self._size // segment_size(run.rate, max(self._channels))
        yield _spectra(frequency, whole, wider, overall)
        yield BandLevels(overall, settled)
        if wide := self.stream.setup.wide:
            has_same_half = late and not broadband.silent_seconds
            shares = wide.left_out(frequency, late[0] if has_same_half else None)
            yield _full_band(shares, broadband, settled or overall)


def _in_bands(
    frequency: Array, signals: Sequence[Powers], broadband_db: Array | None, weighting: str | None
) -> Bands:
    """Return the band levels of the disturbance, the residual and perhaps the reference."""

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
    """Return the spectra in bins that are `wider` times as wide."""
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
