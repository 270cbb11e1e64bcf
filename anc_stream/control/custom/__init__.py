"""Load the code of users' own algorithms. `custom_rule` and `custom_class` run it."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

from anc_stream.control.registry import Algorithm

if TYPE_CHECKING:
    from anc_stream.control.custom.loading import Custom


def load_algorithm(algo: Algorithm | Custom) -> tuple[str, Custom | None]:
    """Return the algorithm's name in the settings, and its code unless it is one of ours."""
    if isinstance(algo, str | os.PathLike) and not os.fspath(algo).lower().endswith(".py"):
        return os.fspath(algo), None
    from anc_stream.control.custom.loading import load_algorithm_file

    return (custom := load_algorithm_file(algo)).algo, custom
