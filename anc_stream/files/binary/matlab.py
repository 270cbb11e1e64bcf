"""Read MATLAB's .mat up to version 7. Version 7.3 is HDF5.

SciPy cannot list a file that holds an object, and loads a variable whole. So the directory and the
plain arrays are read here, and SciPy decodes structs, cells and version 4.
"""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from anc_stream import limits
from anc_stream.files import nesting
from anc_stream.files.binary.ita import with_ita_audio
from anc_stream.files.binary.raw import raw_variable
from anc_stream.files.variables import COMPLEX, Variable, as_variable, refused

_HEADER_BYTES = 128
_COMPRESSED = 15
_STORED_TYPES = {
    1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8",
}  # fmt: skip
_NUMERIC_CLASSES = {
    6: "f8", 7: "f4", 8: "i1", 9: "u1", 10: "i2", 11: "u2", 12: "i4", 13: "u4", 14: "i8", 15: "u8",
}  # fmt: skip
_CELL, _STRUCT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 4, 5, 16, 17
_IS_LOGICAL, _IS_COMPLEX = 0x200, 0x800
_Opener = Callable[[], AbstractContextManager[IO[bytes]]]


class _Inflated(io.RawIOBase):
    """This reads the zlib stream in the next `size` bytes of a file."""

    def __init__(self, file: IO[bytes], size: int) -> None:
        self._file, self._left, self._inflater = file, size, zlib.decompressobj()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self._inflater.eof:
            if not (packed := self._inflater.unconsumed_tail):
                packed = self._file.read(min(self._left, 1 << 16))
                self._left -= len(packed)
            if data := self._inflater.decompress(packed, min(len(buffer), 1 << 20)):
                buffer[: len(data)] = data
                return len(data)
            if not packed:
                break
        return 0


@contextmanager
def _open_element(path: Path, offset: int, packed: int | None) -> Iterator[IO[bytes]]:
    """Open the variable whose tag is at `offset`. A compressed one has `packed` bytes."""
    with path.open("rb") as file:
        file.seek(offset if packed is None else offset + 8)
        yield file if packed is None else io.BufferedReader(_Inflated(file, packed))


def read(path: Path) -> dict[str, Variable]:
    variables: dict[str, Variable] = {}
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
        if header[124:] not in (b"\0\1IM", b"\1\0MI"):
            return _read_version_4(path)
        order = "<" if header.endswith(b"IM") else ">"
        while len(tag := file.read(8)) == 8 and any(tag):
            (kind, size), offset = struct.unpack(f"{order}II", tag), file.tell() - 8
            if file.seek(size, io.SEEK_CUR) > path.stat().st_size + 7:  # padding may be missing
                raise EOFError("it is cut short")
            element = partial(_open_element, path, offset, size if kind == _COMPRESSED else None)
            variables |= _read_element(element, header, order, kind == _COMPRESSED)
    variables.pop("", None)  # the insides of objects
    return with_ita_audio(variables)


def _read_version_4(path: Path) -> dict[str, Variable]:
    from scipy.io import loadmat

    size = path.stat().st_size
    limits.check_bytes(path, size, limits.WHOLE_BYTES, "MATLAB's version 4", "Save it with -v7.")
    with warnings.catch_warnings(action="ignore"):
        loaded = loadmat(path, appendmat=False)
    variables: dict[str, Variable] = {}
    for name, value in loaded.items():
        # Its only class is double, however it is stored.
        is_integer = getattr(value, "dtype", np.dtype(float)).kind in "iu"
        variables |= nesting.flatten(name, _value(value.astype(float) if is_integer else value))
    return variables


def _fields(start: bytes, order: str) -> Iterator[tuple[int, int, bytes]]:
    """Yield the type, offset and first bytes of each part of a variable, as far as `start` goes."""
    offset = 8
    while True:
        kind, size = struct.unpack_from(f"{order}II", start, offset)
        if short := kind >> 16:  # up to four bytes share a word with their tag
            yield kind & 0xFFFF, offset + 4, start[offset + 4 : offset + 4 + short]
            offset += 8
        else:
            yield kind, offset + 8, start[offset + 8 : offset + 8 + size]
            offset += 8 + size + -size % 8


