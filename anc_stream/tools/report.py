"""`report` writes the page of a saved run."""

from __future__ import annotations

import functools
from dataclasses import dataclass, field
from pathlib import Path

from anc_stream.display.rendering import link_from
from anc_stream.display.showing import Shown
from anc_stream.files.outputs import Outputs, sweep
from anc_stream.options.declaring import option, option_group
from anc_stream.options.keywords import Command, File, takes
from anc_stream.repeating import files_of, sound_of
from anc_stream.sinks.diagnostics.reading import read_run
from anc_stream.sinks.page.run_page import write_page
from anc_stream.tools.live.diagnostics import is_live, read_live
from anc_stream.tools.live.page import recording_of, write_live_page
from anc_stream.tools.study.batch.work import INDEX_NAME
from anc_stream.tools.study.corpus import STATE_NAME


@option_group
class ReportOptions(Command):
    run: File = field(kw_only=False)
    output: File | None = option(None, None, "PAGE.html", "The page.", unset="RUN.html")


@dataclass(frozen=True, kw_only=True)
class Report(Shown):
    """This has the page that `report` wrote, as `outputs`, and `warnings` of what it lacks."""

    outputs: list[Path]
    warnings: list[str]

    def __str__(self) -> str:
        return f"Open {self.outputs[0]} in a browser."


def _index_link(run: Path, page: Path) -> str | None:
    """Return the way back to the index, if the run is one of a batch."""
    for folder in run.absolute().parents:
        if (folder / STATE_NAME).is_file() and (index := folder / INDEX_NAME).is_file():
            return link_from(page.parent, index)
    return None


@takes(ReportOptions)
def report(call: ReportOptions) -> Report:
    """Write one self-contained page with a player and plots, by default beside the run.

    Parameters
    ----------
    run
        The ``.h5`` file that `process` or `live` wrote. Its audio must lie beside it.
    force
        Also replace an edited result, or any other file. An input is never replaced.
    """
    file = Path(call.run)
    page = call.path() or file.with_suffix(".html")
    if is_live(file):
        live, history = read_live(file)
        recording = recording_of(file, live)
        sources = [recording] if recording else []
        write = functools.partial(write_live_page, run=live, history=history, recording=recording)
    else:
        run, index = read_run(file), _index_link(file, page)
        sources = files_of(run)
        write = functools.partial(write_page, run=run, sounds=sound_of, index=index)
    sweep(page.parent)
    with Outputs(force=call.force, inputs=[file, *sources]) as outputs:
        missing = write(outputs.claim(page, "page"))
    return Report(outputs=[page], warnings=missing)
