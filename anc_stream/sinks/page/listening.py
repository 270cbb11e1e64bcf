"""The part of a run's page that needs no plots: its figures, its player and its tables."""

from __future__ import annotations

import math
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from anc_stream.acoustics.faults import Fault
from anc_stream.dsp.levels import describe_change, loudest
from anc_stream.dsp.weighting_names import describe_weighting
from anc_stream.errors import counted
from anc_stream.files.outputs import Outputs
from anc_stream.jobs.chain import prepare_run
from anc_stream.jobs.job import Job
from anc_stream.jobs.overview import Course, course_of
from anc_stream.meters.results import ListenerLevels
from anc_stream.sinks import levels, summary
from anc_stream.sinks.finished import FinishedRun
from anc_stream.sinks.levels import level_text
from anc_stream.sinks.page import tracks
from anc_stream.sinks.page.rendering import data_uri, write_html
from anc_stream.sinks.tables import transposed
from anc_stream.sources.opening import open_source

EARLIER_BANDS = (
    "An earlier release measured these, and may be wrong where the noise is 50 dB or more "
    "under its total. `anc-stream run` measures them again."
)
_BRIEF_AUDIO_BYTES = 1_000_000
_BRIEF_SECONDS = 5
_EVENTS = {
    "reset": "It sped up again {times}, since the noise or the paths had changed.",
    "guard": "It turned its output down whenever that made the noise louder.",
    "probe": "It fell silent for a moment {times}, to check that it was helping.",
    "backoff": "It paused {times}, since it made the noise louder.",
    "clip": "The loudspeaker clipped in {samples}.",
    "howl": "It turned down a howl {times}.",
    "relearning": "It fell silent {times} to learn the secondary path again.",
}


def in_db(level_db: float | None) -> str | None:
    return None if level_db is None or math.isnan(level_db) else f"{level_text(level_db)} dB"


def convergence_figure(run: Course) -> dict[str, str | None]:
    if run.history.is_falling:
        return {"Convergence": "not settled: still falling"}
    seconds = run.history.convergence
    return {"Within 3 dB of settled after": None if seconds is None else f"{seconds:.2f} s"}


def describe_events(counts: Mapping[str, int]) -> str:
    sentences = [
        _EVENTS[name].format(times=counted(count, "time"), samples=counted(count, "sample"))
        for name, count in counts.items()
        if count
    ]
    return " ".join(sentences) or "None had to step in."


def setup_facts(run: Course) -> dict[str, str | None]:
    saved, settings = run.record, run.settings
    channels = counted(run.microphones, "channel")
    plant = [
        f"{summary.plant_name(settings)}: {saved.plant}",
        summary.describe_feedback(settings, saved.plant),
        summary.describe_changes(settings, [change.seconds for change in saved.changes]),
    ]
    return {
        "Signal": f"{saved.frames / saved.rate:.2f} s at {saved.rate} Hz, {channels}",
        "Plant": "; ".join(filter(None, plant)),
        "Fault": str(Fault.of(vars(settings)) or ""),
        "Filter": summary.describe_filters(settings, saved.tune),
    }


def _controller_facts(run: Course) -> dict[str, str | None]:
    saved, settings = run.record, run.settings
    has_safeguards = not (settings.textbook or settings.is_custom)
    return {
        "Controller": summary.describe_algorithm(settings),
        "Step sizes": summary.describe_steps(settings.steps or ()),
        "Loudspeaker": levels.describe_drive(run.levels),
        "Safeguards": describe_events(saved.findings.events.by_name()) if has_safeguards else None,
    }


def _headline(run: Course) -> dict[str, Any]:
    """The level that was minimised leads, over the whole run, unless its rate flatters it."""
    findings, weighting = run.record.findings, run.settings.weighting
    if findings.listeners:
        return _listeners_headline(run, findings.listeners)
    lead, meaning = run.levels.total_db, "Over the whole run, against control off."
    kind = f", {describe_weighting(weighting)}" if weighting else ""
    figures: dict[str, str | None] = {}
    if findings.is_flattered_by_rate and findings.full_band:
        figures["Whole run"] = in_db(lead)
        lead, meaning = findings.full_band.settled_db, "Over the full band, once settled."
    elif weighting and findings.weighted_db is not None:
        figures["Whole run, unweighted"] = in_db(lead)
        lead, meaning = findings.weighted_db, f"Over the whole run{kind}, against control off."
    figures[f"Best fixed filter, whole run{kind}"] = in_db(findings.optimum_db)
    figures["Settled, unweighted" if weighting else "Settled (second half)"] = in_db(
        run.levels.total_settled_db
    )
    figures[f"Settled{kind}"] = in_db(findings.settled_weighted_db)
    if findings.settled:
        figures["Settled, A-weighted"] = in_db(findings.settled_a_weighted_db)
    else:
        figures["Whole run, A-weighted"] = in_db(run.spectra.total_a_weighted_db)
    if (seconds := run.levels.total_worst_seconds) is not None:
        figures[f"Worst 100 ms, at {seconds:.2f} s"] = in_db(run.levels.total_worst_db)
    return {
        "headline": f"{levels.capitalised(describe_change(lead))} with {run.label}",
        "notes": [
            meaning,
            levels.full_band_note(findings, run.record.rate),
            levels.audible_note(run.levels),
            levels.silence_note(run.levels, run.record.frames / run.record.rate),
            summary.idealised_note(run.settings, run.record.plant),
        ],
        "figures": figures | convergence_figure(run),
    }


