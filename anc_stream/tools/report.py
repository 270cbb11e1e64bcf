"""`report`: the page of a saved run."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from pathlib import Path

from anc_stream.acoustics.loading import File
from anc_stream.files.outputs import Outputs, sweep
from anc_stream.jobs.overview import read_overview
from anc_stream.sinks.page.run_page import write_page
from anc_stream.sinks.page.tracks import source_files
from anc_stream.sinks.showing import Shown
from anc_stream.tools.live.diagnostics import is_live, read_live
from anc_stream.tools.live.page import recording_of, write_live_page


@dataclass(frozen=True, kw_only=True)
class Report(Shown):
    """The page that `report` wrote, as `outputs`, and `warnings` of what it lacks."""

    outputs: list[Path]
    warnings: list[str]

    def __str__(self) -> str:
        return f"Open {self.outputs[0]} in a browser."


def report(run: File, *, output: File | None = None, force: bool = False) -> Report:
    """Write one self-contained page with a player and plots, by default beside the run.

    Parameters
    ----------
    run
        The ``.h5`` file that `process` or `live` wrote. Its audio must lie beside it.
    force
        Also replace an edited result, or any other file. An input is never replaced.
    """
    file = Path(run)
    if is_live(file):
        live, history = read_live(file)
        recording = recording_of(file, live)
        sources = [recording] if recording else []
        write = functools.partial(write_live_page, run=live, history=history, recording=recording)
    else:
        overview = read_overview(file)
        sources, write = source_files(overview.record), functools.partial(write_page, run=overview)
    page = file.with_suffix(".html") if output is None else Path(output)
    sweep(page.parent)
    with Outputs(force=force, inputs=[file, *sources]) as outputs:
        missing = write(outputs.claim(page, "page"))
    return Report(outputs=[page], warnings=missing)
