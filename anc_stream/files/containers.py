"""Open any file of numbers. Its content decides its format, whatever its name."""

from __future__ import annotations

import zipfile
from pathlib import Path
from typing import Literal

import numpy as np

from anc_stream import limits
from anc_stream.errors import AncError, file_errors
from anc_stream.files import hdf5_access, versions
from anc_stream.files.audio.opening import open_audio_file
from anc_stream.files.binary import arta, ita, pcm, tdms, uff
from anc_stream.files.migrations import migrated
from anc_stream.files.series import load_whole
from anc_stream.files.text.decoding import is_text
from anc_stream.files.variables import Container, Variable, base_name, decoding, held

Format = Literal[
    "npy", "npz", "workbook", "hdf5", "mat 7.3", "mat 5", "mat 4", "tdms", "uff", "pir", "text",
    "audio",
]  # fmt: skip

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_AUDIO_STARTING_AS_TEXT = (
    b"NIST_1A",
    b"#!AMR",
    b"RIFF",
    b"RIFX",
    b"RF64",
    b"fLaC",
    b"FORM",
    b"ID3",
)


def find_format(path: Path) -> Format:
    """What is none of the others is left to the audio decoders."""
    with file_errors("read", path), path.open("rb") as file:
        start = file.read(4096)
    if start.startswith(b"\x93NUMPY"):
        return "npy"
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        with decoding(path), zipfile.ZipFile(path) as archive:
            is_workbook = {"[Content_Types].xml", "content.xml"} & set(archive.namelist())
        return "workbook" if is_workbook else "npz"
    if start.startswith(_OLD_EXCEL):
        return "workbook"
    if hdf5_access.SIGNATURE in (start[:8], start[512:520]):
        return "mat 7.3" if start.startswith(b"MATLAB") else "hdf5"
    if start[124:128] in (b"\0\1IM", b"\1\0MI"):
        return "mat 5"
    if start.startswith(tdms.SIGNATURE):
        return "tdms"
    if start.startswith(arta.SIGNATURE):
        return "pir"
    if uff.SIGNATURE.match(start):
        return "uff"
    if start.startswith((b"Octave-1-L", b"Octave-1-B")):
        raise AncError(f"{path} is in Octave's own binary format. Save it with: save -v7")
    if start.startswith(b"\x1f\x8b\x08"):
        raise AncError(f"{path} is compressed with gzip. Unpack it first.")
    if start.startswith(_AUDIO_STARTING_AS_TEXT):
        return "audio"
    if is_text(start):
        return "text"
    # Version 4 has no signature.
    return "mat 4" if path.suffix.lower() == ".mat" and b"\0" in start[:4] else "audio"


def open_container(path: Path, layout: pcm.Layout | None = None) -> Container:
    """With a `layout`, the file has no header."""
    if layout:
        with file_errors("read", path):
            return Container(path, pcm.read_pcm(path, layout))
    kind = find_format(path)
    with decoding(path):
        variables = _read_variables(path, kind)
        if kind in ("mat 5", "mat 7.3") and ita.DATA in variables:
            variables = ita.as_audio(path, variables, is_hdf5=kind == "mat 7.3")
    container = Container(path, variables)
    for name, variable in container.variables.items():
        if base_name(name) == "format_version" and variable.size == 1 and not variable.refusal:
            versions.check_version(path, load_whole(container, variable, name), versions.PLANT)
    return migrated(container, is_hdf5=kind == "hdf5")


def _read_variables(path: Path, kind: Format) -> dict[str, Variable]:
    if kind in ("npy", "npz"):
        from anc_stream.files.binary import npy

        return npy.read_npy(path) if kind == "npy" else npy.read_npz(path)
    if kind in ("mat 4", "mat 5"):
        from anc_stream.files.binary import matlab

        return matlab.read_version_4(path) if kind == "mat 4" else matlab.read_version_5(path)
    if kind in ("hdf5", "mat 7.3"):
        from anc_stream.files.binary.hdf5 import read_hdf5

        return read_hdf5(path, is_matlab=kind == "mat 7.3")
    if kind in ("tdms", "uff", "pir"):
        return {"tdms": tdms.read_tdms, "uff": uff.read_uff, "pir": arta.read_pir}[kind](path)
    if kind == "workbook":
        from anc_stream.files.binary.spreadsheet import read_workbook

        return read_workbook(path)
    if kind == "text":
        from anc_stream.files.text.opening import read_numbers

        return read_numbers(path)
    return {"samples": _whole_audio(path)}


def _whole_audio(path: Path) -> Variable:
    recording, damage = open_audio_file(path, str(path)), list[str]()
    pieces, size = [np.empty((0, recording.channels))], 0
    for piece in recording.pieces(damage.append):
        pieces.append(piece)
        if (size := size + piece.size) > limits.ARRAY_NUMBERS:
            raise AncError(
                f"{path} holds over {limits.ARRAY_NUMBERS:,} samples, the limit. "
                "Is it an impulse response?"
            )
    if damage:
        raise AncError(f"{damage[0]} Export it again.")
    return held(np.concatenate(pieces), is_signals=True, rates=(("its header", recording.rate),))
