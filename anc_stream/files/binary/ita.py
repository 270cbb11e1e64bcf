"""Read ITA-Toolbox's .ita: a MATLAB file with one struct, of samples or their spectrum."""

from dataclasses import replace
from typing import Any

import numpy as np

from anc_stream.arrays import Array
from anc_stream.files.axes import NOT_SPECTRUM
from anc_stream.files.variables import Column, Variable, as_variable, refused

_STRUCT = "ITA_TOOLBOX_AUDIO_OBJECT"


def with_ita_audio(variables: dict[str, Variable]) -> dict[str, Variable]:
    """Offer only the samples of a MATLAB file that is an .ita. Return any other as it is."""
    if (key := f"{_STRUCT}.data") not in variables:
        return variables

    def field(name: str, default: Any = "") -> Any:
        found = variables.get(f"{_STRUCT}.{name}")
        return np.squeeze(found.read() if found else default)

    def text(name: str) -> str:
        return "".join(map(str, field(name).ravel()))

    others = {name: replace(v, is_alias=True) for name, v in variables.items() if not v.refusal}
    data, kind = np.atleast_1d(field("data")), text("signalType")
    data = data.reshape(len(data), -1) * field("dataFactor", 1).astype(float)
    if text("domain") != "time":
        if f"{_STRUCT}.samplingRate" not in variables or kind not in ("energy", "power"):
            return others | {key: refused(NOT_SPECTRUM, data.shape)}
        data = _in_time(data, is_power=kind == "power")
    names = [text(f"channelNames{{{number + 1}}}") for number in range(data.shape[1])]
    names[0] = names[0] or text("channelNames")  # A lone cell has no index.
    columns = tuple(Column(name, len(data)) for name in names)
    return others | {key: as_variable(data, is_signals=True, columns=columns)}


def _in_time(spectrum: Any, *, is_power: bool) -> Array:
    """Invert a spectrum. A power signal's bins are RMS amplitudes, and others are the plain DFT."""
    frames = 2 * (len(spectrum) - 1)
    if is_power:
        spectrum = spectrum * frames
        spectrum[1:-1] /= np.sqrt(2)
    return np.fft.irfft(spectrum, frames, axis=0)
