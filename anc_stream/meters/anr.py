"""Follow the averaged noise reduction of eq. 36, and the loudspeakers' drive."""

from __future__ import annotations

from anc_stream.arrays import Array
from anc_stream.dsp.levels import FLOOR
from anc_stream.kernels.kernel import Kernel, piece
from anc_stream.kernels.vectors import flush_subnormals

Sums = tuple[float, float, float, float]  # A_d, A_e, Σd² and Σe²


@piece
def _advance(d: float, e: float, forgetting: float, sums: Sums) -> Sums:
    """Advance the sums by a sample. The floor also keeps the envelopes from turning subnormal."""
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
    """Follow a block. One channel keeps its sums in registers, and several are vectorised."""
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


follow_anr = Kernel(_follow, vectorise=True)
