"""Write saved weights and identified paths as .npz."""

import io
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np

from anc_stream.arrays import Array
from anc_stream.files import versions
from anc_stream.files.outputs import Output
from anc_stream.files.seals import BLANK_SEAL
from anc_stream.version import SOFTWARE


def write_npz(output: Output, version: int = versions.FIRST, /, **arrays: Any) -> None:
    archive = io.BytesIO()
    np.savez(archive, software=np.bytes_(SOFTWARE), format_version=version, **arrays)
    with zipfile.ZipFile(archive, "a") as written:
        written.comment = BLANK_SEAL.encode()
    output.write(archive.getvalue())


def write_paths(output: Output, paths: Mapping[str, Array], rate: int) -> None:
    """Write each path under its role's name. A single path is saved as a plain vector."""
    plain = {role: p[0, 0] if p.shape[:2] == (1, 1) else p for role, p in paths.items()}
    version = versions.WITH_MEASURED_SIGNS if "feedback_path" in paths else versions.FIRST
    write_npz(output, version, **plain, rate=rate)
