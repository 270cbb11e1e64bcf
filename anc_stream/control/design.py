"""Settle every default of a controller for a given plant."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from anc_stream import limits
from anc_stream.arrays import Array
from anc_stream.control import registry
from anc_stream.control.settings import ControlSettings, parameters, robust_weight
from anc_stream.control.tuning import Tuning
from anc_stream.dsp.covariance import check_solvable
from anc_stream.dsp.responses import energy_point
from anc_stream.errors import UsageError
from anc_stream.plant import Plant

Settings = TypeVar("Settings", bound=ControlSettings)

PAPER_TAPS = 16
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
    def solves(self) -> bool:
        return self.settings.algo == registry.BLOCK_LS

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
            robust_weight=robust_weight(self.settings),
            estimate_error=self.estimate_error if self.uncertain else None,
        )


def default_taps(plant: Plant, references: int) -> int:
    """A power of two that covers the paths, with as much again for the secondary's inverse."""
    reach = energy_point(plant.secondary, 0.999) + 1
    if plant.primary is None:
        reach *= 2
    else:
        reach += energy_point(plant.primary, 0.999) + 1
    # More weights converge more slowly, so loudspeakers and references share a budget.
    budget = max(PAPER_TAPS, 2048 // (plant.loudspeakers * references))
    return min(max(PAPER_TAPS, 1 << (reach - 1).bit_length()), 1 << (budget.bit_length() - 1))


def make_design(
    settings: ControlSettings, plant: Plant, rate: int, channels: int, start: Array | None = None
) -> Design:
    """`channels` are the input's. Weights to `start` from set the default length."""
    rule = registry.find_rule(settings.algo)
    if plant.coupled and (settings.decorrelate or not rule.coupled):
        culprit = "Decorrelation" if settings.decorrelate else settings.algo
        raise UsageError(
            f"{culprit} has no coupled form, and this plant has {plant}. Use r-sss or block-ls."
        )
    references = channels if plant.coupled else 1
    taps = default_taps(plant, references) if start is None else np.atleast_1d(start).shape[-1]
    given = plant.secondary_estimate is not None
    error = settings.estimate_error
    if error is None:
        error = DEFAULT_ESTIMATE_ERROR if given else 0.0
    steps = rule.steps if settings.textbook else rule.safeguarded_steps or rule.steps
    design = Design(
        settings=settings,
        rule=rule,
        rate=rate,
        references=references,
        taps=settings.taps or taps,
        steps=tuple(sorted(settings.steps or steps, reverse=True)),
        params=parameters(settings),
        estimate=plant.secondary if plant.secondary_estimate is None else plant.secondary_estimate,
        estimate_error=error,
        uncertain=not settings.textbook and (given or error > 0),
    )
    _check_size(design, plant, 1 if plant.coupled else channels)
    return design


def _check_size(design: Design, plant: Plant, controllers: int) -> None:
    paths = design.microphones * design.loudspeakers * design.references
    longest = max(design.taps, design.estimate.shape[-1], plant.secondary.shape[-1])
    words = (2 * paths + 8) * (longest + 1024) + (len(design.steps) + 8) * design.size
    if design.solves:
        check_solvable("block-ls", design.size)
        words += 5 * design.size**2 + 2 * paths * int(design.params["hop"])
    cause = f"{controllers} × {design.size:,} weights on paths of {longest:,} taps"
    limits.check_memory(8 * words * controllers, cause)
