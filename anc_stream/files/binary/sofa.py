"""Read SOFA (AES69) into a variable per measurement, m1, m2 and so on, a column a receiver."""

import functools
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from anc_stream import limits
from anc_stream.errors import AncError
from anc_stream.files.hdf5_access import open_hdf5
from anc_stream.files.variables import Numbers, Variable


def measurements(path: Path, file: Any, datasets: dict[str, Variable]) -> dict[str, Variable]:
    if "Data.IR" not in file:
        raise AncError(
            f"{path} is a SOFA file of spectra or filter sections, not of impulse responses. "
            "Convert it to the data type FIR."
        )
    shape = file["Data.IR"].shape
    # With several emitters, FIR-E has them last, and the older FIRE before the taps.
    emitters_last = len(shape) == 4 and "FIR-E" in str(file.attrs.get("DataType"))
    count, *channels, taps = (*shape[:2], shape[3], shape[2]) if emitters_last else shape
    if count * np.prod(channels) > limits.ARRAY_NUMBERS:
        raise AncError(f"{path} holds more responses than can be listed. Save fewer.")
    delays = np.broadcast_to(_per_channel(file.get("Data.Delay", 0), channels), (count, *channels))
    if not 0 <= delays.min() <= delays.max() <= limits.PATH_TAPS:
        raise AncError(f"{path} has a Data.Delay of {delays.min():g} to {delays.max():g} samples.")
    rates = np.broadcast_to(np.ravel(file.get("Data.SamplingRate", np.nan)), count)

    def delayed(chosen: slice) -> Numbers:
        """Return these measurements with their delays, with the taps along the last axis."""
        with open_hdf5(path) as reopened:
            responses = reopened["Data.IR"][chosen]
        responses = responses.swapaxes(2, 3) if emitters_last else responses
        shifts = np.rint(delays[chosen]).astype(int)
        result = np.zeros((*shifts.shape, taps + shifts.max()))
        for place, shift in np.ndenumerate(shifts):
            result[place][shift : shift + taps] = responses[place]
        return result

    def read(index: int) -> Numbers:
        responses: Numbers = delayed(slice(index, index + 1))[0]
        return responses.T if is_flat else responses

    def doubts(delay: Numbers) -> tuple[str, ...]:
        is_rounded = bool(np.abs(delay - np.rint(delay)).max() > 0.01)
        return (f"{path}: Data.Delay was rounded to whole samples.",) * is_rounded

    variables, is_flat = {}, len(channels) == 1
    for index, (delay, rate) in enumerate(zip(delays, rates, strict=True)):
        length = taps + round(delay.max())
        variables[f"m{index + 1}"] = Variable(
            (length, *channels) if is_flat else (*channels, length),
            functools.partial(read, index),
            is_signals=is_flat,
            rates=() if np.isnan(rate) else (("Data.SamplingRate", float(rate)),),
            warnings=doubts(delay),
        )
    whole, axis = datasets["Data.IR"], 2 if emitters_last else len(shape) - 1
    if longest := round(delays.max()):
        longer = (*shape[:axis], taps + longest, *shape[axis + 1 :])
        whole = Variable(
            longer, lambda: delayed(slice(None)).swapaxes(axis, -1), warnings=doubts(delays)
        )
    return variables | {"Data.IR": replace(whole, is_alias=True, rates=variables["m1"].rates)}


def _per_channel(dataset: Any, channels: list[int]) -> Numbers:
    """Return the values with an axis, perhaps of 1, for measurements and each kind of channel."""
    values = np.asarray(dataset, float)
    values = values.reshape(1, -1) if values.ndim < 2 else values
    return values.reshape(*values.shape, *[1] * (1 + len(channels) - values.ndim))
