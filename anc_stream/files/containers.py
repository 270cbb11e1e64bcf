"""Files of named arrays: MATLAB, NumPy, HDF5, audio and text, told apart by their content.

Shapes are checked before anything is allocated, and nothing is ever unpickled.
"""

from __future__ import annotations

import functools
import math
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np

from anc_stream import limits
from anc_stream.errors import AncError, file_errors
from anc_stream.files import versions
from anc_stream.files.audio import open_audio
from anc_stream.files.tables import parse_table
from anc_stream.files.text import read_text

RATE_NAMES = ("rate", "fs", "sample_rate", "samplerate", "sampling_rate", "sr")
_AUDIO_MAGIC = (b"RIFF", b"RIFX", b"RF64", b"fLaC", b"FORM", b"OggS")
_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"

Variables = dict[str, tuple[tuple[int, ...], Callable[[], Any]]]


def base_name(name: str) -> str:
    return name.replace(".", "/").rpartition("/")[2].lower()


@contextmanager
def _decoding(path: Path) -> Iterator[None]:
    try:
        yield
    except AncError:
        raise
    except Exception as error:  # each library has its own ways to fail on a damaged file
        cause = str(error).strip().split("\n")[0][:100].rstrip(".")
        raise AncError(f"Cannot read {path}: {cause}. It may be damaged; save it again.") from error


@dataclass(frozen=True)
class Container:
    path: Path
    variables: Variables = field(default_factory=dict)
    stated_rate: Any = None
    is_table: bool = False

    def load(self, name: str) -> np.typing.NDArray[Any]:
        shape, read = self.variables[name]
        _check_size(self.path, name, shape)
        with _decoding(self.path):
            return np.asarray(read())

    def scalar(self, names: tuple[str, ...]) -> Any:
        for name, (shape, _) in self.variables.items():
            if base_name(name) in names and math.prod(shape) == 1:
                return self.load(name)
        return None

    @property
    def rate(self) -> Any:
        return self.scalar(RATE_NAMES) if self.stated_rate is None else self.stated_rate

    @property
    def arrays(self) -> list[str]:
        """The variables that could be a signal."""
        names = [n for n in self.variables if base_name(n) not in (*RATE_NAMES, "format_version")]
        return [name for name in names if math.prod(self.variables[name][0]) > 1] or names

    def describe(self) -> str:
        shown = [
            f"{name} {self.variables[name][0]}".replace(",)", ")") for name in self.arrays[:12]
        ]
        return ", ".join(shown) + (", …" if len(self.arrays) > 12 else "") or "no numeric arrays"

    def only_array(self) -> str:
        if not self.arrays:
            raise AncError(f"{self.path} holds no numeric arrays. Save the taps as plain numbers.")
        if len(self.arrays) > 1:
            kind = "series of numbers" if self.is_table else "variables"
            raise AncError(
                f"{self.path} holds several {kind}: {self.describe()}. "
                f"Pick one, as in {self.path}:{self.arrays[-1]}"
            )
        return self.arrays[0]


def _check_size(path: Path, name: str, shape: tuple[int, ...]) -> None:
    if math.prod(shape) > limits.ARRAY_NUMBERS:
        raise AncError(
            f"{path}: {name} has shape {shape}, and the limit is {limits.ARRAY_NUMBERS:,} numbers."
        )


def open_container(path: Path) -> Container:
    with file_errors("read", path), path.open("rb") as file:
        start = file.read(520)
    reader: Callable[[Path], Container] = _text
    if start.startswith(b"\x93NUMPY"):
        reader = _npy
    elif start.startswith(b"PK"):
        reader = _npz
    elif _HDF5_MAGIC in (start[:8], start[512:]):
        reader = functools.partial(_hdf5, matlab=start.startswith(b"MATLAB"))
    elif start[126:128] in (b"IM", b"MI") and b"\0" in start[:136]:
        reader = _mat
    elif start.startswith(_AUDIO_MAGIC):
        reader = _audio
    elif path.suffix.lower() == ".mat" and b"\0" in start[:4]:
        reader = _mat  # version 4 has no signature
    with _decoding(path):
        container = reader(path)
    if (version := container.scalar(("format_version",))) is not None:
        versions.check_version(path, version, versions.PLANT)
    return container


