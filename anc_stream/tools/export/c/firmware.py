"""Make C of a controller: build it as the simulator does, then translate, prune and list it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from anc_stream.arrays import Array
from anc_stream.control import thresholds
from anc_stream.control.controller import Controller
from anc_stream.control.core import unpadded
from anc_stream.control.estimate import EstimateFigures
from anc_stream.control.spec import ControllerSpec
from anc_stream.control.step import compose
from anc_stream.errors import AncError
from anc_stream.kernels import taps, vectors
from anc_stream.kernels.c.listing import Listing
from anc_stream.kernels.c.naming import variables_of
from anc_stream.kernels.c.program import CProgram
from anc_stream.kernels.c.pruning import Pruned, prune
from anc_stream.kernels.c.structs import Slot, Struct, lay_out
from anc_stream.kernels.front import arithmetic
from anc_stream.kernels.front.translation import Translation
from anc_stream.kernels.front.tree import Node, Sort
from anc_stream.kernels.memory import Memory, unpacked
from anc_stream.tools.export.c import interface, scalar
from anc_stream.tools.export.c.calibration import Calibration
from anc_stream.tools.export.c.custom import rule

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
        """The arrays that a user's `update` makes take this much."""
        variables = (each for function in self.pruned.functions for each in variables_of(function))
        numbers = sum(int(each.length.value or 0) for each in variables if each.length)
        return numbers * (4 if self.is_float else 8)


def bound(name: str, is_float: bool) -> float:
    """Return one of the interface's constants, in this precision."""
    return float((interface.IN_FLOAT32 if is_float else vars(interface))[name])


def _float32_within(limit: float) -> float:
    """Round a limit down to a float, since the nearest may be a little over it."""
    nearest = np.float32(min(limit, bound("LARGEST_OUTPUT", True)))
    return float(np.nextafter(nearest, np.float32(0)) if float(nearest) > limit else nearest)


class _ControllerProgram(CProgram):
    """It also translates what is plain Python in the simulator, such as a part's `use_estimate`."""

    symbols: Mapping[str, str] = {"J": "references", "K": "speakers", "M": "mics"}

    def __init__(self, state: Struct, spec: ControllerSpec, is_float: bool) -> None:
        super().__init__(state, (interface.load_estimates, interface.reset))
        self._spec, self._overrides = spec, _IN_FLOAT32 if is_float else {}
        self.primitives |= {
            unpadded: lambda call, part, window, index: arithmetic.element(window, index),
            vectors.exp: lambda call, a: call(scalar.exponential, a),
            taps.convolve: lambda call, *given: call(scalar.path_output, *given),
            taps.filter_ahead: lambda call, *given: call(scalar.filter_samples, *given),
        }

    def may_call(self, function: Any) -> bool:
        return True

    def may_set_constants(self, function: Any) -> bool:
        return not self.is_piece(function)

    def translation(self, function: Any) -> Translation:
        is_users = function is rule.update
        return rule.RuleTranslation(self, self._spec) if is_users else Translation(self, function)

    def value_of(self, names: Mapping[str, Any], name: str) -> Any:
        return self._overrides.get(name, names[name])

    def name_of(self, slot: Slot) -> str:
        return slot.name if slot.owner.name == "core" else super().name_of(slot)

    def start_within(self, owner: Node, start: int) -> Node:
        """Count in delay lines, where the part has them."""
        if not start or "row" not in owner.type.record.slots:
            return arithmetic.literal(start)
        row = self.member(owner, "row")
        return arithmetic.binary("*", arithmetic.literal(start // row.value), row)


def _embedded(spec: ControllerSpec, is_float: bool) -> ControllerSpec:
    """Adapt a spec to firmware. A short estimate gets more taps, for a calibration to fill."""
    spare = max(taps.RECENT - spec.estimate.shape[-1], 0)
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
        (name, slot.name, slot.first_array().size // core.row)
        for name, struct, _ in state.parts()
        for slot in struct.slots.values()
        if slot in live
        and slot.sort == Sort.BUFFER
        and np.shares_memory(slot.first_array(), core.lines)
    )


def make_firmware(spec: ControllerSpec, weights: Array, prefix: str, is_float: bool) -> Firmware:
    """Make a program that starts from these `weights`, (1, loudspeakers, references, taps)."""
    spec = _embedded(spec, is_float)
    with unpacked():
        controller = Controller(spec, weights, 1, 0)
        controller.before_frame(0)
        core, parts = controller.state.core, dict(controller.parts)
        parts["guard"], parts["estimate"] = interface.Guard(core, spec), EstimateFigures(spec)
        parts["calibration"] = Calibration(core, spec, interface.cancels_echo(parts))
    # The core keeps its delay lines in one block. In C, each is an array of its own.
    state, step = lay_out(parts, without=["lines"]), compose(controller.variant)
    program = _ControllerProgram(state, spec, is_float)

    def pruned_with(lines: interface.Lines) -> Pruned:
        return prune(program.settle(interface.compose_interface(spec, step, parts, lines)))

    # Only the delay lines that are read need shifting.
    pruned = pruned_with(_delay_lines(state, core, pruned_with(()).slots))
    kept = {slot for slot in pruned.slots if (slot.owner.name, slot.name) in _KEPT}
    first_values = {"load_estimates": kept, "reset": pruned.slots - kept}
    listing = Listing(program, pruned, first_values, prefix, is_float)
    return Firmware(spec, parts, pruned, listing, prefix, is_float)
