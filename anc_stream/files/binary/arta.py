"""Read ARTA's impulse responses, .pir: a header of 80 bytes, floats, and then a note."""

import struct
from pathlib import Path

import numpy as np

from anc_stream.files.variables import Variable, as_variable

_HEADER = struct.Struct("<24x2i8xi36x")  # the rate, the length and the kind of measurement
_SINGLE_CHANNEL = 1
_MARGIN = 300  # samples


def read(path: Path) -> dict[str, Variable]:
    with path.open("rb") as file:
        rate, length, kind = _HEADER.unpack(file.read(_HEADER.size))
    if not 0 <= 4 * length <= path.stat().st_size - _HEADER.size:
        raise EOFError("it is cut short")
    samples = np.fromfile(path, "<f4", length, offset=_HEADER.size)[:, None]
    warnings = []
    if kind == _SINGLE_CHANNEL:
        warnings.append(
            f"{path} was measured in ARTA's single-channel mode, which has no timing reference, so "
            "its delay is not the true one. Measure in dual-channel mode."
        )
    elif length and np.argmax(np.abs(samples)) >= _MARGIN:
        warnings.append(
            f"{path} is read from its first sample. If ARTA has its time 0 at sample {_MARGIN}, "
            f"write {path}:taps={_MARGIN + 1}-{length}"
        )
    rates = (("its header", rate),)
    return {"": as_variable(samples, is_signals=True, rates=rates, warnings=tuple(warnings))}