def _npy_variable(path: Path, name: str, opener: Callable[[], Any]) -> Variables:
    def header(file: IO[bytes]) -> Any:
        if np.lib.format.read_magic(file) == (1, 0):
            return np.lib.format.read_array_header_1_0(file)
        return np.lib.format.read_array_header_2_0(file)

    def read() -> Any:
        if dtype.hasobject:
            raise AncError(
                f"{path}: {name} holds pickled objects, which are never loaded. "
                "Save a numeric array."
            )
        with opener() as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    with opener() as file:
        shape, _, dtype = header(file)
    return {name: (shape, read)} if dtype.kind in "iufcO" else {}


def _npy(path: Path) -> Container:
    return Container(path, _npy_variable(path, path.stem, lambda: path.open("rb")))


def _npz(path: Path) -> Container:
    @contextmanager
    def member(name: str) -> Iterator[IO[bytes]]:
        with zipfile.ZipFile(path) as archive, archive.open(name) as file:
            yield file

    variables: Variables = {}
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            if name.endswith(".npy"):
                variables |= _npy_variable(path, name[:-4], functools.partial(member, name))
    return Container(path, variables)


def _hdf5(path: Path, matlab: bool) -> Container:
    import h5py

    variables: Variables = {}
    rates: list[Any] = []

    def read(name: str) -> Any:
        with h5py.File(path, "r", locking=False) as file:
            # MATLAB stores its axes in reverse.
            return np.transpose(file[name][()]) if matlab else file[name][()]

    def visit(name: str, item: Any) -> None:
        rates.extend(value for key, value in item.attrs.items() if key.lower() in RATE_NAMES)
        if (
            not isinstance(item, h5py.Dataset)
            or item.dtype.kind not in "iufc"
            or name.startswith("#")
        ):
            return
        if item.attrs.get("MATLAB_class") != b"char" and "MATLAB_empty" not in item.attrs:
            shape = item.shape or ()
            variables[name] = (shape[::-1] if matlab else shape, functools.partial(read, name))

    with h5py.File(path, "r", locking=False) as file:
        if "software" in file.attrs and "format_version" in file.attrs:
            versions.check_version(path, file.attrs["format_version"], versions.DIAGNOSTICS)
        visit("", file)
        file.visititems(visit)
    if len({float(np.ravel(rate)[0]) for rate in rates}) > 1:
        raise AncError(f"{path} stores rates that disagree. Save the paths at one rate.")
    return Container(path, variables, rates[0] if rates else None)


def _held(arrays: dict[str, Any]) -> Variables:
    return {
        name: (np.shape(array), functools.partial(np.asarray, array))
        for name, array in arrays.items()
    }


def _mat(path: Path) -> Container:
    from scipy.io import loadmat, whosmat

    def read(name: str) -> Any:
        with warnings.catch_warnings(action="ignore"):
            return loadmat(path, appendmat=False, variable_names=[name])[name]

    def fields(prefix: str, value: Any) -> Iterator[tuple[str, Any]]:
        if value.dtype.names and value.size == 1:
            for name in value.dtype.names:
                yield from fields(f"{prefix}.{name}", np.asarray(value[name].item()))
        elif value.dtype.kind in "iufc":
            yield prefix, value

    variables: Variables = {}
    for name, shape, kind in whosmat(str(path), appendmat=False):
        if kind == "struct" and math.prod(shape) == 1:
            variables |= _held(dict(fields(name, read(name))))
        elif kind in ("double", "single") or "int" in kind:
            variables[name] = (shape, functools.partial(read, name))
    return Container(path, variables)


def _audio(path: Path) -> Container:
    recording, damage = open_audio(str(path)), list[str]()
    most = min(limits.PATH_TAPS, limits.ARRAY_NUMBERS // recording.channels)
    pieces = [np.empty((0, recording.channels))]
    for piece in recording.pieces(damage.append):
        pieces.append(piece)
        if sum(map(len, pieces)) > most:
            raise AncError(
                f"{path} is longer than {most:,} taps, the limit. Is it an impulse response?"
            )
    if damage:
        raise AncError(f"{damage[0]} Export it again.")
    return Container(path, _held({"samples": np.concatenate(pieces).T}), recording.rate)


def _text(path: Path) -> Container:
    table = parse_table(read_text(path, legacy=True), str(path))
    names = [name or str(i) for i, name in enumerate(table.names or [""] * len(table.series), 1)]
    if len(set(names)) < len(names):
        names = [str(i) for i in range(1, len(names) + 1)]
    return Container(path, _held(dict(zip(names, table.series, strict=True))), table.rate, True)
