"""Write averaged trials, and the signals of the paper's figures, as HDF5."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from anc_stream.files import versions
from anc_stream.files.outputs import Output
from anc_stream.sinks.diagnostics.hdf5 import create_hdf5, store_datasets
from anc_stream.tools.study.trials.curves import Curve


def write_curves(output: Output, title: str, curves: Sequence[Curve], **arrays: Any) -> None:
    with create_hdf5(output, versions.CURVES, "trials") as (file, _):
        file.attrs["title"] = title.encode(errors="replace").decode()
        store_datasets(file, arrays)
        for index, curve in enumerate(curves):
            group = file.create_group(f"curves/{index:03d}")
            store_datasets(
                group, {k: v for k, v in vars(curve).items() if isinstance(v, np.ndarray)}
            )
            group.attrs.update(
                label=curve.label,
                settings=json.dumps(vars(curve.settings)),
                rate=curve.rate,
                trials=len(curve.early_db),
            )
            if curve.algo_digest:
                group.attrs["algo_digest"] = curve.algo_digest
