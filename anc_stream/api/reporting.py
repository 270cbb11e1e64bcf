"""`report`: the page of a saved run."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from anc_stream.acoustics.loading import File
from anc_stream.api.showing import Shown
from anc_stream.files.outputs import Outputs, sweep
from anc_stream.reports.page import write_page
from anc_stream.reports.tracks import source_files
from anc_stream.runs.overview import read_overview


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
        The ``.h5`` file that `process` wrote. Its residual must lie beside it.
    force
        Replace a file that anc-stream did not write. An input is never replaced.
    """
    overview = read_overview(Path(run))
    page = Path(run).with_suffix(".html") if output is None else Path(output)
    sweep(page.parent)
    with Outputs(force=force, inputs=[Path(run), *source_files(overview.record)]) as outputs:
        missing = write_page(outputs.claim(page), overview)
    return Report(outputs=[page], warnings=missing)
