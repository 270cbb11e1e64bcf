"""Give a run's outcome in words, as the command prints it."""

import math
import textwrap

from anc_stream.display.tables import Table, folded_text, table_text
from anc_stream.display.wording import capitalised
from anc_stream.dsp.levels import describe_change
from anc_stream.errors import counted
from anc_stream.sinks.setup import setup_lines
from anc_stream.sinks.tables import band_tables, describe_drive, microphone_table, sound_table
from anc_stream.streams.record import PLAIN, Run

_LISTED_CHANNELS = 16
_ROLES = {
    "residual": "listen: control on",
    "reference": "the reference",
    "disturbance": "listen: control off",
    "antinoise": "the loudspeaker signal",
    "listener_residual": "listen: at the listeners, control on",
    "listener_disturbance": "listen: at the listeners, control off",
    "diagnostics": "diagnostics",
    "weights": "the final weights",
    "estimate": "for --secondary-estimate",
    "page": "open in a browser",
}


def _headline_lines(run: Run) -> list[str]:
    silence = textwrap.wrap(" ".join(run.levels.silence_notes(run)), 100)
    if math.isnan(run.levels.total_db):
        return silence
    overall, settled = map(describe_change, run.measures[PLAIN][1:3])
    overall += " overall"
    if (best := run.figures.get("optimum_db")) is not None and not run.settings.weighting:
        overall += f"; the best fixed filter makes it {describe_change(best)}"
    if run.history.is_falling:
        settled += " in the second half, but it has not settled: the level is still falling"
    else:
        settled += " once settled, in the second half"
    leads = [line for each in reversed(run.readings.values()) for line in each.lead_lines(run)]
    return [*leads, capitalised(overall), capitalised(settled), *silence]


def _first_rows(rows: Table) -> str:
    """Return the first rows of a long table, and its last."""
    if (hidden := len(rows) - 2 - _LISTED_CHANNELS) <= 0:
        return table_text(rows)
    listed = [*rows[: _LISTED_CHANNELS + 1], rows[-1]]
    return f"{table_text(listed)}\n  (--json lists the other {hidden})"


def _tables(run: Run) -> list[str]:
    tables = [table for each in run.readings.values() for table in each.tables(run).values()]
    texts = list(map(_first_rows, [*tables, microphone_table(run)]))
    if run.bands and run.bands.settled:
        texts.append(table_text(sound_table(run.bands.settled, run.settings.full_scale)))
    if len(run.spectra.octave_hz):
        first, *others = band_tables(run)
        texts.append(folded_text(first + [row for table in others for row in table[1:]]))
    return texts


def _learning_lines(run: Run) -> list[str]:
    if (learning := run.figures.get("online")) is None:
        return []
    lines = [
        f"The learnt secondary path is {learning['error']:.1%} off the true one, "
        f"and the controller reckons on {learning['uncertainty']:.1%}."
    ]
    assert run.learnt is not None
    if 0 < run.learnt.first_played < run.frames:
        lines.append(f"Control came on at {run.learnt.first_played / run.rate:.1f} s.")
    if count := int(run.events.of("relearning").max()):
        lines.append(f"It fell silent {counted(count, 'time')} to learn the path again.")
    return lines


def _loudspeaker_lines(run: Run) -> list[str]:
    lines = [f"Loudspeaker signal: {describe_drive(run.levels)}."]
    lines += textwrap.wrap(" ".join(run.spectra.notes(run)), 100)
    if (limit := run.settings.limit) is not None:
        clips = run.events.of("clip")
        share = 100 * clips.mean() / (run.frames * run.plant.loudspeakers)
        clipped = counted(int(clips.sum()), "sample")
        lines.append(f"The limit of {limit:g} clipped {clipped} ({share:.2g}%).")
    return lines


def _output_lines(run: Run) -> list[str]:
    speed = run.figures["speed"]
    pace = f"{speed:,.0f}" if speed >= 10 else f"{speed:.2g}"
    lines = [f"Processed {run.seconds:.2f} s in {run.work_seconds:.2f} s, {pace}× real time."]
    width = max((len(str(path)) for path in run.outputs.values()), default=0)
    lines += [f"  {path!s:{width}}  {_ROLES[name]}" for name, path in run.outputs.items()]
    if run.outputs and not {"disturbance", "page"} & run.outputs.keys():
        lines.append("To hear it against control off, add --report or --save disturbance.")
    return lines


def summary_text(run: Run) -> str:
    opening = map("\n".join, (setup_lines(run), _headline_lines(run)))
    closing = map("\n".join, (_learning_lines(run), _loudspeaker_lines(run), _output_lines(run)))
    return "\n\n".join(filter(None, [*opening, *_tables(run), *closing]))
