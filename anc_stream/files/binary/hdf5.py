"""Read HDF5 files, among them MATLAB's version 7.3 and Octave's -hdf5."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from anc_stream.files import nesting, versions
from anc_stream.files.binary import sofa
from anc_stream.files.binary.ita import with_ita_audio
from anc_stream.files.hdf5_access import open_hdf5
from anc_stream.files.migrations import migrated
from anc_stream.files.rates import states_rate
from anc_stream.files.variables import (
    COMPLEX,
    Numbers,
    Variable,
    as_variable,
    longest_axis,
    piece_frames,
    refused,
)

_PLAIN_CLASS = re.compile(r"|double|single|u?int\d+|struct|cell")
_DEEPEST = 32
_LONGEST_CHUNK = 1 << 23  # numbers


def read(path: Path) -> dict[str, Variable]:
    with path.open("rb") as start, open_hdf5(path) as file:
        variables = _rate_attributes("", file)
        if start.read(6) == b"MATLAB":
            for name, item in file.items():
                if not name.startswith("#"):
                    variables |= nesting.flatten(name, _matlab_value(path, item, 0))
                    variables |= _rate_attributes(f"{name}/", item)
            return with_ita_audio(variables)
        version = file.attrs.get("format_version") if "software" in file.attrs else None
        if version is not None:
            versions.check_version(path, version, versions.DIAGNOSTICS)
        variables |= _plain_variables(path, file)
        if "Data.IR" in file or "SOFAConventions" in file.attrs:
            return sofa.measurements(path, file, variables)
        return variables if version is None else migrated(variables, version)


def _plain_variables(path: Path, file: Any) -> dict[str, Variable]:
    """List the datasets under all of their names, which may be soft links or more hard ones."""
    variables: dict[str, Variable] = {}
    names: dict[Any, str] = {}  # that each dataset or group was visited by

    def visit(name: str, item: Any) -> None:
        names[item] = name
        if isinstance(item, h5py.Dataset):
            is_octave = name.endswith("/value") and "OCTAVE_NEW_FORMAT" in item.parent.attrs
            variable = _dataset(path, item, is_reversed=is_octave)
            if is_octave:
                name = "/".join(part for part in name.split("/") if part != "value")
                if b"string" in (kind := item.parent["type"][()]) or b"bool" in kind:
                    variable = nesting.TEXT if b"string" in kind else nesting.LOGICAL
            variables[name] = variable
        variables.update(_rate_attributes(f"{name}/", item))

    def follow(name: str, link: Any) -> None:
        if isinstance(link, h5py.ExternalLink):
            reason = f"is a link to another file. Name that: {link.filename}:{link.path}"
            variables[name] = refused(reason)
        elif (item := file.get(name)) is None:
            variables[name] = refused(f"is a link to {link.path}, which is not there.")
        elif (target := names.get(item, name)) != name:
            for key, variable in known.items():
                if key == target or key.startswith(f"{target}/"):
                    variables[name + key.removeprefix(target)] = replace(variable, is_alias=True)

    file.visititems(visit)
    for _ in range(2):  # a linked group may hold links too
        known = dict(variables)
        file.visititems_links(follow)
    return variables


def _rate_attributes(prefix: str, item: Any) -> dict[str, Variable]:
    found = {}
    for key in filter(states_rate, item.attrs):
        try:
            found[prefix + key] = as_variable(np.asarray(item.attrs[key], float), is_alias=True)
        except (ValueError, TypeError):
            continue  # words, such as "unknown"
    return found


def _dataset(path: Path, item: Any, *, is_reversed: bool) -> Variable:
    name, stored_shape = item.name, item.shape or ()
    shape = stored_shape[::-1] if is_reversed else stored_shape
    is_complex = item.dtype.kind == "c" or item.dtype.names == ("real", "imag")
    if not is_complex and (item.dtype.kind not in "iuf" or item.shape is None):
        return refused("holds no plain numbers.")

    def read() -> Numbers:
        with open_hdf5(path) as file:
            stored = np.asarray(file[name][()])
        numbers = stored["real"] + 1j * stored["imag"] if stored.dtype.names else stored
        return numbers.T if is_reversed else numbers

    def stream(columns: Sequence[int]) -> Iterator[Numbers]:
        axis = longest_axis(shape)
        axis = len(shape) - 1 - axis if is_reversed else axis
        with open_hdf5(path) as file:
            dataset = file[name]
            frames = dataset.shape[axis]
            width = dataset.size // frames
            size = piece_frames(width)
            if dataset.chunks:  # so that none is decompressed many times over
                size = max(size, min(dataset.chunks[axis], _LONGEST_CHUNK // width))
            for start in range(0, frames, size):
                piece = dataset[(slice(None),) * axis + (slice(start, start + size),)]
                yield np.moveaxis(piece, axis, 0).reshape(-1, width)[:, columns]

    return Variable(shape, read, stream, refusal=COMPLEX if is_complex else None)


def _matlab_value(path: Path, item: Any, depth: int) -> nesting.Value:
    kind = item.attrs.get("MATLAB_class", b"")
    kind = kind.decode() if isinstance(kind, bytes) else str(kind)
    if depth > _DEEPEST:
        raise ValueError("its cells nest without end")
    if "MATLAB_empty" in item.attrs:
        return as_variable(np.empty(0))
    if "MATLAB_sparse" in item.attrs:
        return nesting.SPARSE
    if kind == "logical":
        return nesting.LOGICAL
    if kind == "char":
        codes = _dataset(path, item, is_reversed=True)
        return replace(nesting.TEXT, read=lambda: codes.read().astype("u4").view("U1"))
    if "MATLAB_object_decode" in item.attrs or not _PLAIN_CLASS.fullmatch(kind):
        return nesting.object_variable(kind)
    if isinstance(item, h5py.Group):
        fields = {name: _matlab_value(path, field, depth + 1) for name, field in item.items()}
        # The fields of an array of structs are like cell arrays, but have no class.
        first = next(iter(item.values()), None)
        is_array = isinstance(first, h5py.Dataset) and "MATLAB_class" not in first.attrs
        return nesting.struct_array(first.shape[::-1], fields) if first and is_array else fields
    if h5py.check_ref_dtype(item.dtype):
        cells = [_matlab_value(path, item.file[ref], depth + 1) for ref in np.ravel(item[()])]
        return nesting.CellArray(item.shape[::-1], cells)
    return _dataset(path, item, is_reversed=True)
