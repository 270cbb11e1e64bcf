"""Give the paper's analysis of FxNLMS as functions. Equation numbers are the paper's.

Signals are the filtered reference x_f. `docs/theory.md` says where the approximations miss.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from anc_stream.arrays import Array, real_array
from anc_stream.errors import UsageError

__all__ = [
    "fastest_step",
    "mean_square_step_bound",
    "mean_step_bound",
    "msd_diagonal",
    "msd_full",
    "msd_white",
    "steady_msd_white",
]


def _directions(filtered_reference: ArrayLike, taps: int) -> tuple[Array, Array]:
    """Return each sample's window, newest first, and 1/‖x_f‖² with textbook mode's 1e-8."""
    signal = real_array("filtered_reference", filtered_reference)
    if signal.ndim != 1 or taps < 1:
        raise UsageError(
            "filtered_reference must have shape (frames,), and taps must be at least 1."
        )
    windows = sliding_window_view(np.pad(signal, (taps - 1, 0)), taps)[:, ::-1]
    return windows, 1 / (np.einsum("ij,ij->i", windows, windows) + 1e-8)


def mean_step_bound(filtered_reference: ArrayLike, *, taps: int) -> float:
    """Return 2/λ_max(Λ) for this signal, the step below which the mean weights converge (eq.

    12).
    """
    windows, inverse = _directions(filtered_reference, taps)
    largest = np.linalg.eigvalsh((windows.T * inverse) @ windows / len(windows))[-1]
    return float(2 / largest) if largest > 0 else np.inf


def mean_square_step_bound(*, taps: int) -> float:
    """Return 2L/(L + 2), the step below which the MSD converges on white input (eq. 20)."""
    return 2 * fastest_step(taps=taps)


def fastest_step(*, taps: int) -> float:
    """Return L/(L + 2), the step at which the MSD falls fastest on white input (eq. 21).

    >>> round(fastest_step(taps=16), 3)
    0.889
    """
    return taps / (taps + 2)


def msd_full(
    filtered_reference: ArrayLike,
    *,
    taps: int,
    step: float,
    error_power: ArrayLike,
    rho: float = 1.0,
) -> Array:
    """Return the MSD after each sample, from the whole matrix P (eqs.

    14 and 15). P starts at ρ/L·I. `error_power` is σ_e²: one number, or one per sample.
    """
    windows, inverse = _directions(filtered_reference, taps)
    noise = np.broadcast_to(error_power, len(windows))
    covariance, msd = np.eye(taps) * rho / taps, np.empty(len(windows))
    for n, (window, a) in enumerate(zip(windows, step * inverse, strict=True)):
        # R_f is the outer product of the window, so R·P·R and R·Tr[R·P] are the same matrix.
        row = window @ covariance
        covariance += np.outer(window, a * a * (noise[n] + 3 * row @ window) * window - 2 * a * row)
        msd[n] = np.trace(covariance)
    return msd


def msd_diagonal(
    filtered_reference: ArrayLike,
    *,
    taps: int,
    step: float,
    error_power: ArrayLike,
    rho: float = 1.0,
) -> Array:
    """Return the MSD after each sample from P's diagonal alone, as `sss` does (eqs. 16 and 17)."""
    windows, inverse = _directions(filtered_reference, taps)
    noise = np.broadcast_to(error_power, len(windows))
    trend, msd = np.full(taps, rho / taps), np.empty(len(windows))
    for n, (window, a) in enumerate(zip(windows, step * inverse, strict=True)):
        u = a * window**2
        trend = trend * (1 - 2 * u + 2 * u * u) + a * u * (noise[n] + window**2 @ trend)
        msd[n] = trend.sum()
    return msd


def _white_terms(
    taps: int, step: float, noise_to_signal: float, as_printed: bool
) -> tuple[float, float]:
    factor = 1 - 2 * step / taps + step**2 * (taps + 2) / taps**2  # eq. 19
    return factor, step**2 * noise_to_signal / (taps**2 if as_printed else taps)


def msd_white(
    *,
    frames: int,
    taps: int,
    step: float,
    error_power: float,
    reference_power: float = 1.0,
    rho: float = 1.0,
    as_printed: bool = False,
) -> Array:
    """Return the MSD after each sample of white x_f with variance `reference_power` (eq. 18).

    The paper's noise term is L times too small. It is corrected here, unless `as_printed`.
    """
    factor, noise = _white_terms(taps, step, error_power / reference_power, as_printed)
    powers = factor ** np.arange(frames + 1)
    msd: Array = rho * powers[1:] + noise * np.cumsum(powers[:-1])
    return msd


def steady_msd_white(
    *,
    taps: int,
    step: float,
    error_power: float,
    reference_power: float = 1.0,
    as_printed: bool = False,
) -> float:
    """Return where `msd_white` ends (eq. 22), which is infinite from the bound of eq. 20 on."""
    factor, noise = _white_terms(taps, step, error_power / reference_power, as_printed)
    return noise / (1 - factor) if factor < 1 else np.inf
