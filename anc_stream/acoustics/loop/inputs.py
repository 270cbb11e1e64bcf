"""Work out what a controller's filters would be given, if it knew its paths exactly."""

import numpy as np

from anc_stream.arrays import Array
from anc_stream.control.spec import ControllerSpec
from anc_stream.streams.stream import Block


class IdealInputs:
    """This turns each block into (frames, controllers × references), a controller's together."""

    def __init__(self, spec: ControllerSpec) -> None:
        self._spec = spec
        self._last: Array | None = None

    def __call__(self, block: Block) -> Array:
        spec, reference, disturbance = self._spec, block.quiet_reference, block.disturbance
        if not spec.fed_back:
            return reference
        before = np.zeros_like(disturbance[:1]) if self._last is None else self._last
        earlier, self._last = np.concatenate([before, disturbance[:-1]]), disturbance[-1:].copy()
        if not spec.sensors:
            return earlier
        if spec.coupled:
            return np.hstack([reference, earlier])
        return np.stack([reference, earlier], axis=-1).reshape(len(block), -1)
