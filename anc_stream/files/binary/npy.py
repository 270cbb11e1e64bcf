"""NumPy's .npy and .npz. Nothing is ever unpickled."""

from __future__ import annotations

import functools
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import IO

import numpy as np

from anc_stream.files.binary.raw import RawArray
from anc_stream.files.variables import Variable, complex_variable, refused


def read_npy(path: Path) -> dict[str, Variable]:
    return {path.stem: _variable(lambda: path.open("rb"), is_compressed=False)}


def read_npz(path: Path) -> dict[str, Variable]:
    @contextmanager
    def open_member(name: str) -> Iterator[IO[bytes]]:
        with zipfile.ZipFile(path) as archive, archive.open(name) as file:
            yield file

    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
    return {
        name.removesuffix(".npy"): _variable(
            functools.partial(open_member, name), is_compressed=True
        )
        for name in names
    }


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
        return complex_variable(shape)
    if dtype.kind not in "iuf":
        return refused(f"holds {dtype.name}, not plain numbers.")

    @contextmanager
    def open_data() -> Iterator[IO[bytes]]:
        with open_file() as file:
            file.read(offset)
            yield file

    array = RawArray(open_data, shape, "F" if is_fortran else "C", dtype, dtype, is_compressed)
    return array.variable()
