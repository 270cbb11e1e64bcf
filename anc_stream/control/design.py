"""What a controller is built from, with every default settled."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from anc_stream.arrays import Array
from anc_stream.control import registry
from anc_stream.control.settings import ControlSettings, is_whitened, parameters, robust_weight
from anc_stream.control.tuning import Tuning

Settings = TypeVar("Settings", bound=ControlSettings)

DEFAULT_ESTIMATE_ERROR = 0.1


@dataclass(frozen=True)
class Design:
    """All that a controller is built from. The true paths are not in it."""

    settings: ControlSettings
    rule: registry.Rule
    rate: int
    references: int  # of one controller
    taps: int
    steps: tuple[float, ...]  # largest first
    params: dict[str, float]
    estimate: Array  # (microphones, loudspeakers, taps)
    estimate_error: float
    uncertain: bool  # whether safeguards 6 and 7 run
    tuning: Tuning = field(default_factory=Tuning)

    @property
    def microphones(self) -> int:
        return int(self.estimate.shape[0])

    @property
    def loudspeakers(self) -> int:
        return int(self.estimate.shape[1])

    @property
    def coupled(self) -> bool:
        return max(self.microphones, self.loudspeakers, self.references) > 1

    @property
    def size(self) -> int:
        """The number of weights in one controller."""
        return self.loudspeakers * self.references * self.taps

    @property
    def whitened(self) -> bool:
        return is_whitened(self.settings)

    @property
    def path_gain(self) -> float:
        """The mean ‖ŝ‖² of the paths."""
        return float(np.mean(np.sum(self.estimate**2, axis=-1)))

    def settle(self, settings: Settings) -> Settings:
        """With the values that would give this design whatever the defaults become."""
        return replace(
            settings,
            taps=self.taps,
            steps=self.steps or None,
            params=self.params,
            whiten=self.whitened,
            robust_weight=robust_weight(self.settings),
            estimate_error=self.estimate_error if self.uncertain else None,
        )


def settle_design(
    settings: ControlSettings,
    estimate: Array,
    *,
    is_exact: bool,
    rate: int,
    references: int,
    default_taps: int,
) -> Design:
    """`is_exact` says that the estimate is the true path, unless the settings doubt it."""
    rule = registry.find_rule(settings.algo)
    error = settings.estimate_error
    if error is None:
        error = 0.0 if is_exact else DEFAULT_ESTIMATE_ERROR
    steps = rule.steps if settings.textbook else rule.safeguarded_steps or rule.steps
    return Design(
        settings=settings,
        rule=rule,
        rate=rate,
        references=references,
        taps=settings.taps or default_taps,
        steps=tuple(sorted(settings.steps or steps, reverse=True)),
        params=parameters(settings),
        estimate=estimate,
        estimate_error=error,
        uncertain=not settings.textbook and (error > 0 or not is_exact),
    )


@dataclass(frozen=True)
class Variant:
    """The choices of a design that are fixed at compile time."""

    learner: str
    rule: str
    weight: str | None
    safeguarded: bool
    uncertain: bool
    decorrelated: bool
    whitened: bool
    coupled: bool
    lanes: int

    @classmethod
    def of(cls, design: Design, lanes: int = 1) -> Variant:
        return cls(
            learner=design.rule.learner,
            rule=design.rule.module,
            weight=robust_weight(design.settings),
            safeguarded=not design.settings.textbook,
            uncertain=design.uncertain,
            decorrelated=design.settings.decorrelate,
            whitened=design.whitened,
            coupled=design.coupled,
            lanes=lanes,
        )
