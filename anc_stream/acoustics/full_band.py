"""Measure what a run at a lower rate leaves out of the disturbance, which is still heard."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from anc_stream.arrays import Array
from anc_stream.dsp import bands
from anc_stream.dsp.changing import ChangingFir
from anc_stream.dsp.levels import power_db
from anc_stream.dsp.path_resampling import PASSBAND, resample_paths
from anc_stream.dsp.spectrum import Powers, Spectrum, fine_segment_size, without_leakage
from anc_stream.sources.transforms import resample
from anc_stream.streams.plant import Change, Plant, fade_frames, provenance
from anc_stream.streams.stream import Block, Stream, extend


class WideDisturbance:
    """This has the spectrum of the disturbance at its own rate, as far as that has come."""

    spectrum: Spectrum

    def left_out(self, frequency: Array, kept: Powers | None = None) -> tuple[float, float]:
        """Return the share of its power, plain and A-weighted, that a run with these bins lacks.

        With the run's own disturbance, which it has `kept`, that includes what resampling took
        off just under half its rate. It is then of the second half.
        """
        wide = self.spectrum.second_half() if kept else None
        top, edge = frequency[-1], 2 * PASSBAND * frequency[-1]
        whole, above_edge, above_top = _above(
            wide or self.spectrum.whole(), self.spectrum.frequency, (0, edge, top)
        )
        if wide and kept:
            above_top = np.maximum(above_top, above_edge - _above(kept, frequency, (edge,))[0])
        plain, a_weighted = np.divide(above_top, whole, out=np.zeros(2), where=whole > 0)
        return float(plain), float(a_weighted)


def full_band_db(left_out: float, level_db: float) -> float:
    """Return the level with that share of the disturbance's power counted as uncancelled."""
    return float(power_db(left_out + (1 - left_out) * 10 ** (level_db / 10)))


def _above(powers: Powers, frequency: Array, edges: Sequence[float]) -> Array:
    """Return the power of all channels above each edge, as (edges, plain and A-weighted)."""
    curve, wanted = bands.a_weighted(frequency).shares, []
    for band in (bands.between(frequency, edge or -frequency[1] / 2, np.inf) for edge in edges):
        wanted += [band, replace(band, shares=band.shares * curve[band.first_bin :])]
    return np.reshape(without_leakage(bands.in_bands(powers, wanted))[0].sum(axis=1), (-1, 2))


def watch_input(source: Stream, plant: Plant, changes: Sequence[Change]) -> Stream:
    """Measure the disturbance that an input makes at the paths' own rate, before resampling."""
    first = provenance(plant).unresampled_primary
    if first is None or plant.rate is None or source.rate <= plant.rate:
        return source
    plant.check_input(source.channels)
    rate, stages = first.rate, [(0, first.paths)]
    for change in changes:
        paths, own_rate = provenance(change.plant).unresampled_primary or (
            change.plant.primary,
            plant.rate,
        )
        if paths is not None:
            paths = paths if own_rate == rate else resample_paths(paths, own_rate, rate).taps
            stages.append((change.frame(rate), paths))

    def disturbance(stream: Stream) -> Stream:
        def blocks() -> Iterator[Block]:
            through = ChangingFir(stages, source.channels, fade_frames(rate))
            return (Block(block.start, through(block.reference)) for block in wide)

        wide = resample(stream, rate)
        channels = plant.microphones if plant.coupled else source.channels
        return replace(wide, channels=channels, blocks=blocks)

    return _watch(source, disturbance, None)


def watch_recording(recording: Stream, run: Stream) -> Stream:
    """Measure a recorded disturbance before it is resampled."""
    if recording.rate <= run.rate:
        return recording
    frames = None if run.frames is None else run.frames * recording.rate // run.rate
    return _watch(recording, lambda stream: stream, frames)


def _watch(source: Stream, disturbance: Callable[[Stream], Stream], most: int | None) -> Stream:
    """Hand the source on as the `disturbance` reads it, so that it is read only once."""
    found = WideDisturbance()

    def blocks() -> Iterator[Block]:
        read: deque[Block] = deque()

        def reading() -> Iterator[Block]:
            for block in source:
                read.append(block)
                yield block

        wide = disturbance(replace(source, blocks=reading))
        frames = min(filter(None, [wide.frames, most]), default=None)
        size = fine_segment_size(wide.rate, wide.channels)
        found.spectrum = spectrum = Spectrum(wide.rate, wide.channels, size, frames)
        for block in wide:
            spectrum.push(block.reference[: max(most - block.start, 0) if most else None])
            while read:
                yield read.popleft()
        yield from read

    return extend(source, blocks, wide=found)
