"""Open any file of numbers. Its content decides its format, whatever its name."""

import importlib
import re
import zipfile
from pathlib import Path

from anc_stream.errors import AncError, file_errors
from anc_stream.files import versions
from anc_stream.files.hdf5_access import SIGNATURE
from anc_stream.files.migrations import migrated
from anc_stream.files.text.decoding import is_text
from anc_stream.files.variables import Container, base_name, decoding

# Each format is a module of this package, whose `read(path)` returns the file's variables. It is
# imported when a file needs it. The first pattern that fits the start of the file wins.
AUDIO, TEXT, MATLAB, HDF5 = "audio", "text", "binary.matlab", "binary.hdf5"
_SIGNATURES = {
    "binary.npy": rb"\x93NUMPY|PK\x03\x04|PK\x05\x06",
    "binary.spreadsheet": rb"\xd0\xcf\x11\xe0",
    HDF5: rb"(?s:.{512})?" + re.escape(SIGNATURE),
    MATLAB: rb"(?s:.{124})(?:\x00\x01IM|\x01\x00MI)",
    "binary.tdms": rb"TDSm",
    "binary.arta": rb"PIR\x00",
    # A data set of any kind may come first. A column of numbers has no line with several fields.
    "binary.uff": rb"\s* {4}-1 *\r?\n {2,5}\d{1,4}(b.*| *)\r?\n(.*\n){0,12}? *[^#%\s]+ +[^#%\s]",
    AUDIO: rb"NIST_1A|#!AMR|RIF[FX]|RF64|fLaC|FORM|ID3",  # those that start as text does
}


def find_format(path: Path) -> str:
    """Return the name of the file's format. What is none of the others is left to `AUDIO`."""
    with file_errors("read", path), path.open("rb") as file:
        start = file.read(4096)
    kind = next((kind for kind, mark in _SIGNATURES.items() if re.match(mark, start)), None)
    if kind == "binary.npy" and start.startswith(b"PK"):
        with decoding(path), zipfile.ZipFile(path) as archive:
            if {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
                return "binary.spreadsheet"
    if kind:
        return kind
    if start.startswith((b"Octave-1-L", b"Octave-1-B")):
        raise AncError(f"{path} is in Octave's own binary format. Save it with: save -v7")
    if start.startswith(b"\x1f\x8b\x08"):
        raise AncError(f"{path} is compressed with gzip. Unpack it first.")
    if is_text(start):
        return TEXT
    # Version 4 has no signature.
    return MATLAB if path.suffix.lower() == ".mat" and b"\0" in start[:4] else AUDIO


def open_container(path: Path) -> Container:
    """List the file's variables, as this release means them."""
    kind = find_format(path)
    module = f"{kind}.opening" if kind in (AUDIO, TEXT) else kind
    reader = importlib.import_module(f"anc_stream.files.{module}")
    with decoding(path):
        container = Container(path, reader.read(path))
    for name, variable in container.variables.items():
        if base_name(name) == "format_version" and variable.size == 1 and not variable.refusal:
            versions.check_version(path, version := container.load(name), versions.PLANT)
            if name == "format_version" and "software" in container.variables:
                return Container(path, migrated(container.variables, version.item()))
    return container
