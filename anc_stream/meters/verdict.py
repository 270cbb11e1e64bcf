"""Tell the user when a run went wrong, and the likely cause."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from anc_stream.acoustics.changes import plants_of
from anc_stream.acoustics.faults import Fault
from anc_stream.acoustics.loop.howling import describe_loop, howling_cause, is_unstable, loop_levels
from anc_stream.acoustics.loop.running import has_echo
from anc_stream.acoustics.loop.sizing import joined_signals
from anc_stream.arrays import Array
from anc_stream.control.spec import ControllerSpec
from anc_stream.dsp.levels import describe_change, loudest, loudest_index
from anc_stream.dsp.weighting_names import describe_weighting
from anc_stream.errors import UsageError, counted
from anc_stream.kernels.parallel import one_blas_thread
from anc_stream.meters.bands import BandLevels
from anc_stream.meters.bursts import LOUD_BURST_DB
from anc_stream.meters.events import EventTotals
from anc_stream.meters.history import trace_of
from anc_stream.meters.levels import Levels
from anc_stream.meters.meter import Meter
from anc_stream.streams.plant import Plant, with_loudspeaker_gain
from anc_stream.streams.record import Run
from anc_stream.streams.stream import Block, Stream
from anc_stream.streams.trace import LearntPaths

_NOTICEABLE_DB = 0.5
_UNLEARNT = 0.35
_MOST_ERROR = 0.9
_LONG_MUTED = 3.0  # seconds
_OFTEN_CLIPPED = 0.01  # of a loudspeaker's samples
_DIVERGED_DB = _LITTLE_DB = 3.0
_LEAST_FRAMES, _OPENING_FRAMES, _OPENING_SAMPLES = 2048, 1 << 16, 1 << 21
_SUSPECT = "The secondary-path estimate is the likely cause: check its sign, delay and gain."


class VerdictMeter(Meter):
    """This meter keeps the run's opening, in which it can look for a cause."""

    def __init__(self, stream: Stream) -> None:
        super().__init__(stream)
        channels = stream.width("reference") + stream.channels
        self._frames = min(_OPENING_FRAMES, _OPENING_SAMPLES // channels)
        self._opening: list[Block] = []

    def push(self, block: Block) -> None:
        if block.start < self._frames:
            kept = slice(self._frames - block.start)
            signals = block.quiet_reference[kept].copy(), block.disturbance[kept].copy()
            self._opening.append(Block(0, *signals))

    def finish(self, run: Run, last: Block) -> Iterator[str]:
        stream, spec, mismatches = self.stream, self.stream.spec, _mismatches(run)
        if spec.belief.aim:  # the microphones may well get louder, and the listeners count
            outcome = _aimed_outcome(stream, run.events)
        else:
            outcome = _outcome(stream, run, last, self._opening, mismatches) + _burst_warnings(run)
        plant = [plant for start, plant in plants_of(stream) if start < run.frames][-1]
        if fault := stream.setup.fault:
            plant = fault.acting_on(plant, run.frames, run.rate)
        yield from mismatches
        yield from filter(None, [" ".join(outcome)])
        yield from _muting_warnings(run.learnt, run.rate, run.frames)
        yield from _frozen_warnings(run.events, spec)
        yield from _clipping_warnings(run.events, spec, run.frames)
        yield from _stability_warnings(run.weights, spec, plant, run.learnt)


def _outcome(
    stream: Stream, run: Run, last: Block, opening: list[Block], mismatches: list[str]
) -> list[str]:
    """Say what went wrong, if anything, and its likeliest cause."""
    spec, levels, events, learnt = stream.spec, run.levels, run.events, run.learnt
    suspect = None if spec.online else _suspect(stream)
    if spec.tune:
        return _tune_outcome(stream, run)
    failure = describe_failure(levels, events, spec, suspect)
    if learnt and learnt.uncertainty.max() > _UNLEARNT and not np.isnan(levels.total_db):
        return [
            "The secondary path was not yet learnt when the run ended, or when it was frozen. "
            "That takes a second or more of noise, and several without a reference."
        ]
    if _has_never_moved(spec, last.weights, opening):
        return [
            f"{spec.settings.algo_name} left the weights at 0. It must change them in place, "
            "as `weights += ...` does and `weights = ...` does not."
        ]
    if howling := _describe_howling(stream, run, last, has_failed=failure is not None):
        return [howling]
    if failure and (suspect or not spec.safeguarded):
        return [failure]
    if spec.orders:  # which may hold little of the whole, and have warnings of their own
        return list(filter(None, [failure]))
    if run.bands and (weighting := spec.settings.weighting):
        return _weighting_warnings(weighting, levels, run.bands)
    if failure or _has_done_little(levels, spec):
        if mismatches:
            return [f"{failure or 'Control gained under 3 dB.'} The estimate is the likely cause."]
        signals = joined_signals(opening, run.frames, spec)
        return [_likely_cause(stream, levels, signals, failure)]
    return []


def _aimed_outcome(stream: Stream, events: EventTotals) -> list[str]:
    if not (backoffs := int(events.of("backoff").max())):
        return []
    paused = f"The controller backed off {counted(backoffs, 'time')}, since it seemed to do harm."
    return [paused, *filter(None, [_suspect(stream)])]


def _mismatches(run: Run) -> list[str]:
    if run.tune or (run.plant.secondary_estimate is None and run.plant.feedback_estimate is None):
        return []
    from anc_stream.meters.mismatch import describe_mismatches

    return describe_mismatches(run.plant)


def _tune_outcome(stream: Stream, run: Run) -> list[str]:
    from anc_stream.acoustics.loop.tuned import describe_instability

    if instability := describe_instability(stream, stream.spec, run.frames):
        return [instability]
    if not (level_db := loudest(run.levels.overall_db)) > _NOTICEABLE_DB:
        return []
    fault = stream.setup.fault
    cause = _blame(fault) if fault else "Was the tune designed for this plant, latency and noise?"
    return [f"The residual is {describe_change(level_db)} than the disturbance. {cause}"]


def _weighting_warnings(weighting: str, levels: Levels, bands: BandLevels) -> list[str]:
    """Judge a weighted run by the level that it minimises."""
    warnings, weighted_db = [], (bands.settled or bands.overall).weighted_db
    if weighted_db and weighted_db > -_LITTLE_DB:
        warnings.append(
            f"Control gained under 3 dB, {describe_weighting(weighting)}. "
            f"`anc-stream explain --weighting {weighting}` tells more."
        )
    if loudest(levels.overall_db) > _NOTICEABLE_DB:
        warnings.append(
            f"Unweighted, the residual is {describe_change(loudest(levels.overall_db))} than the "
            "disturbance. A weighting lets the controller raise what counts for little in it."
        )
    return warnings


def _burst_warnings(run: Run) -> list[str]:
    levels = run.levels
    assert levels.worst_db is not None
    if not (worst := loudest(levels.worst_db)) > LOUD_BURST_DB:
        return []
    place = "at microphone" if run.plant.coupled else "in channel"
    where = f" {place} {loudest_index(levels.worst_db) + 1}" if run.microphones > 1 else ""
    return [
        f"The worst 100 ms, at {levels.total_worst_seconds:.2f} s{where}, were "
        f"{describe_change(worst)} than with control off."
    ]


def _muting_warnings(learnt: LearntPaths | None, rate: int, frames: int) -> list[str]:
    if learnt is None or learnt.muted <= min(_LONG_MUTED * rate, frames / 2):
        return []
    first, later = learnt.first_played / rate, (learnt.muted - learnt.first_played) / rate
    spans = [f"until {first:.1f} s"] * (first > 0) + [f"for {later:.1f} s later on"] * (later > 0)
    return [
        f"--online kept control off {', and '.join(spans)}, while it learnt the secondary path. "
        "The levels include that time. With a --secondary-estimate it starts sooner."
    ]


def _frozen_warnings(events: EventTotals, spec: ControllerSpec) -> list[str]:
    tests = int(events.of("probe").max())
    if spec.settings.freeze_after != 0 or not tests or events.of("howl").any():
        return []
    return [
        f"The frozen filter was muted for a moment {counted(tests, 'time')}, to tell a sudden "
        "noise from a howl. With --textbook it plays untouched."
    ]


def _clipping_warnings(events: EventTotals, spec: ControllerSpec, frames: int) -> list[str]:
    """Warn if a loudspeaker often clipped. Of separate channels, the worst counts."""
    if (share := events.of("clip").max() / (frames * spec.loudspeakers)) <= _OFTEN_CLIPPED:
        return []
    return [
        f"The loudspeaker clipped in {share:.0%} of its samples, at the --limit of "
        f"{spec.settings.limit:g}. That distorts, and leaves noise that it could have cancelled."
    ]


def _has_never_moved(spec: ControllerSpec, weights: Array, opening: list[Block]) -> bool:
    is_update = spec.custom and spec.has_weights and spec.settings.freeze_after != 0
    if not is_update or weights.any():
        return False
    return any(block.reference.any() and block.disturbance.any() for block in opening)


def _stability_warnings(
    weights: Array, spec: ControllerSpec, plant: Plant, learnt: LearntPaths | None
) -> list[str]:
    """Warn if the final weights would howl as plain filters, on the true paths or near them."""
    if not (spec.safeguarded and spec.closed) or spec.belief.aim:
        return []
    remedy = "" if learnt else " For weights to use elsewhere, raise --estimate-error."
    if _would_howl(weights, spec, plant, learnt):
        return [
            "As plain filters the final weights would howl, and only the safeguards hold them."
            + remedy
        ]
    error = min(spec.settings.estimate_error or 0, _MOST_ERROR)
    for gain, word in ((1 + error, "stronger"), (1 - error, "weaker")) if error else ():
        if _would_howl(weights, spec, with_loudspeaker_gain(plant, gain), learnt):
            return [
                f"As plain filters the final weights would howl on paths {error:.0%} {word}, which "
                "is within --estimate-error. Do not play them without the safeguards."
            ]
    return []


def _would_howl(
    weights: Array, spec: ControllerSpec, plant: Plant, learnt: LearntPaths | None
) -> bool:
    if learnt is None:
        return is_unstable(weights, spec, plant)
    each_controller = zip(
        weights.reshape(len(learnt.paths), -1, weights.shape[-1]), learnt.paths, strict=True
    )
    return any(
        is_unstable(own, replace(spec, belief=replace(spec.belief, secondary=paths)), plant)
        for own, paths in each_controller
    )


def _blame(fault: Fault) -> str:
    return f"The fault is the likely cause: {fault}."


def _suspect(stream: Stream) -> str | None:
    """Say why the controller may be wrong about the world."""
    assert stream.plant is not None
    if fault := stream.setup.fault:
        return _blame(fault)
    for change in stream.setup.changes:
        if not np.array_equal(change.plant.secondary, stream.plant.secondary):
            return f"The secondary path changed at {change.seconds:g} s, and its estimate did not."
    return None if stream.plant.secondary_estimate is None else _SUSPECT


def _describe_howling(stream: Stream, run: Run, last: Block, *, has_failed: bool) -> str | None:
    spec, levels, events = stream.spec, run.levels, run.events
    if not (spec.closed or has_echo(stream, spec)):
        return None
    loop = loop_levels(trace_of(last).loop_energies)
    if howls := int(events.of("howl").max()):
        is_acoustic = not spec.fed_back or (
            has_echo(stream, spec) and loop.sensors_db > loop.fed_back_db
        )
        return (
            f"The loop began to howl {counted(howls, 'time')}, and the controller turned it down. "
            f"{describe_loop(spec, is_acoustic)}"
        )
    if has_failed and (cause := howling_cause(loop, spec)):
        if events.of("backoff").any():
            return f"The loop began to howl, and the controller backed off. {cause}"
        since = levels.first_louder_frame
        when = "" if since is None else f" at {since / spec.rate:.3f} s"
        outcome = describe_change(levels.total_db)
        return f"The loop howled{when}, and the whole run is {outcome}. {cause}"
    return None


def _has_done_little(levels: Levels, spec: ControllerSpec) -> bool:
    """Tell whether control gained under 3 dB. Of separate channels, the worst counts."""
    assert levels.settled_db is not None
    assert levels.total_settled_db is not None
    if spec.settings.freeze_after == 0 and levels.total_db == 0:
        return False  # control was off on purpose
    if levels.is_moved_by_infrasound:
        return (levels.settled_audible_db or 0) > -_LITTLE_DB
    return (levels.total_settled_db if spec.coupled else loudest(levels.settled_db)) > -_LITTLE_DB


def _likely_cause(
    stream: Stream, levels: Levels, signals: tuple[Array, Array], failure: str | None
) -> str:
    """Say why control gained little, from the bounds on the run's opening."""
    from anc_stream.meters.advice import brief_cause
    from anc_stream.meters.ladder import BoundFits, held_out_data

    spec = stream.spec
    opening, ending = failure or "Control gained under 3 dB.", "`anc-stream explain` tells more."
    if len(signals[0]) < max(_LEAST_FRAMES, 8 * spec.taps):
        return f"{opening} The run may be too short for its taps. On a longer one, {ending}"
    if fault := stream.setup.fault:
        return f"{opening} {_blame(fault)}"
    if changes := stream.setup.changes:
        return f"{opening} The plant changed at {changes[-1].seconds:g} s. Of each plant, {ending}"
    if not spec.coupled:  # the worst channel
        settled = levels.settled_db
        assert settled is not None
        worst = loudest_index(settled)
        if stream.channels > 1 and not failure:
            opening = f"Control gained under 3 dB in channel {worst + 1}."
        signals = np.hsplit(signals[0], stream.channels)[worst], signals[1][:, [worst]]
    try:
        with one_blas_thread():
            data = held_out_data(signals, [], stream, spec)
            ladder = BoundFits(data, stream.rate, spec.taps, spec.equaliser)
            cause = brief_cause(ladder) if data.energy else ""
    except UsageError:  # too large to be worth it here
        cause = ""
    return " ".join(filter(None, [opening, cause, ending]))


def describe_failure(
    levels: Levels, events: EventTotals, spec: ControllerSpec, suspect: str | None
) -> str | None:
    """Say so if control made it louder. Of separate channels, the worst counts."""
    if spec.coupled:
        overall, final = levels.total_db, levels.total_anr_db
    else:
        overall, final = loudest(levels.overall_db), loudest(levels.anr_db)
    if (backoffs := int(events.of("backoff").max())) and not spec.online:
        paused = f"so the controller backed off {counted(backoffs, 'time')}."
        if suspect is None:
            return f"Control seemed to make the noise louder, {paused}"
        return (
            f"Control made the noise louder, {paused} {suspect} "
            "With --online it would learn the path."
        )
    if not spec.safeguarded and (overall > _NOTICEABLE_DB or final > _DIVERGED_DB):
        since = levels.first_louder_frame
        when = "" if since is None else f" at {since / spec.rate:.3f} s"
        recovered = ", though it recovered" if final < 0 else ""
        remedy = suspect or "Drop --textbook, or use smaller --steps."
        if spec.custom:
            remedy = suspect or "It runs with no safeguards, so try a smaller step."
        return (
            f"{spec.settings.algo_name} diverged{when}{recovered}, "
            f"and the whole run is {describe_change(overall)}. {remedy}"
        )
    if overall > _NOTICEABLE_DB:
        louder = f"The residual is {describe_change(overall)} than the disturbance."
        return f"{louder} {suspect}" if suspect else louder
    return None
