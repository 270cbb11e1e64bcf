"""Open an HDF5 file to read, whoever else has it open."""

import contextlib
from pathlib import Path
from typing import Any

SIGNATURE = b"\x89HDF\r\n\x1a\n"


def open_hdf5(path: Path) -> Any:
    """Open the file with no lock, which network file systems may lack and others may hold.

    If this process has the file open already, as a notebook may, HDF5 insists on the same options.
    """
    import h5py

    try:
        return h5py.File(path, "r", locking=False)
    except OSError:
        for locking, swmr in ((None, False), (True, False), ("best-effort", False), (None, True)):
            with contextlib.suppress(OSError):
                return h5py.File(path, "r", locking=locking, swmr=swmr)
        raise
