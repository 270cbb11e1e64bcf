"""Write what a run has learnt to files of its own: the weights, and the secondary estimate."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from anc_stream.acoustics.latency import latency_frames
from anc_stream.dsp.responses import shifted
from anc_stream.files import versions
from anc_stream.files.numpy_files import write_npz, write_paths
from anc_stream.files.outputs import Output
from anc_stream.meters.stage import record_of
from anc_stream.sinks.sink import with_sink
from anc_stream.streams.record import Run
from anc_stream.streams.stream import Block, Stream


def write_learnt(stream: Stream, path: Path, subject: str) -> Stream:
    """Add a sink for the final "weights", or the "estimate" that `online` has learnt."""

    @contextmanager
    def sink(file: Output, stream: Stream) -> Iterator[Callable[[Block], None]]:
        yield lambda block: None
        (_write_weights if subject == "weights" else _write_estimate)(file, record_of(stream))

    return with_sink(stream, sink, path, ("arrays", subject))


def _write_weights(file: Output, run: Run) -> None:
    arrays: dict[str, Any] = {"weights": run.weights, "rate": run.rate}
    if run.settings.equalise:
        arrays["equalise"] = True
    if (topology := run.settings.topology) == "feedforward":
        write_npz(file, **arrays)
    else:
        write_npz(file, versions.WITH_LOOPS, **arrays, topology=topology)


def _write_estimate(file: Output, run: Run) -> None:
    """Take off the run's latency, which is added to an estimate again when it is given."""
    assert run.learnt is not None
    paths = shifted(run.learnt.surest, -latency_frames(run.settings.latency, run.rate))
    paths = paths[..., : max(np.flatnonzero(paths.any(axis=(0, 1))), default=0) + 1]
    write_paths(file, {"secondary_estimate": paths}, run.rate)
