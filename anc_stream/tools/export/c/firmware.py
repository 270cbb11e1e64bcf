"""A controller as a C program: built as the simulator builds it, translated, pruned and listed."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from anc_stream.arrays import Array
from anc_stream.control import thresholds
from anc_stream.control.controller import Controller
from anc_stream.control.estimate import EstimateFigures
from anc_stream.control.spec import ControllerSpec
from anc_stream.control.step import compose
from anc_stream.errors import AncError
from anc_stream.kernels.memory import Memory, unpacked
from anc_stream.kernels.taps import RECENT
from anc_stream.tools.export.c import interface, layout
from anc_stream.tools.export.c.calibration import Calibration
from anc_stream.tools.export.c.custom import rule
from anc_stream.tools.export.c.listing import Listing
from anc_stream.tools.export.c.naming import variables_of
from anc_stream.tools.export.c.program import Program
from anc_stream.tools.export.c.pruning import Pruned, prune
from anc_stream.tools.export.c.translation import Translation
from anc_stream.tools.export.c.tree import Function, Kind, Slot, Struct

# What a new start leaves as it is
_KEPT = {("core", "estimate"), ("loops", "feedback_estimate"), ("calibration", "error")}
_IN_FLOAT32 = thresholds.IN_FLOAT32 | interface.IN_FLOAT32


@dataclass(frozen=True)
class Firmware:
    spec: ControllerSpec
    parts: dict[str, Memory]
    pruned: Pruned
    listing: Listing
    prefix: str
    is_float: bool

    @property
    def stack_bytes(self) -> int:
        """Of the arrays that a user's `update` makes."""
        variables = (each for function in self.pruned.functions for each in variables_of(function))
        numbers = sum(int(each.length.value or 0) for each in variables if each.length)
        return numbers * (4 if self.is_float else 8)


def bound(name: str, is_float: bool) -> float:
    """One of the interface's constants, in this precision."""
    return float((interface.IN_FLOAT32 if is_float else vars(interface))[name])


def _float32_within(limit: float) -> float:
    """The nearest float may be a little over the limit."""
    nearest = np.float32(min(limit, bound("LARGEST_OUTPUT", True)))
    return float(np.nextafter(nearest, np.float32(0)) if float(nearest) > limit else nearest)


def _translate(
    spec: ControllerSpec, program: Program, function: Any, given: Sequence[Any]
) -> Function:
    is_users = function is rule.update
    translation = (
        rule.RuleTranslation(program, spec) if is_users else Translation(program, function)
    )
    return translation.translate(given)


def _embedded(spec: ControllerSpec, is_float: bool) -> ControllerSpec:
    """A short estimate is given all the taps that its memory has, for a calibration to fill."""
    spare = max(RECENT - spec.estimate.shape[-1], 0)
    belief = replace(spec.belief, secondary=np.pad(spec.estimate, ((0, 0), (0, 0), (0, spare))))
    spec = replace(spec, belief=belief, embedded=True)
    if is_float and (limit := spec.settings.limit):
        spec = replace(spec, settings=replace(spec.settings, limit=_float32_within(limit)))
    most = bound("LARGEST_GAIN", is_float)
    if interface.uses_estimate(spec) and not 1 / most < spec.path_gain < most:
        raise AncError(
            f"The secondary estimate has a gain of {spec.path_gain**0.5:.3g}, which is beyond "
            "this precision. Check its units, or use --precision double."
        )
    return rule.with_exported_rule(spec) if spec.custom else spec


def _delay_lines(state: Struct, core: Any, live: set[Slot]) -> interface.Lines:
    return tuple(
        (name, slot.name, layout.first_array(slot).size // core.row)
        for name, struct, _ in layout.parts_of(state)
        for slot in struct.slots.values()
        if slot in live
        and slot.kind == Kind.BUFFER
        and np.shares_memory(layout.first_array(slot), core.lines)
    )


def make_firmware(spec: ControllerSpec, weights: Array, prefix: str, is_float: bool) -> Firmware:
    """`weights`, to start from, is (1, loudspeakers, references, taps)."""
    spec = _embedded(spec, is_float)
    with unpacked():
        controller = Controller(spec, weights, 1, 0)
        controller.before_frame(0)
        core, parts = controller.state.core, dict(controller.parts)
        parts["guard"], parts["estimate"] = interface.Guard(core, spec), EstimateFigures(spec)
        parts["calibration"] = Calibration(core, spec, interface.has_echo(parts))
    state, step = layout.lay_out(parts), compose(controller.variant)
    program = Program(state, functools.partial(_translate, spec), _IN_FLOAT32 if is_float else {})

    def pruned_with(lines: interface.Lines) -> Pruned:
        entries: list[Callable[..., Any]] = interface.compose_interface(spec, step, parts, lines)
        return prune(program.settle(entries))

    # Only the delay lines that are read need shifting.
    pruned = pruned_with(_delay_lines(state, core, pruned_with(()).slots))
    kept = {slot for slot in pruned.slots if (slot.owner.name, slot.name) in _KEPT}
    first_values = {"load_estimates": kept, "reset": pruned.slots - kept}
    listing = Listing(program, pruned, first_values, prefix, is_float)
    return Firmware(spec, parts, pruned, listing, prefix, is_float)
