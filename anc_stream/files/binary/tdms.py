"""Read National Instruments' TDMS into a variable for each channel, named GROUP/CHANNEL."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from nptdms import TdmsFile, log

from anc_stream.files.axes import NOT_SPECTRUM, first_sample
from anc_stream.files.rates import rate_from_interval
from anc_stream.files.variables import COMPLEX, Numbers, Variable, piece_frames, refused
from anc_stream.limits import LOWEST_RATE


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """Open the file alone, so that an index file beside it, which may be stale, is not used."""

    log.log_manager.set_level(logging.ERROR)  # it prints what we give as a warning
    with path.open("rb") as file, TdmsFile.open(file) as tdms:
        yield tdms


def read(path: Path) -> dict[str, Variable]:
    with _opened(path) as tdms:
        cut = f"{path} is cut short: its last segment was not written to its end."
        warnings = (cut,) * bool(tdms.file_status.incomplete_final_segment)
        return {
            f"{group.name}/{channel.name}": _channel(path, group.name, channel, warnings)
            for group in tdms.groups()
            for channel in group.channels()
        }


def _channel(path: Path, group: str, channel: Any, warnings: tuple[str, ...]) -> Variable:
    name, frames, properties = channel.name, len(channel), channel.properties
    if channel.dtype.kind == "c":
        return refused(COMPLEX, (frames,))
    if channel.dtype.kind not in "iuf":
        return refused("holds no plain numbers.")
    across = f"{properties.get('wf_xname', '')} {properties.get('wf_xunit_string', '')}".lower()
    if "freq" in across or "hz" in across:
        return refused(NOT_SPECTRUM, (frames,))

    def read() -> Numbers:
        with _opened(path) as tdms:
            return np.asarray(tdms[group][name][:])

    def stream(columns: Sequence[int]) -> Iterator[Numbers]:
        with _opened(path) as tdms:
            for start in range(0, frames, piece_frames(1)):
                yield tdms[group][name].read_data(start, piece_frames(1))[:, None][:, columns]

    interval = float(properties.get("wf_increment", 0))
    if not 0 < interval <= 1 / LOWEST_RATE:  # LabVIEW's default is 1
        return Variable((frames,), read, stream, warnings=warnings)
    rate = rate_from_interval(interval, 0)
    start = first_sample(float(properties.get("wf_start_offset", 0)), rate)
    rates = (("wf_increment", rate),)
    return Variable((frames,), read, stream, rates=rates, start=start, warnings=warnings)
