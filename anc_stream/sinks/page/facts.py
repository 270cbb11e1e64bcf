"""Gather what a run's page says in words and tables."""

from collections.abc import Mapping
from typing import Any

from anc_stream.acoustics.faults import Fault
from anc_stream.display.tables import transposed
from anc_stream.display.wording import capitalised, in_db
from anc_stream.dsp.levels import describe_change
from anc_stream.errors import counted
from anc_stream.meters.history import History
from anc_stream.sinks import setup, tables
from anc_stream.streams.record import AT_LISTENERS, AUDIBLE, FULL_BAND, PLAIN, Measure, Run

EARLIER_BANDS = (
    "An earlier release measured these, and may be wrong where the noise is 50 dB or more "
    "under its total. `anc-stream run` measures them again."
)
# The plain level is told from the one that leads by these words.
_AS_AGAINST = {
    PLAIN: "",
    AUDIBLE: ", with infrasound",
    FULL_BAND: ", in the run's band",
    AT_LISTENERS: ", at the microphones",
}
_EVENTS = {
    "reset": "It sped up again {times}, since the noise or the paths had changed.",
    "guard": "It turned its output down whenever that made the noise louder.",
    "probe": "It fell silent for a moment {times}, to check that it was helping.",
    "backoff": "It paused {times}, since it made the noise louder.",
    "clip": "The loudspeaker clipped in {samples}.",
    "howl": "It turned down a howl {times}.",
    "relearning": "It fell silent {times} to learn the secondary path again.",
}


def describe_events(counts: Mapping[str, int]) -> str:
    sentences = [
        _EVENTS[name].format(times=counted(count, "time"), samples=counted(count, "sample"))
        for name, count in counts.items()
        if count
    ]
    return " ".join(sentences) or "None had to step in."


def convergence_figure(history: History) -> dict[str, str | None]:
    if history.is_falling:
        return {"Convergence": "not settled: still falling"}
    seconds = history.convergence
    return {"Within 3 dB of settled after": None if seconds is None else f"{seconds:.2f} s"}


def setup_facts(run: Run) -> dict[str, str | None]:
    plant = [
        f"{setup.plant_name(run.settings, run.plant)}: {run.plant}",
        setup.describe_feedback(run.settings, run.plant),
        setup.describe_changes(run.settings, [change.seconds for change in run.changes]),
    ]
    return {
        "Signal": f"{run.seconds:.2f} s at {run.rate} Hz, {counted(run.microphones, 'channel')}",
        "Plant": "; ".join(filter(None, plant)),
        "Fault": str(Fault.of(run.settings) or ""),
        "Filter": setup.describe_filters(run.settings, run.tune),
    }


def _controller_facts(run: Run) -> dict[str, str | None]:
    has_safeguards = not (run.settings.textbook or run.settings.is_custom)
    return {
        "Controller": setup.describe_algorithm(run.settings),
        "Step sizes": setup.describe_steps(run.settings.steps or ()),
        "Loudspeaker": tables.describe_drive(run.levels),
        "Safeguards": describe_events(run.figures["events"]) if has_safeguards else None,
        "Your own stages": ", ".join(run.own_stages),
    }


def heading(run: Run, lead: Measure) -> dict[str, Any]:
    """Return the values for the top of a page that leads with this level."""
    where, meaning = "", f"Over the whole run{lead.suffix}, against control off."
    if lead.kind == AT_LISTENERS:
        where = f" {AT_LISTENERS},"
        meaning += " The plots by time and by frequency are of the microphones."
    elif lead.kind == FULL_BAND:
        meaning = "Over the full band, once settled."
    return {
        "title": setup.input_title(run.settings.input),
        "headline": f"{capitalised(describe_change(lead.overall_db))}{where} with {run.label}",
        "notes": [meaning, setup.idealised_note(run.settings, run.plant)],
    }


def _figures(run: Run) -> dict[str, str | None]:
    """Return the leading level once settled, and then the others that a reader expects."""
    lead, plain, levels = run.lead, run.measures[PLAIN], run.levels
    other = _AS_AGAINST.get(lead.kind, ", unweighted")
    place = other * (lead.kind == AT_LISTENERS)
    figures = {f"Settled (second half){lead.suffix}": in_db(lead.settled_db)}
    if other:
        figures |= {f"Whole run{other}": in_db(plain.overall_db)}
        figures |= {f"Settled{other}": in_db(plain.settled_db)}
    heard = run.measures.get(AUDIBLE)  # A table ranks by it if any other run calls for that.
    if heard and lead.kind == PLAIN and in_db(heard.overall_db) != in_db(plain.overall_db):
        figures[f"Whole run{heard.suffix}"] = in_db(heard.overall_db)
    if run.bands and run.bands.settled:
        figures[f"Settled, A-weighted{place}"] = in_db(run.figures["settled_a_weighted_db"])
    else:
        figures[f"Whole run, A-weighted{place}"] = in_db(run.spectra.total_a_weighted_db)
    weighted = [each.suffix for each in run.measures.values() if each.kind not in _AS_AGAINST]
    best = in_db(run.figures.get("optimum_db"))
    figures[f"Best fixed filter, whole run{''.join(weighted) or other}"] = best
    if (seconds := levels.total_worst_seconds) is not None:
        figures[f"Worst 100 ms{place}, at {seconds:.2f} s"] = in_db(levels.total_worst_db)
    return figures | convergence_figure(run.history)


def run_values(run: Run) -> dict[str, Any]:
    """Return the template's values for a page of one run, but for its player and its plots."""
    values, bands = heading(run, run.lead), run.bands
    values["notes"] += run.notes
    own = {k: v for reading in run.readings.values() for k, v in reading.tables(run).items()}
    own |= {f"Each {run.noun}": tables.microphone_table(run)} if run.microphones > 1 else {}
    settled = bands and bands.settled
    return values | {
        "figures": _figures(run),
        "facts": setup_facts(run) | _controller_facts(run),
        "tables": {title: (table, "") for title, table in own.items()},
        "sound": settled and tables.sound_table(settled, run.settings.full_scale),
        "bands_note": None if bands else EARLIER_BANDS,
        "bands": {
            name: list(map(transposed, tables.band_tables(run, thirds=thirds)))
            for name, thirds in [("Octave bands", False), ("Third-octave bands", True)]
            if not thirds or (bands and len(bands.overall.third_octave_hz))
        },
    }
