"""The averaged noise reduction of eq. 36, and a run's broadband levels."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from anc_stream.analysis.bursts import Bursts
from anc_stream.analysis.energies import Energies
from anc_stream.analysis.results import Levels
from anc_stream.analysis.settings import AnalysisSettings
from anc_stream.arrays import Array, kernel_input
from anc_stream.compiled.kernel import Kernel, piece
from anc_stream.compiled.vectors import flush_subnormals
from anc_stream.dsp.levels import FLOOR, decibels
from anc_stream.errors import UsageError
from anc_stream.streams.stream import Block, Pending, Signal, Stream, declare, signal_channels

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
    """Attach the averaged noise reduction (eq. 36), in dB per microphone, to each block."""
    if not 0 <= forgetting < 1:
        raise UsageError(f"forgetting must be at least 0 and below 1, not {forgetting}.")
    microphones, speakers = (signal_channels(stream, name) for name in ("residual", "antinoise"))
    levels = Pending[Levels]()

    def blocks() -> Iterator[Block]:
        state = np.zeros((4, stream.channels))
        louder_from = None
        off, on = (Energies(stream.rate, stream.channels) for _ in range(2))
        bursts = Bursts(off.cells_per_second, stream.channels)
        drive, frames = np.zeros((2, speakers)), 0  # Σy² and the peak
        for block in stream:
            before = kernel_input(block.disturbance, stream.channels, len(block))
            after = kernel_input(block.residual, stream.channels, len(block))
            anr = np.empty(after.shape)
            played = kernel_input(block.antinoise, speakers, len(block))
            _KERNEL(before, after, played, float(forgetting), state, drive, anr)
            bursts.push(on.push(after), off.push(before))
            frames += len(block)
            np.log10(anr, out=anr)
            anr *= 20
            if louder_from is None and anr.max() > _LOUDER_DB:
                louder_from = block.start + int(np.argmax(anr.max(axis=1) > _LOUDER_DB))
            yield replace(block, anr_db=anr)
        a_d, a_e, energy_d, energy_e = state
        (all_d, late_d), (all_e, late_e) = off.finish(), on.finish()
        worst_db, worst_cell = bursts.finish()
        levels.value = Levels(
            anr_db=decibels(a_e**2, a_d**2),
            overall_db=decibels(energy_e, energy_d),
            total_anr_db=float(decibels(a_e.sum() ** 2, a_d.sum() ** 2)),
            total_db=float(decibels(energy_e.sum(), energy_d.sum())),
            first_louder_frame=louder_from,
            settled_db=decibels(late_e[0], late_d[0]),
            total_settled_db=float(decibels(late_e[0].sum(), late_d[0].sum())),
            audible_db=float(decibels(all_e[1].sum(), all_d[1].sum())),
            settled_audible_db=float(decibels(late_e[1].sum(), late_d[1].sum())),
            worst_db=worst_db,
            worst_seconds=worst_cell / off.cells_per_second,
            loudspeaker_rms=np.sqrt(drive[0] / max(frames, 1)),
            loudspeaker_peak=drive[1],
        )

    settings = AnalysisSettings(anr_forgetting=float(forgetting))
    return declare(replace(stream, blocks=blocks), Signal("anr_db", microphones), settings, levels)
