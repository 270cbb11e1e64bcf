"""The controller stage settles a controller, and closes the loop through the secondary path."""

from __future__ import annotations

import os
from dataclasses import field, replace
from numbers import Real
from typing import Any

from anc_stream.acoustics.latency import lateness_warnings
from anc_stream.acoustics.listeners import with_listeners
from anc_stream.acoustics.loop.running import control
from anc_stream.acoustics.loop.sizing import with_spec
from anc_stream.acoustics.settings import LoopSettings
from anc_stream.arrays import real_array
from anc_stream.control.custom import load_algorithm
from anc_stream.control.settings import ControlSettings
from anc_stream.dsp.responses import shifted
from anc_stream.errors import Unsuited, UsageError
from anc_stream.options.declaring import option_group
from anc_stream.options.keywords import Call, takes
from anc_stream.options.validation import build
from anc_stream.sources.settings import SpeedSettings
from anc_stream.streams.stream import Stream, extend


@option_group
class CancelSettings(SpeedSettings, LoopSettings, ControlSettings):
    """These are all the settings of the controller stage."""


@option_group
class CancelOptions(Call, CancelSettings):
    stream: Stream = field(kw_only=False)
    lacks = ("tune",)


@takes(CancelOptions)
def cancel(call: CancelOptions) -> Stream:
    """Run an adaptive controller, and attach the antinoise, residual and weights to each block.

    `stream` comes from `apply_paths`, and the options are those of `process`. With a recorded
    disturbance and no `taps`, it reads the first seconds at once, to choose them.

    Parameters
    ----------
    initial_weights
        An array, shaped like `Result.weights`.
    """
    stream = settle_controller(call.stream, **call.shared)
    if stream.setup.settings["aim"]:
        from anc_stream.acoustics.loop.aiming import aim_at_listeners

        stream = aim_at_listeners(stream)
    return with_listeners(control(stream))


def settle_controller(
    stream: Stream, algo: Any = ControlSettings.algo, initial_weights: Any = None, **options: Any
) -> Stream:
    """Return the stream as the controller will meet it, with that controller's `spec`."""
    stream.width("disturbance")
    assert stream.plant is not None
    plant = stream.plant
    algo, custom = load_algorithm(algo)
    start = None if initial_weights is None else real_array("initial_weights", initial_weights)
    arrays = {
        name: options.pop(name)
        for name in ("rpm", "tach")
        if not isinstance(options.get(name), str | os.PathLike | Real | None)
    }
    settings = build(CancelSettings, options | {"algo": algo})
    rpm, tach = arrays.get("rpm", settings.rpm), arrays.get("tach", settings.tach)
    _check_speed(settings, rpm, tach)
    if settings.orders:
        from anc_stream.sources.speed import with_speed

        if plant.reference_path is not None or plant.feedback_path is not None:
            raise UsageError("Engine orders have no reference microphone. Drop the paths to it.")
        controllers = 1 if plant.coupled else stream.channels
        stream = with_speed(stream, tach if rpm is None else rpm, settings.pulses, controllers)
    stream = with_spec(stream, settings, custom, start)
    spec = replace(stream.spec, seed=stream.setup.settings.get("seed", 0))
    is_in_a_hurry = not (spec.fed_back or spec.orders or stream.setup.is_recorded)
    stored = {k: v for k, v in vars(spec.settle(settings)).items() if k != "initial_weights"}
    warnings = lateness_warnings(plant, stream.rate) if is_in_a_hurry else []
    if settings.fault_at and not settings.fault:
        warnings.append("--fault-at changes nothing without a --fault.")
    if settings.equalise and spec.online:
        warnings.append("The equaliser stays off, since it cannot follow a path that is learnt.")
    stream = extend(stream, warnings=warnings, spec=spec, settings=stored)
    return _with_fault(stream, settings.fault, settings.fault_at) if settings.fault else stream


def _check_speed(settings: CancelSettings, rpm: Any, tach: Any) -> None:
    if rpm is not None and tach is not None:
        raise UsageError("Give either --rpm or --tach.")
    if (tach is None) != (settings.pulses is None):
        raise UsageError("--tach and --pulses, the number in each turn, go together.")
    if not (settings.orders or (rpm is None and tach is None)):
        raise UsageError("Say which multiples of that speed to cancel, as in --orders 2,4,6.")


def _with_fault(stream: Stream, name: str, start: float | None) -> Stream:
    """Add the fault. The controller stays as it is, but may be handed a late estimate."""
    from anc_stream.acoustics.spoiling import plan_fault, with_fault

    fault, spec = plan_fault(name, start, stream), stream.spec
    if fault.kind.needs_reference and (spec.orders or not spec.sensors):
        kind = "Control of engine orders" if spec.orders else "Feedback control"
        what = "reference microphone" if spec.orders else "reference"
        raise Unsuited(f"{kind} has no {what} for the fault {fault.name} to spoil.")
    if late := round(fault.kind.estimate_delay * stream.rate):
        if spec.tune or not spec.estimate.any():
            raise Unsuited("There is no secondary estimate to be late.")
        estimate = shifted(spec.estimate, late)
        spec = replace(spec, belief=replace(spec.belief, secondary=estimate))
    stream = extend(stream, spec=spec, settings={"fault_at": fault.start or None})
    return with_fault(stream, fault, spec.seed)
