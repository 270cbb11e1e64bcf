"""`make_controller` gives one of our controllers, for a loop that the user owns."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from anc_stream import limits
from anc_stream.acoustics.loop.sizing import make_spec
from anc_stream.arrays import check_rate, real_array
from anc_stream.control.custom import load_algorithm
from anc_stream.control.settings import ControlSettings
from anc_stream.control.start import starting_weights
from anc_stream.control.stepping import SteppedController
from anc_stream.errors import UsageError
from anc_stream.options.declaring import option_group, without_none
from anc_stream.options.keywords import Call, takes
from anc_stream.options.validation import build
from anc_stream.settings import Settings
from anc_stream.streams.plant import NO_ESTIMATE, Plant


def _believed_plant(secondary: Any, feedback: Any, references: int) -> Plant:
    """Let the estimates stand in for the paths, which only the user's loop knows."""
    if not (isinstance(references, int) and 1 <= references <= limits.CHANNELS):
        raise UsageError(f"references must be a whole number from 1, not {references!r}.")
    is_unknown = isinstance(secondary, str) and secondary == NO_ESTIMATE
    paths = np.zeros(1) if is_unknown else real_array("secondary_estimate", secondary)
    is_unknown = not paths.any()
    paths = Plant(None, paths + is_unknown).secondary
    # Only the primary path's shape counts, and a plant takes fewer taps than channels for a slip.
    return Plant(
        np.ones((len(paths), references, max(len(paths), references))),
        paths,
        secondary_estimate=NO_ESTIMATE if is_unknown else None,
        feedback_path=feedback,
    )


@option_group
class ControllerOptions(Call, ControlSettings):
    lacks = ("tune", "orders", "trace_every")
    secondary_estimate: ArrayLike | Literal["none"]
    rate: int
    references: int = 1
    feedback_estimate: ArrayLike | None = None
    seed: int = 0


@takes(ControllerOptions)
def make_controller(call: ControllerOptions) -> SteppedController:
    """Make a controller for a loop of your own, such as one through a nonlinear plant.

    In each frame, call its ``play(reference)`` for the antinoise y, and then ``learn(residual)``
    with e = d − s∗y. All three are ``(1, channels)``. In feedback control there is no reference,
    so pass ``np.zeros((1, 0))``. Its ``weights`` are the present ones.

    Parameters
    ----------
    secondary_estimate
        ``(taps,)`` or ``(microphones, loudspeakers, taps)``. With ``"none"``, or zeros of the
        second shape, it learns the paths while running.
    taps
        The taps that each filter learns, which must be given.
    equalise
        Play through a fixed filter that undoes the secondary path's gain. Then `taps` need only
        span the primary path.
    references
        The number of reference microphones.
    feedback_estimate
        From the loudspeakers to those, as measured, if they hear them. The reference then holds
        −f∗y, which is taken out.
    estimate_error
        How far off the estimates may be. Here it is 0 unless you give it.
    seed
        Of the noise that `online` adds.
    initial_weights
        Shaped like `Result.weights`.

    Examples
    --------
    >>> controller = make_controller(secondary_estimate=[1.0], rate=8000, taps=4)
    >>> for x in np.random.default_rng(0).normal(size=(2000, 1, 1)):
    ...     controller.learn(0.5 * x - controller.play(x))
    >>> round(float(controller.weights[0, 0]), 3)
    0.5
    """
    options, references = call.shared, call.references
    options["algo"], custom = load_algorithm(call.algo)
    if custom and custom.is_class:
        raise UsageError(f"{custom.name} is a class with play and learn already. Use it directly.")
    options |= {
        "estimate_error": call.estimate_error or None,
        "seed": call.seed,
        "initial_weights": None,
    }
    settings = build(Settings, without_none(options))
    if settings.taps is None:
        raise UsageError("Give taps: the primary path, which they must span, is not known here.")
    plant = _believed_plant(call.secondary_estimate, call.feedback_estimate, references)
    given = call.initial_weights
    start = None if given is None else real_array("initial_weights", given)
    spec = make_spec(settings, custom, plant, check_rate("rate", call.rate), references, start)
    return SteppedController(replace(spec, seed=settings.seed), starting_weights(spec, 1, start))
