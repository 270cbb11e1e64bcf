"""Fit a controller to a plant: its default length, its memory, and the blocks that it takes."""

from __future__ import annotations

import numpy as np

from anc_stream import limits
from anc_stream.arrays import Array
from anc_stream.control import registry
from anc_stream.control.design import Design, Variant, settle_design
from anc_stream.control.learner import Cost, find_learner
from anc_stream.control.settings import ControlSettings
from anc_stream.dsp.responses import energy_point
from anc_stream.errors import UsageError
from anc_stream.plant import Plant

PAPER_TAPS = 16
_BLOCK_SAMPLES = 1 << 17
_BLOCK_OPERATIONS = 1 << 30  # under a tenth of a second, so that an interruption is prompt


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
    design = settle_design(
        settings,
        plant.secondary if plant.secondary_estimate is None else plant.secondary_estimate,
        is_exact=plant.secondary_estimate is None,
        rate=rate,
        references=references,
        default_taps=taps,
    )
    _check_memory(design, plant, 1 if plant.coupled else channels)
    return design


def _learning_cost(design: Design) -> Cost:
    return find_learner(Variant.of(design)).cost(design)


def _check_memory(design: Design, plant: Plant, controllers: int) -> None:
    paths = design.microphones * design.loudspeakers * design.references
    longest = max(design.taps, design.estimate.shape[-1], plant.secondary.shape[-1])
    words = (2 * paths + 8) * (longest + 1024) + 8 * design.size + _learning_cost(design).words
    cause = f"{controllers} × {design.size:,} weights on paths of {longest:,} taps"
    limits.check_memory(8 * words * controllers, cause)


def block_frames(design: Design, plant: Plant, channels: int, wanted: int | None) -> int:
    """The longest block for an input of `channels`."""
    paths = design.microphones * design.loudspeakers * design.references
    primary_taps = 0 if plant.primary is None else plant.primary.shape[-1]
    taps = primary_taps + 3 * plant.secondary.shape[-1] + 4 * design.taps
    operations = paths * taps + _learning_cost(design).operations
    controllers = 1 if design.coupled else channels
    roomy = wanted or max(1024, _BLOCK_SAMPLES // max(channels, design.microphones))
    return min(roomy, max(16, _BLOCK_OPERATIONS // (operations * controllers)))
