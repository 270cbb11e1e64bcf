"""The settings that describe a controller."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Annotated, Literal

from msgspec import Meta

from anc_stream import limits
from anc_stream.control import registry
from anc_stream.errors import UsageError, counted
from anc_stream.validation import fill

Step = Annotated[float, Meta(gt=0, le=100)]


@dataclass(frozen=True, kw_only=True)
class ControlSettings:
    """`docs/command-line.md` explains each."""

    algo: str = "r-sss"
    textbook: bool = False
    taps: Annotated[int, Meta(ge=1, le=limits.TAPS)] | None = None
    steps: Annotated[tuple[Step, ...], Meta(max_length=limits.STEPS)] | None = None
    robust_weight: Literal["mcc", "ehcf"] | None = None
    decorrelate: bool = False
    params: dict[str, float] = field(default_factory=dict)
    estimate_error: Annotated[float, Meta(ge=0, le=10)] | None = None
    limit: Annotated[float, Meta(gt=0)] | None = None
    leak: Annotated[float, Meta(ge=0, lt=1)] = 0.0
    freeze_after: Annotated[float, Meta(ge=0, le=limits.SECONDS)] | None = None
    trace_every: Annotated[int, Meta(ge=1, le=1_000_000_000)] = 100

    def __post_init__(self) -> None:
        rule = registry.find_rule(self.algo)
        if self.algo == registry.BLOCK_LS:
            for name in ("textbook", "steps", "robust_weight", "decorrelate"):
                if getattr(self, name):
                    raise UsageError(f"block-ls is not in the paper, and has no {name} setting.")
        elif self.robust_weight and not self.algo.startswith("r-"):
            raise UsageError(f"{self.algo} has no robust weight. Use r-{self.algo}.")
        elif self.steps is not None:
            wanted, given = len(rule.steps), len(self.steps)
            if given == 0 or (given != wanted and not rule.any_step_count):
                raise UsageError(f"{self.algo} takes {counted(wanted, 'step')}, not {given}.")
        if self.textbook and self.estimate_error:
            raise UsageError("estimate_error sets a safeguard, and textbook mode has none.")
        parameters(self)


def robust_weight(settings: ControlSettings) -> str | None:
    return (settings.robust_weight or "mcc") if settings.algo.startswith("r-") else None


def parameters(settings: ControlSettings) -> dict[str, float]:
    """Every parameter of the rule, the robust weight and the options, with defaults filled in."""
    declared = dict(registry.find_rule(settings.algo).parameters)
    if (weight := robust_weight(settings)) is not None:
        declared |= registry.ROBUST_WEIGHTS[weight]
    if settings.decorrelate:
        declared |= registry.DECORRELATION
    return fill(settings.algo, declared, settings.params)
