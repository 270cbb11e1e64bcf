"""Fit a controller to a plant: its design, its memory, and the blocks that it takes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, replace
from typing import TYPE_CHECKING

import numpy as np

from anc_stream import limits
from anc_stream.acoustics.changes import plants_of
from anc_stream.acoustics.loop.inputs import IdealInputs
from anc_stream.acoustics.loop.lengths import (
    most_default_taps,
    taps_for_paths,
    taps_for_signals,
    taps_for_start,
)
from anc_stream.arrays import Array
from anc_stream.control.controller import extra_lines
from anc_stream.control.learner import LearnerCost, find_learner
from anc_stream.control.settings import ControlSettings, wants_equaliser
from anc_stream.control.spec import ControllerSpec, PathEstimates, Variant, settle_spec
from anc_stream.control.thresholds import EQUALISER_FLOOR, LOOP_EQUALISER_FLOOR
from anc_stream.dsp.equaliser import can_equalise, find_equaliser
from anc_stream.dsp.partitioned import head_taps
from anc_stream.dsp.responses import energy_point
from anc_stream.errors import Unsuited, UsageError
from anc_stream.streams.plant import Change, Plant
from anc_stream.streams.stream import Block, Stream, extend, read_ahead

if TYPE_CHECKING:
    from anc_stream.control.custom.loading import Custom

_OPENING_SECONDS, _OPENING_FRAMES, _OPENING_SAMPLES = 4, 1 << 16, 1 << 22
_NOTICEABLY_UNREACHED, _MOST_UNREACHED = 0.01, 0.5
_BLOCK_OPERATIONS = 1 << 30  # under a tenth of a second, so that an interruption is prompt


def with_spec(
    stream: Stream, settings: ControlSettings, custom: Custom | None, start: Array | None
) -> Stream:
    """Settle the controller for a stream from `apply_paths`, which may be read ahead for that."""
    assert stream.plant is not None
    plant, channels, changes = stream.plant, stream.width("reference"), stream.setup.changes
    spec = make_spec(settings, custom, plant, stream.rate, channels, start, changes)
    is_set = settings.taps or settings.textbook or settings.tune or settings.orders
    if is_set or start is not None or not stream.setup.is_recorded:
        return extend(stream, spec=spec, initial_weights=start)
    frames = min(max(_OPENING_SECONDS * stream.rate, _OPENING_FRAMES), _OPENING_SAMPLES // channels)
    blocks, stream = read_ahead(stream, frames)
    signals = joined_signals(blocks, frames, spec)
    # A gust or a knock makes long filters look useless, so the half without it has a say too.
    early = signals[0][: len(signals[0]) // 2], signals[1][: len(signals[1]) // 2]
    if (taps := taps_for_signals(signals, plant, spec)) is None:
        return extend(stream, spec=spec)
    if taps < most_default_taps(spec):
        taps = max(taps, taps_for_signals(early, plant, replace(spec, taps=taps)) or 0)
    settings = replace(settings, taps=taps, equalise=spec.equaliser is not None)
    spec = make_spec(settings, custom, plant, stream.rate, channels, None, changes)
    return extend(stream, spec=spec, taps_from_seconds=len(signals[0]) / stream.rate)


def joined_signals(
    blocks: Sequence[Block], frames: int, spec: ControllerSpec
) -> tuple[Array, Array]:
    """Return the first `frames` of the filters' inputs and of the disturbance."""
    inputs = np.concatenate(list(map(IdealInputs(spec), blocks)))
    return inputs[:frames], np.concatenate([block.disturbance for block in blocks])[:frames]


def _belief(plant: Plant) -> PathEstimates:
    feedback = plant.feedback_path if plant.feedback_estimate is None else plant.feedback_estimate
    return PathEstimates(
        secondary=plant.secondary if plant.secondary_estimate is None else plant.secondary_estimate,
        is_exact=plant.secondary_estimate is None,
        feedback=feedback,
        is_feedback_exact=plant.feedback_estimate is None,
    )


def with_equaliser(spec: ControllerSpec) -> ControllerSpec:
    """Add the equaliser for its estimate, which is the milder the more that is in doubt."""
    if can_equalise(spec.estimate):
        least, doubt = LOOP_EQUALISER_FLOOR if spec.fed_back else EQUALISER_FLOOR
        floor = least + doubt * spec.stated_error**2
        return replace(spec, equaliser=find_equaliser(spec.estimate, floor))
    if spec.settings.equalise:
        raise Unsuited("The secondary paths are too many or too long for --equalise. Drop it.")
    return replace(spec, equaliser=None)


