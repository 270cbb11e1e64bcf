"""A worker runs one file of a batch, writes its page and returns its row."""

import contextlib
import shlex
from dataclasses import replace
from pathlib import Path
from typing import Any

from anc_stream.display.rendering import link_from, write_html
from anc_stream.display.showing import as_json
from anc_stream.dsp.levels import loudest
from anc_stream.errors import AncError
from anc_stream.files.marks import provenance_of
from anc_stream.files.names import is_pipe
from anc_stream.files.outputs import Outputs, make_folder
from anc_stream.options.keywords import Progress
from anc_stream.repeating import sound_of
from anc_stream.running import execute
from anc_stream.sinks.diagnostics.reading import read_run
from anc_stream.sinks.page import facts, tracks
from anc_stream.sinks.page.player import make_player
from anc_stream.sources.opening import UnusedRate
from anc_stream.streams.record import Run
from anc_stream.tools.study.corpus import result_name
from anc_stream.tools.study.engine import Case

INDEX_NAME = "index.html"
_AUDIO_BYTES, _AUDIO_SECONDS = 1_000_000, 5
_FIGURES = (
    *("total_db", "settled_db", "settled_a_weighted_db", "full_band_db", "worst_db"),
    *("optimum_db", "rate"),
)


def _write_brief_page(run: Run, index: Path, force: bool) -> None:
    """Write a page with a short excerpt and no plots, so that a batch can afford one each."""
    excerpt = tracks.plan_excerpt(run, 2, _AUDIO_BYTES, _AUDIO_SECONDS)
    player, _, missing = make_player([run], sound_of, excerpt, draws=False)
    command = shlex.join(["anc-stream", "report", str(run.path)])
    with Outputs(force=force) as outputs:
        write_html(
            outputs.claim(run.path.with_suffix(".html"), "page"),
            "sinks/page/report.html",
            **facts.run_values(run) | player,
            warnings=[*run.warnings, *missing],
            plots=[],
            commands={"For the plots and a longer excerpt:": [command]},
            index=link_from(run.path.parent, index),
        )


def remove_page(output: Path) -> None:
    """Delete a run's page that would now mislead, unless the user has edited it."""
    with contextlib.suppress(OSError):
        if (found := provenance_of(page := output.with_suffix(".html"))) and found.is_intact:
            page.unlink()


def _run(case: Case, force: bool) -> Run:
    assert case.output is not None
    if is_pipe(case.job.source):
        raise AncError(f"{case.job.source} is not a regular file.")
    make_folder(case.output.parent)
    try:
        return execute(case.job, case.output, force=force, for_page=True)
    except UnusedRate:  # It was meant for those of the corpus's files that store none.
        return _run(replace(case, job=case.job.with_settings(rate=None)), force)


def run_file(folder: Path, force: bool, case: Case, progress: Progress) -> dict[str, Any]:
    """Return the case's row. One that is done already only has its row and page made again."""
    assert case.output is not None
    run = None
    if case.varied["is_done"]:
        with contextlib.suppress(AncError):
            run = read_run(case.output.with_suffix(".h5"))
    has_page = run is not None and case.output.with_suffix(".html").exists()
    run = run or _run(case, force)
    warnings = list(run.warnings)
    try:
        if not has_page:
            _write_brief_page(run, folder / INDEX_NAME, force)
    except AncError as error:
        warnings.append(f"It has no page. {error}")
    listeners = run.figures.get("worst_listener_db")
    row = {name: run.figures.get(name) for name in _FIGURES} | {
        "a_weighted_db": run.spectra.total_a_weighted_db,
        "anr_db": run.levels.total_anr_db,
        "worst_listener_db": None if listeners is None else loudest(listeners),
        "measures": list(run.measures.values()),
        "seconds": run.seconds,
        "channels": run.microphones,
        "output": result_name(case.varied["input"], case.algo).as_posix(),
        "warnings": " ".join([*warnings, *run.notes]),
    }
    return dict(as_json(row))
