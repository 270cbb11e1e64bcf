"""The averaged noise reduction of eq. 36, and a run's broadband levels."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from anc_stream.arrays import Array, kernel_input
from anc_stream.dsp.levels import FLOOR, decibels, loudest
from anc_stream.errors import UsageError
from anc_stream.kernels.kernel import Kernel, piece
from anc_stream.kernels.vectors import flush_subnormals
from anc_stream.meters.broadband import BroadbandMeter
from anc_stream.meters.results import Levels
from anc_stream.meters.settings import AnalysisSettings
from anc_stream.meters.silence import mark_silence, sounding_frames
from anc_stream.streams.stream import (
    Block,
    Pending,
    Signal,
    Stream,
    declare,
    signal_channels,
    silence_of,
)

_LOUDER_DB = 3.0

Sums = tuple[float, float, float, float]  # A_d, A_e, Σd² and Σe²


@piece
def _advance(d: float, e: float, forgetting: float, sums: Sums) -> Sums:
    """The floor also keeps the envelopes from turning subnormal."""
    a_d, a_e, energy_d, energy_e = sums
    a_d = forgetting * a_d + (1 - forgetting) * (abs(d) + FLOOR)
    a_e = forgetting * a_e + (1 - forgetting) * (abs(e) + FLOOR)
    return a_d, a_e, energy_d + d * d, energy_e + e * e


@piece
def _follow_drive(played: Array, energy: Array, peak: Array) -> None:
    if played.shape[1] == 1:
        total, highest = energy[0], peak[0]
        for n in range(len(played)):
            total, highest = total + played[n, 0] * played[n, 0], max(highest, abs(played[n, 0]))
        energy[0], peak[0] = total, highest
    else:
        for n in range(len(played)):
            y = played[n]
            for k in range(len(y)):
                energy[k], peak[k] = energy[k] + y[k] * y[k], max(peak[k], abs(y[k]))


def _follow(
    before: Array,
    after: Array,
    played: Array,
    forgetting: float,
    state: Array,
    drive: Array,
    ratio: Array,
) -> None:
    """One channel keeps its sums in registers. Several are vectorised across the channels."""
    flushing = flush_subnormals(True)
    a_d, a_e, energy_d, energy_e = state[0], state[1], state[2], state[3]
    if before.shape[1] == 1:
        sums = a_d[0], a_e[0], energy_d[0], energy_e[0]
        for n in range(len(before)):
            sums = _advance(before[n, 0], after[n, 0], forgetting, sums)
            ratio[n, 0] = sums[1] / sums[0]
        a_d[0], a_e[0], energy_d[0], energy_e[0] = sums
    else:
        for n in range(len(before)):
            d, e, out = before[n], after[n], ratio[n]
            for c in range(len(d)):
                sums = _advance(d[c], e[c], forgetting, (a_d[c], a_e[c], energy_d[c], energy_e[c]))
                a_d[c], a_e[c], energy_d[c], energy_e[c] = sums
                out[c] = sums[1] / sums[0]
    _follow_drive(played, drive[0], drive[1])
    flush_subnormals(flushing)


_KERNEL = Kernel(_follow, vectorise=True)


def measure_anr(stream: Stream, *, forgetting: float = 0.999) -> Stream:
    """Attach the averaged noise reduction (eq. 36), in dB per microphone, to each block.

    It pauses while the disturbance is silent, as do all levels but the worst 100 ms.
    """
    if not 0 <= forgetting < 1:
        raise UsageError(f"forgetting must be at least 0 and below 1, not {forgetting}.")
    microphones, speakers = (signal_channels(stream, name) for name in ("residual", "antinoise"))
    levels = Pending[Levels]()

    def blocks() -> Iterator[Block]:
        state = np.zeros((4, stream.channels))
        louder_from, meter = None, BroadbandMeter(stream.rate, stream.channels)
        drive = np.zeros((2, speakers))  # Σy² and the peak
        ends_silent = np.ones(stream.channels, bool)
        for block in mark_silence(stream, stream.rate, stream.channels):
            before = kernel_input(block.disturbance, stream.channels, len(block))
            after = kernel_input(block.residual, stream.channels, len(block))
            meter.push(after, before, sounding := sounding_frames(block))
            before, after = before[sounding], after[sounding]
            anr = np.empty(after.shape)
            played = kernel_input(block.antinoise, speakers, len(block))
            _KERNEL(before, after, played, float(forgetting), state, drive, anr)
            np.log10(anr, out=anr)
            anr *= 20
            if (is_silent := silence_of(block)) is not None:
                anr, measured = np.empty(is_silent.shape), anr
                anr[sounding] = measured
                anr[is_silent] = np.nan
            if len(after):
                ends_silent = np.isnan(anr[sounding][-1])
            if louder_from is None and loudest(anr) > _LOUDER_DB:
                louder_from = block.start + int(np.argmax((anr > _LOUDER_DB).any(axis=1)))
            yield replace(block, anr_db=anr)
        a_d, a_e = np.where(ends_silent | (state[2] == 0), 0, state[:2])
        energy_d, energy_e = state[2:]
        (overall, settled), (worst_db, worst_seconds) = meter.changes(), meter.worst()
        levels.value = Levels(
            anr_db=decibels(a_e**2, a_d**2),
            overall_db=decibels(energy_e, energy_d),
            total_anr_db=float(decibels(a_e.sum() ** 2, a_d.sum() ** 2)),
            total_db=float(decibels(energy_e.sum(), energy_d.sum())),
            first_louder_frame=louder_from,
            settled_db=settled.each_db,
            total_settled_db=settled.total_db,
            audible_db=overall.audible_db,
            settled_audible_db=settled.audible_db,
            worst_db=worst_db,
            worst_seconds=worst_seconds,
            loudspeaker_rms=np.sqrt(drive[0] / max(meter.frames, 1)),
            loudspeaker_peak=drive[1],
            silent_seconds=(meter.frames - meter.sounding_frames) / stream.rate or None,
        )

    settings = AnalysisSettings(anr_forgetting=float(forgetting))
    return declare(replace(stream, blocks=blocks), Signal("anr_db", microphones), settings, levels)