def make_spec(
    settings: ControlSettings,
    custom: Custom | None,
    plant: Plant,
    rate: int,
    channels: int,
    start: Array | None = None,
    changes: Sequence[Change] = (),
) -> ControllerSpec:
    """Settle a controller for so many reference `channels`.

    Whole filters to `start` from set its length.
    """
    sensors = channels if plant.coupled else 1
    spec = settle_spec(settings, _belief(plant), custom, rate=rate, sensors=sensors)
    if start is not None and custom and not custom.is_update:
        raise UsageError(f"{custom.name} keeps its own weights. Drop --initial-weights.")
    if wants_equaliser(settings) and not spec.online and (start is None or settings.equalise):
        spec = with_equaliser(spec)
    taps = taps_for_paths(spec, plant) if start is None else taps_for_start(spec, plant, start)
    spec = replace(spec, taps=1 if settings.orders else settings.taps or taps)
    plants = [plant, *(change.plant for change in changes)]
    _check_memory(spec, plants, 1 if plant.coupled else channels)
    return spec


def _learning_cost(spec: ControllerSpec) -> LearnerCost:
    costs = [find_learner(Variant.of(spec)).cost(spec)]
    if spec.online:
        from anc_stream.control.online import modeller

        costs.append(modeller.cost(spec))
    return LearnerCost(*map(sum, zip(*map(astuple, costs), strict=True)))


def reach_warnings(stream: Stream, spec: ControllerSpec) -> list[str]:
    """Warn if a path outlasts what `online` can learn. Only the simulation can know that."""
    if not spec.online:
        return []
    paths, taps = [plant.secondary for _, plant in plants_of(stream)], spec.online_taps
    beyond = max(np.sum(each[..., taps:] ** 2) / np.sum(each**2) for each in paths)
    needed = max(energy_point(each, 0.999) + 1 for each in paths)
    message = (
        f"{beyond:.0%} of the secondary path's energy comes after the {taps:,} taps that --online "
        f"learns. Give --online-taps {min(needed, limits.ONLINE_TAPS)}."
    )
    if beyond > _MOST_UNREACHED:  # its noise would never show, and so would grow without end
        raise UsageError(message)
    return [message] if beyond > _NOTICEABLY_UNREACHED else []


def _check_memory(spec: ControllerSpec, plants: Sequence[Plant], controllers: int) -> None:
    paths = spec.microphones * spec.loudspeakers * spec.references
    routes = [spec.estimate, *(plant.secondary for plant in plants)]
    routes += [p.feedback_path for p in plants if p.feedback_path is not None]
    if spec.feedback_estimate is not None:
        routes.append(spec.feedback_estimate)
    if spec.equaliser:
        routes += [spec.equaliser.factor] * (spec.outputs + 1)
    longest = max(route.shape[-1] for route in routes)
    lines = 2 * paths + 8 + extra_lines(spec)
    cost = _learning_cost(spec)
    words = lines * (max(spec.taps, head_taps(longest)) + 1024) + 8 * spec.size + cost.words
    if head_taps(longest) < longest:
        words += 2 * (spec.microphones * spec.loudspeakers + spec.references) * longest
        words += sum(2 * (route.size + route[0].size) for route in routes)
    cause = f"{controllers} × {spec.size:,} weights on paths of {longest:,} taps"
    limits.check_memory(8 * (words * controllers + cost.passing_words), cause)


def block_frames(spec: ControllerSpec, plant: Plant, controllers: int) -> int:
    """Return the longest block that the controllers take."""
    paths = spec.microphones * spec.loudspeakers * spec.references
    primary_taps = 0 if plant.primary is None else plant.primary.shape[-1]
    # A tail costs about as much as its head.
    taps = 2 * head_taps(primary_taps) + 6 * head_taps(plant.secondary.shape[-1]) + 4 * spec.taps
    if spec.feedback_estimate is not None and plant.feedback_path is not None:
        taps += 4 * head_taps(plant.feedback_path.shape[-1])
    if spec.equaliser:
        taps += 4 * spec.loudspeakers * head_taps(spec.equaliser.factor.shape[-1])
    operations = paths * taps + _learning_cost(spec).operations
    return max(16, _BLOCK_OPERATIONS // (operations * controllers))
