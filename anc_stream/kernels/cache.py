"""Keep machine code on disk, under names that cannot go stale. No trouble with it breaks a run."""

import contextlib
import functools
import inspect
import os
import uuid
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import xxhash

from anc_stream.kernels.machine_code import compiler

_PACKAGE = Path(__file__).parent.parent
_CHECKSUM_BYTES = 16


@functools.cache
def _source_digest(file: str) -> str:
    return xxhash.xxh3_64_hexdigest(Path(file).read_bytes()) if Path(file).is_file() else file


@functools.cache
def _package_digests() -> list[str]:
    """Digest every module, since a kernel may inline a piece or a constant from any."""
    return sorted(_source_digest(str(file)) for file in _PACKAGE.rglob("*.py"))


def identity(functions: Iterable[Callable[..., Any]], facts: Iterable[object]) -> str:
    """Return a digest of all that the machine code of the first function depends on.

    The others stand for any files outside the package that its pieces come from.
    """
    own = [(f.__qualname__, _source_digest(inspect.getfile(f))) for f in functions]
    return xxhash.xxh3_64_hexdigest(repr((_package_digests(), own, compiler(), *facts)).encode())


def _folders() -> Iterator[Path]:
    """Yield the folders in the order of preference, which is also numba's."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / "anc-stream"
        return
    yield _PACKAGE / "kernels" / "__pycache__"
    import platformdirs

    yield platformdirs.user_cache_path("anc-stream") / "kernels"


def find_code(name: str) -> bytes | None:
    """Return machine code only if it is whole, since damage would crash every later run."""
    for folder in _folders():
        with contextlib.suppress(OSError):
            entry = (folder / name).read_bytes()
            checksum, code = entry[:_CHECKSUM_BYTES], entry[_CHECKSUM_BYTES:]
            if checksum == xxhash.xxh3_128_digest(code):
                return code
    return None


def keep_code(name: str, code: bytes) -> None:
    """Write machine code to the first folder that takes it. No process ever sees half of it."""
    for folder in _folders():
        draft = folder / f"{name}.{uuid.uuid4().hex}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(xxhash.xxh3_128_digest(code) + code)
            draft.replace(folder / name)
            return
        except OSError:
            with contextlib.suppress(OSError):
                draft.unlink()
