"""The MSD trends that the switched rules compare.

The paper keeps one for each tap. In lattice coordinates all taps are alike, so their sum will do.
"""

from __future__ import annotations

from anc_stream.compiled.kernel import piece
from anc_stream.compiled.memory import Buffer, load, store, zero_pack
from anc_stream.compiled.taps import dot
from anc_stream.compiled.vectors import Value, total, where
from anc_stream.control.core import Core
from anc_stream.control.design import Design


class Trends(Core):
    trend_length: int  # `size`, or a pack that starts with the sum
    trends: Buffer  # P, (candidates, trend_length)
    first_trend: Buffer  # (trend_length,)
    per_weight: float
    forgetting: float
    noise_power: Value  # σ_e²
    excess: Value  # sum[R_f ⊙ P] of the candidate that is advanced next


def prepare_trends(s: Trends, design: Design, candidates: int) -> None:
    s.candidates, s.msd = candidates, s.zeros(candidates)
    s.forgetting, s.per_weight = design.params["forgetting"], 1 / design.size
    if s.whitened:
        s.trend_length, s.first_trend = s.span, s.zeros(s.span)
        s.first_trend[0] = design.params["rho"]
    else:
        s.trend_length, s.first_trend = s.size, s.zeros(s.speakers * s.references, s.length)
        s.first_trend[:] = s.real_taps * (design.params["rho"] / design.size)
    s.trends = s.zeros(candidates, *s.first_trend.shape[:-1])
    s.trends[:], s.msd[:] = s.first_trend, design.params["rho"]


@piece
def start_trends(s: Trends, power: Value) -> Value:
    """Returns σ_e² of Table 2 (d), in the units of the trends. Then advance each trend in turn."""
    if not s.whitened:
        s.excess = dot(s, s.squares, s.trends, s.size)
    s.noise_power = s.forgetting * s.noise_power + (1 - s.forgetting) * s.trust * power
    return s.noise_power * (1 / s.weight_scale)


@piece
def _advance_sum(s: Trends, k: int, a: Value, noise: Value) -> Value:
    """Eq. 33, summed over equal taps, where R_f ⊙ R_f is three times its mean squared."""
    msd: Value = s.trends[k * s.span]
    excess = s.energy * s.per_weight * msd
    msd += a * (a * s.energy * (noise + (1 + 6 * s.per_weight) * excess) - 2 * excess)
    s.trends[k * s.span] = s.msd[k] = msd
    return msd


@piece
def advance_trend(s: Trends, k: int, step: Value, scale: Value, noise: Value) -> Value:
    """Eq. 33 for candidate k, with a = μ·g/‖x_f‖², as a polynomial in R_f. Returns eq. 24.

    The same pass sums R_f ⊙ P for the next candidate, which alone would wait on its own additions.
    """
    a = step * scale
    if s.whitened:
        return _advance_sum(s, k, a, noise)
    trend, following = s.trends[k * s.size :], s.trends[min(k + 1, s.candidates - 1) * s.size :]
    constant = a * a * (noise + s.excess)
    linear, quadratic = -2 * a, 2 * a * a
    msd = excess = zero_pack(s)
    for i in range(0, s.size, s.span):
        r, p = load(s.squares, i), load(trend, i)
        excess += r * load(following, i)
        p += r * (constant + p * (linear + quadratic * r))
        store(trend, i, p)
        msd += p
    s.excess = total(excess)
    s.msd[k] = summed = total(msd)
    return summed


@piece
def copy_trend(s: Trends, k: int, source: Buffer, lanes: bool) -> None:
    trend = s.trends[k * s.trend_length :]
    for i in range(0, s.trend_length, s.span):
        store(trend, i, where(lanes, load(source, i), load(trend, i)))
