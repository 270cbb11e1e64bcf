"""The keywords that `compare`, `run` and `batch` share with `process`, for type checkers."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any, Literal, TypedDict

from numpy.typing import ArrayLike

from anc_stream.acoustics.loading import File
from anc_stream.errors import unknown
from anc_stream.streams.plant import Plant


class TuningOptions(TypedDict, total=False):
    textbook: bool
    steps: Sequence[float] | None
    robust_weight: Literal["mcc", "ehcf"] | None
    decorrelate: bool
    whiten: bool | None
    params: Mapping[str, float] | None
    estimate_error: float | None
    online: bool
    leak: float


class RunOptions(TuningOptions, total=False):
    rate: int | None
    seconds: float | None
    channels: Sequence[int] | None
    seed: int
    background: float | None
    spib_dir: File | None
    plant: File | Plant | None
    primary: File | None
    secondary: File | None
    secondary_estimate: File | None
    reference_path: File | None
    feedback_path: File | None
    feedback_estimate: File | None
    plant_at: Mapping[float, File | Plant] | None
    plant_rate: int | None
    latency: float
    disturbance: File | ArrayLike | None
    measurement_noise: float
    fault: str | None
    fault_at: float | None
    topology: Literal["feedforward", "feedback", "hybrid"]
    taps: int | None
    weighting: str | None
    orders: Sequence[float] | None
    rpm: File | ArrayLike | None
    tach: File | ArrayLike | None
    pulses: float | None
    online_taps: int | None
    limit: float | None
    freeze_after: float | None
    initial_weights: File | ArrayLike | None
    full_scale: float | None
    anr_forgetting: float
    trace_every: int
    block_size: int | None


class SavingOptions(RunOptions, total=False):
    save: Sequence[str]
    encoding: Literal["float", "pcm16", "pcm24"] | None
    optimum: bool
    aim: Literal["microphones", "listeners"] | None
    tune: File | None


def check_keywords(given: Collection[str], declared: Any, *own: str) -> None:
    """Python checks none that go to `**options`. `own` are the function's likeliest others."""
    for name in given:
        if name not in declared.__optional_keys__:
            raise unknown("keyword", name, [*own, *sorted(declared.__optional_keys__)])
