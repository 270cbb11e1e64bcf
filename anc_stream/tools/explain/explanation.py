"""What `explain` finds."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

from anc_stream.arrays import Array

Cause = Literal["coherence", "causality", "taps", "nothing"]
Bounds = tuple[float, float, float]
AMPLE_DB = -40.0  # few rigs reach it, so suggestions aim no lower


@dataclass(frozen=True, kw_only=True, eq=False)
class Explanation:
    """What limits the reduction of a noise on a plant.

    Levels are what is left of the disturbance, over all error microphones, in dB from 0 down to
    a floor of −60. Each is scored on samples that its filter was not fitted to. With a
    `weighting`, the filters minimise the weighted level, and all but the bands are weighted.

    Attributes
    ----------
    coherence_db
        With any linear filter of the references, even one that looks ahead.
    causal_db
        With a long causal filter, through the secondary path.
    optimum_db
        With `taps` taps.
    a_weighted_db
        What those three filters leave, A-weighted.
    limited_by
        Whichever of those three steps leaves the largest share of the disturbance's power, or
        ``"nothing"`` if all together leave under −30 dB.
    advice
        The cause and its remedy, in words.
    suggested_taps
        The smallest power of two that comes within 1 dB of `causal_db`, or of −40 dB.
    delay_ms
        By which the disturbance follows the references, if a delay stands out.
    spare_latency_ms
        What can be added while a long filter still does. It stops at 32.
    by_taps
        The level for each length of filter.
    by_latency
        The level of a long filter, by the latency in ms that is added, or saved if negative.
    reference_alone_db, reference_left_out_db
        The level of a long filter with only each reference, and with all the others. Empty if
        there is one. In feedback and hybrid control, the error microphones are the last ones.
    octave_db
        By the band's nominal centre in Hz, the three bounds in the order above.
    frequency, spectra_db
        In Hz, and the power density of the disturbance and of what each bound leaves, in dB:
        ``(4, frequencies)``.
    """

    rate: int
    frames: int
    taps: int
    weighting: str | None
    coherence_db: float
    causal_db: float
    optimum_db: float
    a_weighted_db: Bounds
    limited_by: Cause
    advice: str
    suggested_taps: int
    delay_ms: float | None
    spare_latency_ms: float
    by_taps: dict[int, float] = field(repr=False)
    by_latency: dict[float, float] = field(repr=False)
    reference_alone_db: list[float] = field(repr=False)
    reference_left_out_db: list[float] = field(repr=False)
    octave_db: dict[float, Bounds] = field(repr=False)
    frequency: Array = field(repr=False)
    spectra_db: Array = field(repr=False)
    warnings: list[str]
    _reference_names: list[str] = field(repr=False)


def reference_names(found: Explanation) -> list[str]:
    return found._reference_names