def _read_element(
    element: _Opener, header: bytes, order: str, is_compressed: bool
) -> dict[str, Variable]:
    with element() as file:
        start = file.read(4096)
    fields = _fields(start, order)
    (flags,) = struct.unpack_from(f"{order}I", next(fields)[2])
    kind = flags & 0xFF
    if kind == _OPAQUE:
        name, _, class_name = (next(fields)[2].decode("latin-1") for _ in range(3))
        return {name: nesting.object_variable(class_name)}
    shape = tuple(np.frombuffer(next(fields)[2], f"{order}u4").tolist())
    name = next(fields)[2].decode("latin-1")
    if kind in (_CELL, _STRUCT):
        return _load_nested(element, header, name, struct.unpack_from(f"{order}I", start, 4)[0])
    if kind not in _NUMERIC_CLASSES:
        other = nesting.object_variable("function_handle" if kind == _FUNCTION else "")
        return {name: {_CHAR: nesting.TEXT, _SPARSE: nesting.SPARSE}.get(kind, other)}
    if flags & (_IS_LOGICAL | _IS_COMPLEX):
        return {name: nesting.LOGICAL if flags & _IS_LOGICAL else refused(COMPLEX, shape)}
    if not math.prod(shape):
        return {name: as_variable(np.empty(shape))}
    stored, offset, _ = next(fields)
    # MATLAB stores doubles as integers where it can.
    dtype, meant = np.dtype(order + _STORED_TYPES[stored]), _NUMERIC_CLASSES[kind]
    array = raw_variable(
        element, offset, shape, "F", dtype, meant=meant, is_compressed=is_compressed
    )
    return {name: array}


def _load_nested(element: _Opener, header: bytes, name: str, size: int) -> dict[str, Variable]:
    """Load a struct or cell array from a copy in memory, so that a failure spoils no other."""
    from scipy.io import loadmat

    if size > limits.WHOLE_BYTES:
        reason = (
            f"is a struct or cell array of over {limits.WHOLE_BYTES >> 20} MiB, the limit. "
            "Save the signal as a variable of its own, or with -v7.3."
        )
        return {name: refused(reason, may_be_wanted=True)}
    with element() as plain:
        alone: Any = io.BytesIO(header + plain.read(8 + size))
        plain.read(64)  # to reach the checksum

    try:
        with warnings.catch_warnings(action="ignore"):
            # By class, SciPy drops imaginary parts. As stored, whole doubles turn into integers.
            by_class, as_stored = (
                nesting.flatten(name, _value(loadmat(alone, mat_dtype=choice)[name]))
                for choice in (True, False)
            )
    except (ValueError, TypeError, OSError) as error:
        return {name: refused(f"cannot be decoded: {error}.", may_be_wanted=True)}
    return {
        inner: variable if variable.refusal else by_class.get(inner, nesting.LOGICAL)
        for inner, variable in as_stored.items()
    }


def _value(loaded: Any) -> nesting.Value:
    from scipy.io import matlab

    if isinstance(loaded, matlab.MatlabFunction):
        return nesting.object_variable("function_handle")
    if isinstance(loaded, matlab.MatlabOpaque):
        kind = loaded.item()[2 if "s2" in (loaded.dtype.names or ()) else 1]
        return nesting.object_variable(kind.decode() if isinstance(kind, bytes) else str(kind))
    if isinstance(loaded, matlab.MatlabObject):
        return nesting.object_variable(loaded.classname or "")
    if loaded is None:
        return as_variable(np.empty(0))
    if not isinstance(loaded, np.ndarray):
        return nesting.SPARSE
    items = loaded.ravel(order="F")
    if names := loaded.dtype.names:
        structs = [{name: _value(item[name]) for name in names} for item in items]
        return nesting.CellArray(loaded.shape, structs, "()")
    if loaded.dtype.hasobject:
        return nesting.CellArray(loaded.shape, [_value(item) for item in items])
    if loaded.dtype.kind in "iufc":
        return as_variable(loaded)
    return (
        nesting.LOGICAL if loaded.dtype.kind == "b" else replace(nesting.TEXT, read=lambda: items)
    )
