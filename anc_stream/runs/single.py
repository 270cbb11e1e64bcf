"""One run, from its source to its files."""

from __future__ import annotations

import re
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from anc_stream import interrupts
from anc_stream.analysis.optimum import measure_optimum
from anc_stream.analysis.spectra import measure_spectra
from anc_stream.analysis.verdict import judged
from anc_stream.arrays import Array
from anc_stream.compiled.kernel import Kernel
from anc_stream.files.numpy_files import write_npz
from anc_stream.files.outputs import Outputs
from anc_stream.runs.job import Job, controlled, heard
from anc_stream.sinks.audio import SIGNALS, audio_sink
from anc_stream.sinks.diagnostics import diagnostics_sink
from anc_stream.sinks.result import Result
from anc_stream.sources.spec import parse

Progress = Callable[[float, float | None], None]  # done, and the total if it is known


def input_stem(name: str) -> str:
    spec = parse(name)
    if spec.file is not None:
        return "stdin" if spec.file == "-" else Path(spec.file).stem
    return re.sub(r"\W", "-", spec.noise or f"spib-{spec.spib}")


def output_paths(output: Path, save: Sequence[str]) -> dict[str, Path]:
    paths = {"residual": output}
    paths |= {
        name: output.with_suffix(f".{name}{output.suffix}") for name in SIGNALS if name in save
    }
    paths["diagnostics"] = output.with_suffix(".h5")
    return paths | ({"weights": output.with_suffix(".weights.npz")} if "weights" in save else {})


def execute(
    job: Job, output: Path | None, *, force: bool = False, progress: Progress | None = None
) -> Result:
    """Without an output, the signals are kept in memory."""
    stream, design = heard(job)
    started, preparing = time.perf_counter(), Kernel.seconds_preparing
    stream = controlled(job, stream, design)
    stream = measure_spectra(judged(stream, design, job.plant.secondary_estimate is not None))
    if job.settings.optimum:
        stream = measure_optimum(stream, design)
    kept: dict[str, list[Array]] = {name: [] for name in SIGNALS if output is None}
    planned = {} if output is None else output_paths(output, job.settings.save)
    with interrupts.deferred(), Outputs(force=force, inputs=stream._facts.files) as outputs:
        for name, path in planned.items():
            if name in SIGNALS:
                stream = audio_sink(stream, outputs, path, name, job.settings.encoding)
            elif name == "diagnostics":
                stream = diagnostics_sink(stream, outputs, path)
        weights_file = outputs.claim(planned["weights"]) if "weights" in planned else None
        for block in stream:
            for name, parts in kept.items():
                parts.append(getattr(block, name))
            if progress:
                progress(block.start + len(block), stream.frames)
        if weights_file:
            write_npz(weights_file, weights=block.weights, rate=stream.rate)
        if output is not None and not stream._facts.attributes.get("complete", True):
            outputs.mark_partial(output.stem)
    paths, arrays = [file.path for file in outputs.claimed], stream._facts.arrays
    signals = {name: np.concatenate(parts) for name, parts in kept.items()}
    return Result(
        rate=stream.rate,
        frames=block.start + len(block),
        anr_db=arrays["summary/anr_db"],
        overall_db=arrays["summary/overall_db"],
        total_db=float(arrays["summary/total_db"]),
        a_weighted_db=arrays["summary/a_weighted_db"],
        octave_db=dict(
            zip(arrays["summary/octave_hz"].tolist(), arrays["summary/octave_db"], strict=True)
        ),
        optimum_db=float(arrays["optimum/total_db"]) if job.settings.optimum else None,
        weights=block.weights,
        plant=job.plant,
        settings=dict(stream._facts.settings),
        outputs=paths,
        warnings=stream.warnings,
        _seconds=max(time.perf_counter() - started - Kernel.seconds_preparing + preparing, 1e-6),
        _arrays=dict(arrays),
        _signals=signals
        or {name: path.absolute() for name, path in zip(planned, paths, strict=True)},
    )
