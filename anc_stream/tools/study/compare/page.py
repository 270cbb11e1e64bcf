"""Write the page of a comparison, and play its runs in a notebook."""

from collections.abc import Iterator

from anc_stream.arrays import Array
from anc_stream.display.wording import in_db
from anc_stream.files.outputs import Output
from anc_stream.sinks.audio import read_audio
from anc_stream.sinks.page import facts
from anc_stream.sinks.page.run_page import course_plot, write_runs
from anc_stream.streams.record import Run
from anc_stream.tools.study.compare.plots import sweep_figure
from anc_stream.tools.study.compare.ranking import Ranking


def scratch_audio(run: Run, signal: str) -> Iterator[Array]:
    return read_audio(run.outputs[signal])


def write_comparison(
    output: Output, ranking: Ranking, warnings: list[str], command: str
) -> list[str]:
    """Write the page, and return warnings of what it lacks."""
    best, note, plots = ranking.order[0], ranking.table_note(), []
    shaded = " The shading is one standard error to each side." * (ranking.trials > 1)
    if len(ranking.shown) < len(ranking.order):
        note += " The player and the spectra have only the best runs that had one noise."
    if ranking.trials > 1:
        note += " What is played, and the plots by frequency, are of the first trial."
    if ranking.varied:
        name = ranking.shown_as(next(iter(ranking.varied)))
        plots.append((f"The settled level against {name}", sweep_figure(ranking), shaded))
    lead = best.mean(ranking.kind)
    figures = {
        f"Settled (second half){lead.suffix}": in_db(lead.settled_db),
        f"Best fixed filter, settled{lead.suffix}": in_db(best.best_fixed(lead.kind)),
        f"Worst 100 ms, at any {best.run.noun}": in_db(best.ranked.worst_db),
    }
    values = facts.heading(best.run, lead) | {
        "figures": figures | facts.convergence_figure(best.run.history),
        "tables": {"Every run" if ranking.varied else "Ranking": (ranking.table(), note)},
        "facts": facts.setup_facts(best.run),
        "commands": {"To repeat it:": [command] * bool(command)},
        "warnings": warnings,
        "bands": None,
        "index": None,
    }
    plots.append(course_plot(ranking.curves, shaded))
    return write_runs(output, ranking.shown, scratch_audio, values, plots)
