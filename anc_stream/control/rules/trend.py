"""Advance the MSD trends of Li et al., which the switched rules compare.

The paper keeps one for each tap. Whitened, all taps are alike, so their sum will do.
"""

from __future__ import annotations

from typing import Annotated

from anc_stream.control.core import Adaptation, Core
from anc_stream.control.spec import ControllerSpec
from anc_stream.control.thresholds import MOST_RATIO
from anc_stream.kernels.kernel import piece
from anc_stream.kernels.memory import Buffer, Memory, load, store, zero_pack
from anc_stream.kernels.taps import dot
from anc_stream.kernels.vectors import Value, minimum, total, where


class Trends(Memory):
    length: int  # of the weights, or of their sum; padded to whole packs
    trends: Annotated[Buffer, "candidates, length"]  # P
    first_trend: Annotated[Buffer, "length"]
    per_weight: float
    forgetting: float
    noise_power: Value  # σ_e²
    excess: Value  # sum[R_f ⊙ P] of the candidate that is advanced next

    def __init__(self, core: Core, a: Adaptation, spec: ControllerSpec, candidates: int) -> None:
        super().__init__(core.lanes)
        rho = spec.params["rho"]
        a.candidates, a.msd = candidates, self.spread([rho] * candidates)
        self.forgetting, self.per_weight = spec.params["forgetting"], 1 / spec.size
        if core.whitened:
            self.length, self.first_trend = self.span, self.zeros(self.span)
            self.first_trend[0] = rho
        else:
            self.length = core.size
            self.first_trend = self.zeros(core.speakers * core.references, core.length)
            self.first_trend[:] = core.real_taps * (rho / spec.size)
        self.trends = self.zeros(candidates, *self.first_trend.shape[:-1])
        self.trends[:] = self.first_trend


@piece
def start_trends(s: Trends, core: Core, a: Adaptation) -> Value:
    """Return σ_e² of Table 2 (d), in the trends' units. Then advance each trend in turn."""
    if not core.whitened:
        s.excess = dot(core, core.squares, s.trends, core.size)
    s.noise_power = s.forgetting * s.noise_power + (1 - s.forgetting) * a.noise_share * a.power
    return minimum(s.noise_power * (1 / a.weight_scale), MOST_RATIO)


@piece
def _advance_sum(s: Trends, a: Adaptation, k: int, gain: Value, noise: Value) -> Value:
    """Apply eq. 33 summed over equal taps, where R_f ⊙ R_f is three times its mean squared."""
    msd: Value = s.trends[k * s.span]
    excess = a.energy * s.per_weight * msd
    msd += gain * (gain * a.energy * (noise + (1 + 6 * s.per_weight) * excess) - 2 * excess)
    s.trends[k * s.span] = a.msd[k] = msd
    return msd


@piece
def advance_trend(s: Trends, core: Core, a: Adaptation, k: int, step: Value, noise: Value) -> Value:
    """Advance candidate k by eq. 33, as a polynomial in R_f, and return its MSD (eq. 24).

    The same pass sums R_f ⊙ P for the next candidate, which alone would wait on its own additions.
    """
    gain = step * a.scale
    if core.whitened:
        return _advance_sum(s, a, k, gain, noise)
    gain = minimum(gain, MOST_RATIO)  # in silence
    trend, following = s.trends[k * s.length :], s.trends[min(k + 1, a.candidates - 1) * s.length :]
    # P ← (1 − 2a·r + 2a²·r⊙r)⊙P + a²·r·(σ_e² + Σ r⊙P), where a is the gain and r is R_f
    constant = gain * gain * (noise + s.excess)
    linear, quadratic = -2 * gain, 2 * gain * gain
    msd = excess = zero_pack(s)
    for i in range(0, s.length, s.span):
        r, p = load(core.squares, i), load(trend, i)
        excess += r * load(following, i)
        p += r * (constant + p * (linear + quadratic * r))
        store(trend, i, p)
        msd += p
    s.excess = total(excess)
    a.msd[k] = summed = total(msd)
    return summed


@piece
def copy_trend(s: Trends, k: int, source: Buffer, is_due: bool) -> None:
    trend = s.trends[k * s.length :]
    for i in range(0, s.length, s.span):
        store(trend, i, where(is_due, load(source, i), load(trend, i)))
