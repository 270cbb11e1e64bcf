"""Turn the whole filters that a user starts from into the weights that a controller learns."""

import numpy as np

from anc_stream.arrays import Array
from anc_stream.control.spec import ControllerSpec
from anc_stream.dsp.responses import energy_point
from anc_stream.errors import UsageError

_HELD = 1 - 1e-4  # of the weights' energy. The cut end of a whole filter leaves some beyond them.


def _misfit(spec: ControllerSpec, controllers: int, start: Array) -> UsageError:
    shape = *spec.weights_shape(controllers), spec.taps
    axes = "channels, filters" if len(shape) > 2 else "channels"
    return UsageError(
        f"The initial weights have shape {start.shape}, but this run needs "
        f"({'loudspeakers, references' if spec.coupled else axes}, taps) = {shape}. "
        "Use the plant, topology and taps that they were made with."
    )


def _before_equaliser(spec: ControllerSpec, start: Array) -> Array:
    """Return (controllers, loudspeakers, references, taps), of any length."""
    channels = len(start) if start.ndim > 1 else 1
    shapes = [spec.weights_shape(channels), *[spec.weights_shape(1)[1:]] * (not spec.coupled)]
    if not (start.ndim and start.size) or start.shape[:-1] not in shapes:
        raise _misfit(spec, 1, start)
    whole = start.reshape(-1, spec.loudspeakers, spec.references, start.shape[-1])
    return spec.equaliser.before(whole) if spec.equaliser else whole


def _sounding_taps(weights: Array) -> int:
    return energy_point(weights, _HELD) + 1


def taps_behind(spec: ControllerSpec, start: Array) -> int:
    """Count the taps that make these whole filters, with the controller's equaliser after them."""
    return _sounding_taps(_before_equaliser(spec, start))


def starting_weights(spec: ControllerSpec, controllers: int, start: Array | None) -> Array:
    """Return (controllers, loudspeakers, references, taps). One filter serves every channel."""
    weights = np.zeros((controllers, spec.loudspeakers, spec.references, spec.taps))
    if start is not None:
        given = _before_equaliser(spec, start)
        taps = max(_sounding_taps(given), spec.taps) if spec.equaliser else given.shape[-1]
        if taps != spec.taps or len(given) not in (1, controllers):
            raise _misfit(spec, controllers, start)
        weights[..., : given.shape[-1]] = given[..., : spec.taps]
    return weights