def _listeners_headline(run: Course, listeners: ListenerLevels) -> dict[str, Any]:
    """Where a plant has them, they are what it is for."""
    change = levels.capitalised(describe_change(listeners.total_db))
    return {
        "headline": f"{change} at the listeners, with {run.label}",
        "notes": [
            "Over the whole run, unweighted, against control off. "
            "The plots by time and by frequency are of the microphones.",
            levels.silence_note(run.levels, run.record.frames / run.record.rate),
        ],
        "figures": {
            "Listeners, settled": in_db(listeners.total_settled_db),
            "Listeners, worst 100 ms": in_db(loudest(listeners.worst_db)),
            "Microphones, whole run": in_db(run.levels.total_db),
            "Microphones, settled": in_db(run.levels.total_settled_db),
        },
    }


def _tables(run: Course) -> dict[str, Any]:
    findings, full_scale = run.record.findings, run.record.full_scale
    has_thirds = findings.bands is not None and len(findings.bands.overall.third_octave_hz)
    return {
        "microphones": levels.microphone_table(findings, run.noun) if run.microphones > 1 else None,
        "listeners": levels.listener_table(findings.listeners) if findings.listeners else None,
        "orders": levels.order_table(findings.orders, full_scale) if findings.orders else None,
        "sound": levels.sound_table(findings.settled, full_scale) if findings.settled else None,
        "bands_note": None if findings.bands else EARLIER_BANDS,
        "bands": {
            name: [
                transposed(each) for each in levels.band_tables(findings, full_scale, thirds=thirds)
            ]
            for name, thirds in [("Octave bands", False), ("Third-octave bands", True)]
            if has_thirds or not thirds
        },
    }


def run_values(run: Course) -> dict[str, Any]:
    """For the template, of a page of one run."""
    facts = setup_facts(run) | _controller_facts(run)
    return _headline(run) | _tables(run) | {"facts": facts, "comparison": None}


def player_values(
    made: Sequence[tracks.Track],
    excerpt: tracks.Excerpt,
    run: Course,
    at_listeners: Sequence[tracks.Track] = (),
) -> dict[str, Any]:
    """Likewise, of the player. Each place to listen at has every track."""
    saved, gain, places = run.record, tracks.common_gain([*made, *at_listeners]), {}
    kinds = [(run.noun, made, excerpt.groups)]
    if at_listeners and len(at_listeners) == len(made):
        count = at_listeners[0].excerpt.shape[1]
        groups = [[0, 1]] * (count == 2) + [[index] for index in range(count)]
        kinds.insert(0, ("listener", at_listeners, groups))
    for noun, own, groups in kinds:
        both = f"both {noun}s, in stereo" if len(kinds) > 1 else "both, in stereo"
        for group in groups:
            places[f"{noun} {group[0] + 1}" if len(group) == 1 else both] = [
                data_uri("audio/wav", tracks.as_wav(track.excerpt[:, group] * gain, excerpt.rate))
                for track in own
            ]
    played = excerpt.start / saved.rate, (excerpt.start + excerpt.frames) / saved.rate
    return {
        "title": summary.input_title(run.settings.input),
        "noun": run.noun,
        "tracks": [track.label for track in made],
        "places": places,
        "has_every_place": excerpt.channels == run.microphones,
        "excerpt": played if excerpt.frames < saved.frames else None,
        "gain_db": 20 * math.log10(gain),
    }


def write_brief_page(finished: FinishedRun, job: Job, force: bool) -> None:
    """Beside the run. It has a short excerpt and no plots, so that a batch can afford one each."""
    run, diagnostics = course_of(finished), finished.outputs["diagnostics"]
    job = replace(job, settings=replace(job.settings, taps=run.settings.taps))
    sources = {
        tracks.CONTROL_OFF: (block.disturbance for block in prepare_run(job)[0]),
        run.label: (block.reference for block in open_source(finished.outputs["residual"])),
    }
    excerpt = tracks.plan_excerpt(finished, len(sources), _BRIEF_AUDIO_BYTES, _BRIEF_SECONDS)
    made, missing = tracks.make_tracks(sources, finished, excerpt, draws=False)
    command = shlex.join(["anc-stream", "report", diagnostics.name])
    with Outputs(force=force, inputs=()) as outputs:
        write_html(
            outputs.claim(diagnostics.with_suffix(".html"), "page"),
            "report.html",
            **run_values(run),
            **player_values(made, excerpt, run),
            warnings=[*finished.warnings, *missing],
            plots=[],
            commands={"For the plots and a longer excerpt:": [command]},
        )
