"""The MSD trends that the switched rules compare."""

from __future__ import annotations

from anc_stream.compiled.kernel import piece
from anc_stream.compiled.memory import Buffer, load, store, zero_pack
from anc_stream.compiled.taps import dot
from anc_stream.compiled.vectors import Value, total, where
from anc_stream.control.core import Core
from anc_stream.control.design import Design


class Trends(Core):
    trends: Buffer  # P, (candidates, size)
    first_trend: Buffer  # (size,)
    forgetting: float
    noise_power: Value  # σ_e²
    excess: Value  # sum[R_f ⊙ P] of the candidate that is advanced next
    drift: float  # how much ‖w_o‖² is taken to wander per sample; 0 in the paper


def prepare_trends(s: Trends, design: Design, candidates: int) -> None:
    s.candidates, s.msd = candidates, s.zeros(candidates)
    s.forgetting = design.params["forgetting"]
    s.drift = 0.0 if design.settings.textbook else design.tuning.drift / design.rate
    s.first_trend = s.zeros(s.speakers * s.references, s.length)
    s.first_trend[:] = s.real_taps * (design.params["rho"] / design.size)
    s.trends = s.zeros(candidates, *s.first_trend.shape[:-1])
    s.trends[:], s.msd[:] = s.first_trend, design.params["rho"]


@piece
def start_trends(s: Trends, power: Value) -> Value:
    """Returns σ_e² of Table 2 (d), in the units of the trends. Then advance each trend in turn."""
    s.excess = dot(s, s.squares, s.trends, s.size)
    s.noise_power = s.forgetting * s.noise_power + (1 - s.forgetting) * s.trust * power
    return s.noise_power * (1 / s.weight_scale)


@piece
def advance_trend(s: Trends, k: int, step: Value, scale: Value, noise: Value) -> Value:
    """Eq. 33 for candidate k, with a = μ·g/‖x_f‖², as a polynomial in R_f. Returns eq. 24.

    The same pass sums R_f ⊙ P for the next candidate, which alone would wait on its own additions.
    """
    trend, following = s.trends[k * s.size :], s.trends[min(k + 1, s.candidates - 1) * s.size :]
    a = step * scale
    constant = a * a * (noise + s.excess) + s.drift * scale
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
    trend = s.trends[k * s.size :]
    for i in range(0, s.size, s.span):
        store(trend, i, where(lanes, load(source, i), load(trend, i)))
