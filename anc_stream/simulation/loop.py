"""The one per-sample loop, composed from a step rule, a robust weight and options."""

from __future__ import annotations

import functools
import importlib
from dataclasses import dataclass
from types import ModuleType
from typing import Any

from anc_stream.compiled.kernel import Kernel
from anc_stream.compiled.vectors import anywhere, flush_subnormals
from anc_stream.control import decorrelation, robust, textbook
from anc_stream.control.core import (
    CHUNK,
    Core,
    advance,
    descend,
    error_power,
    filter_reference,
    gather,
    play,
)
from anc_stream.control.decorrelation import decorrelate
from anc_stream.control.design import Design
from anc_stream.control.least_squares import collect
from anc_stream.control.safeguards import effort, guard, pacing, probe, signals, tracking
from anc_stream.control.safeguards.effort import ease_off, effort_energy
from anc_stream.control.safeguards.guard import restrain
from anc_stream.control.safeguards.levels import follow_levels, start_tick
from anc_stream.control.safeguards.pacing import set_pace
from anc_stream.control.safeguards.probe import listen
from anc_stream.control.safeguards.tracking import has_changed
from anc_stream.control.settings import robust_weight
from anc_stream.simulation.world import World, give_out, record, sound, take_in


@dataclass(frozen=True)
class Variant:
    """The choices that are fixed at compile time."""

    rule: str
    weight: str | None
    safeguarded: bool
    uncertain: bool
    decorrelated: bool
    solves: bool
    coupled: bool
    lanes: int

    @classmethod
    def of(cls, design: Design, lanes: int) -> Variant:
        return cls(
            rule=design.rule.module,
            weight="gate" if design.solves else robust_weight(design.settings),
            safeguarded=not design.settings.textbook,
            uncertain=design.uncertain,
            decorrelated=design.settings.decorrelate,
            solves=design.solves,
            coupled=design.coupled,
            lanes=lanes,
        )

    @property
    def parts(self) -> list[ModuleType]:
        """The modules whose `State` the controller joins, in the order to `prepare` them."""
        parts = [signals, tracking, guard, pacing] if self.safeguarded else [textbook]
        parts += [effort, probe] * self.uncertain + [decorrelation] * self.decorrelated
        return [*parts, robust, importlib.import_module(self.rule)]


@functools.cache
def state_class(variant: Variant) -> type[Core]:
    states = [part.State for part in variant.parts]
    outermost = [a for a in states if not any(b is not a and issubclass(b, a) for b in states)]
    return type("Controller", tuple(outermost), {})


@functools.cache
def compose(variant: Variant) -> Kernel:
    """numba drops the branches on the variant's constants, and compiles only what is left."""
    safeguarded, uncertain = variant.safeguarded, variant.uncertain
    decorrelated, solves = variant.decorrelated, variant.solves
    mode, rule = variant.parts[0], variant.parts[-1]
    form_error, outlyingness, normalise = mode.form_error, mode.outlyingness, mode.normalise
    weigh = robust.WEIGHTS[variant.weight]
    choose_step: Any = collect if solves else rule.choose_step
    restart = rule.restart

    def loop(world: World, s: Any, start: int, stop: int) -> None:
        flushing = flush_subnormals(True)
        while start < stop:
            frames = min(stop - start, s.history + CHUNK - s.now)
            take_in(world, s, start, frames)
            filter_reference(s, frames)
            for n in range(s.now, s.now + frames):
                play(s, n)
                sound(world, s, n)

                # The controller learns from `s` alone.
                if s.adapting:
                    form_error(s, n)
                    if decorrelated:
                        decorrelate(s, n)
                    energy, power = gather(s, n), error_power(s)
                    s.robust = weigh(s, outlyingness(s, power, energy))
                    if uncertain:
                        energy += effort_energy(s, n)
                    scale = normalise(s, power, energy)
                    if solves:
                        collect(s, n, power)
                    else:
                        s.step = choose_step(s, n, power, scale)
                        descend(s, n, s.step * scale)
                        if uncertain:
                            ease_off(s, n, s.step * scale)
                    if safeguarded:
                        s.until_tick -= 1
                        if s.until_tick == 0:
                            follow_levels(s)
                            restrain(s)
                            set_pace(s)
                            changed = False if solves else has_changed(s)
                            if uncertain:
                                changed = listen(s) or changed
                            if anywhere(changed):
                                restart(s, changed)
                            start_tick(s)

                world.until_trace -= 1
                if world.until_trace == 0:
                    record(world, s)
                    world.trace_row += 1
                    world.until_trace = world.trace_every
            give_out(world, s, start, frames)
            advance(s, frames)
            start += frames
        record(world, s)
        flush_subnormals(flushing)

    return Kernel(loop, (choose_step, restart), variant)
