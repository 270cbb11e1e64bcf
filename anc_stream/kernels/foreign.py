"""Call compiled code by its address: a user's plain function, or another kernel.

An edit of the user's function then costs a second or two, and no kernel is compiled again.
"""

from collections.abc import Callable
from typing import Any, cast

from anc_stream.arrays import Array
from anc_stream.kernels.fingerprint import fingerprint
from anc_stream.kernels.kernel import preparing, runs_as_python
from anc_stream.kernels.memory import Buffer
from anc_stream.kernels.plain import CheckedBuffer

Entry = Callable[[Array], object]

_callable: dict[int, Any] = {}  # by address: compiled code to keep alive, or a plain function
_addresses: dict[str, int] = {}  # by fingerprint


def address_of(entry: Entry) -> int:
    """Compile an entry, and return its address for `call`. It raises numba's errors."""
    if runs_as_python():
        _callable[id(entry)] = entry
        return id(entry)
    digest, is_complete = fingerprint(entry)
    with preparing():
        if digest not in _addresses or not is_complete:
            from anc_stream.kernels.with_numba import compile_entry

            compiled = compile_entry(entry, digest, may_cache=is_complete)
            _addresses[digest], _callable[compiled.address] = compiled.address, compiled
        return _addresses[digest]


def call(address: int, numbers: Buffer) -> int:
    """Hand an entry the `numbers`, of which the first is their count. Returns 1 if it raised."""
    _callable[address](cast(CheckedBuffer, numbers).flat)
    return 0


def call_kernel(code: int, memory: Any, other: int) -> None:
    """Call the kernel at one address, with this memory and with that at the `other`."""
    raise TypeError("Only compiled code can call an address.")
