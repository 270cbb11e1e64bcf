"""Read NumPy's .npy and .npz. Nothing is ever unpickled."""

import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from anc_stream.files.binary.raw import raw_variable
from anc_stream.files.variables import COMPLEX, Variable, refused


def read(path: Path) -> dict[str, Variable]:
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            return {path.stem: _variable(lambda: path.open("rb"), is_compressed=False)}

    @contextmanager
    def open_member(name: str) -> Iterator[IO[bytes]]:
        with zipfile.ZipFile(path) as archive, archive.open(f"{name}.npy") as file:
            yield file

    with zipfile.ZipFile(path) as archive:
        names = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]
    return {name: _variable(partial(open_member, name), is_compressed=True) for name in names}


def _variable(
    open_file: Callable[[], AbstractContextManager[IO[bytes]]], *, is_compressed: bool
) -> Variable:
    with open_file() as file:
        if np.lib.format.read_magic(file) == (1, 0):
            shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, is_fortran, dtype = np.lib.format.read_array_header_2_0(file)
        offset = file.tell()
    if dtype.hasobject:
        return refused("holds pickled objects, which are never loaded. Save plain numbers.", shape)
    if dtype.kind == "c":
        return refused(COMPLEX, shape)
    if dtype.kind not in "iuf":
        return refused(f"holds {dtype.name}, not plain numbers.")

    order: Any = "F" if is_fortran else "C"
    return raw_variable(open_file, offset, shape, order, dtype, is_compressed=is_compressed)
