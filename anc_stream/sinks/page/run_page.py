"""Self-contained HTML pages with plots: the report of one run, or of several."""

from __future__ import annotations

import shlex
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from anc_stream.control.registry import GIVEN_TUNE, is_code
from anc_stream.control.settings import is_whitened, parameters
from anc_stream.dsp.levels import describe_change
from anc_stream.errors import AncError
from anc_stream.files.outputs import Output
from anc_stream.jobs.overview import Overview
from anc_stream.jobs.settings import Settings
from anc_stream.meters.amplification import describe_amplification
from anc_stream.meters.quiet_zone import map_quiet_zone
from anc_stream.options.declaring import declared_options
from anc_stream.sinks.levels import capitalised
from anc_stream.sinks.page import listening, orders, plots, room, tracks
from anc_stream.sinks.page.listening import in_db
from anc_stream.sinks.page.rendering import write_html
from anc_stream.sinks.page.style import figure_uri
from anc_stream.sinks.summary import idealised_note
from anc_stream.streams.plant import room_of
from anc_stream.tools.study.compare.plots import sweep_figure
from anc_stream.tools.study.compare.ranking import Contest


class _Plot(NamedTuple):
    title: str
    image: str
    note: str


def _plot(title: str, figure: Figure, note: str = "") -> _Plot:
    return _Plot(title, figure_uri(figure), note)


def command_line(settings: Settings) -> str:
    """The `process` command for these settings."""
    words = ["anc-stream", "process", settings.input or "INPUT", "--algo", settings.algo]
    if settings.tune:
        del words[-2:]
    defaults = vars(Settings()) | {"robust_weight": "mcc"}
    defaults["whiten"] = is_whitened(replace(settings, whiten=None))
    for name, value in vars(settings).items():
        flag = f"--{name.replace('_', '-')}"
        if name in ("input", "algo", "params") or value in (None, defaults[name]):
            continue
        if isinstance(value, bool):
            words.append(flag if value else flag.replace("--", "--no-"))
        elif declared_options(Settings)[name].repeatable:
            words += [word for item in value for word in (flag, item)]
        elif isinstance(value, tuple):
            words += [flag, ",".join(map(str, value))]
        else:
            words += [flag, str(value)]
    usual = parameters(replace(settings, params={}))
    for name, value in settings.params.items():
        if value != usual.get(name):
            words += ["--param", f"{name}={value!r}"]
    return shlex.join(words)


def _repeats(run: Overview) -> list[str]:
    """The commands that repeat it."""
    settings, again = run.settings, ["anc-stream", "run", run.record.path.name]
    if settings.algo.endswith("()"):
        return []
    if settings.tune == GIVEN_TUNE:
        return [shlex.join(again)]
    if is_code(settings.algo):
        again += ["--algo", settings.algo]
    return [shlex.join(again), command_line(settings)]


def write_page(output: Output, run: Overview) -> list[str]:
    """Returns warnings about what the page lacks."""
    values = listening.run_values(run)
    values["facts"] |= {"Code": run.record.algo_digest, "Run id": run.record.run_id}
    values["commands"] = {"To repeat it, use either command:": _repeats(run)}
    return _write_page(output, [run], None, values)


def write_comparison(output: Output, contest: Contest, command: str) -> list[str]:
    """Likewise."""
    best, note = contest.shown[0], contest.table_note()
    if len(contest.shown) < len(contest.ranking):
        note += " The player and the spectra have only the best runs that had one noise."
    if contest.trials > 1:
        note += " What is played, and the plots by frequency, are of the first trial."
    heading = "Every run" if contest.varied else "Ranking"
    values = _leader(contest) | {
        "comparison": {"heading": heading, "table": contest.table(), "note": note},
        "facts": listening.setup_facts(best),
        "commands": {"To repeat it:": [command] * bool(command)},
    }
    return _write_page(output, contest.shown, contest, values)


def _leader(contest: Contest) -> dict[str, Any]:
    """The level that ranks the runs leads."""
    run, measure, overview = contest.ranking[0], contest.measure, contest.shown[0]
    kind = f", {measure.name}" if measure.name else ""
    lead, meaning = getattr(run, measure.overall), f"Over the whole run{kind}, against control off."
    if contest.leaves_out_much:
        lead, meaning = run.full_band_db, "Over the full band, once settled."
    figures = {
        f"Settled (second half){kind}": in_db(getattr(run, measure.settled)),
        f"Best fixed filter, settled{kind}": in_db(getattr(run, measure.optimum)),
        "Worst 100 ms": in_db(run.worst_db),
    }
    return {
        "headline": f"{capitalised(describe_change(lead))} with {run.label}",
        "notes": [meaning, idealised_note(overview.settings, overview.record.plant)],
        "figures": figures | listening.convergence_figure(overview),
    }


def _course_plots(runs: Sequence[Overview], contest: Contest | None) -> Iterator[_Plot]:
    best, curves = runs[0], contest.curves if contest else runs
    shaded = " The shading is one standard error to each side."
    shaded *= contest is not None and contest.trials > 1
    if contest and contest.varied:
        name = contest.shown_as(next(iter(contest.varied)))
        yield _plot(f"The settled level against {name}", sweep_figure(contest), shaded)
    memory = 1000 / (1 - best.settings.anr_forgetting) / best.record.rate
    yield _plot(
        "The level over time",
        plots.convergence(curves),
        f"Unweighted, against control off, as a running mean over about {memory:,.0f} ms. "
        f"Papers call it the averaged noise reduction.{shaded}",
    )
    whole = "Over the whole run." if best.record.findings.bands else listening.EARLIER_BANDS
    yield _plot("Spectra", plots.spectra(runs), whole)
    settled = best.record.findings.settled
    if settled and len(settled.third_octave_hz):
        yield _plot("Third-octave bands", plots.bands(runs), "Once settled.")
        if settled.third_octave.reference_db is not None:
            yield _plot(
                f"Attenuation with {best.label}",
                plots.attenuation(settled),
                "Once settled. Passive is from the reference microphone to the ear with control "
                "off, and active is what control adds. Here higher is quieter.",
            )
    else:
        yield _plot("Octave bands", plots.bands(runs), whole)
    if best.settings.topology != "feedforward":
        yield _plot(
            "Where the noise was amplified",
            plots.waterbed(runs),
            "Feedback control cannot take off in one band without adding in another. "
            + describe_amplification(best.spectra),
        )
    if best.learning:
        yield _plot(
            "Learning the secondary path",
            plots.learning(runs),
            "How far the estimate is from the true path, which the controller never sees.",
        )
    note = "The first path of each kind." * best.record.plant.coupled
    yield _plot("The plant's paths", plots.paths(best.record.plant, best.record.rate), note)


def _order_plots(run: Overview) -> Iterator[_Plot]:
    levels, full_scale = run.record.findings.orders, run.record.full_scale
    if levels is None or not orders.has_swept(levels):
        return
    for label, is_on in (("control off", False), (run.label, True)):
        yield _plot(
            f"Speed against frequency: {label}",
            orders.speed_map(levels, full_scale, is_on=is_on),
            "An order is a ray from the origin, and a resonance an upright line." * (not is_on),
        )
    yield _plot(
        f"Each order against the speed: {run.label}", orders.against_speed(levels, full_scale)
    )


def _room_plots(run: Overview) -> tuple[list[_Plot], list[str]]:
    """Also a warning, if they cannot be made."""
    saved = run.record
    if (geometry := room_of(saved.plant)) is None or saved.findings.room is None:
        return [], []
    try:
        zone = map_quiet_zone(geometry, saved.findings.room, saved.rate)
    except AncError as error:
        return [], [f"The room has no map. {error}"]
    whole = room.level_map(zone, zone.whole, with_edge=False)
    close_up = room.level_map(zone, zone.close_up, with_edge=True)
    return [
        _plot(f"The room, with {run.label}", whole, room.describe_plane(zone)),
        _plot(f"Around {zone.centre_name}", close_up, room.describe_zone(zone)),
    ], []


def _spectrograms(made: Sequence[tracks.Track], run: Overview) -> Iterator[_Plot]:
    peak = max((float(track.spectrogram_db.max()) for track in made), default=0)
    drawn = min(run.microphones, tracks.DRAWN_CHANNELS)
    note = f"The mean of {run.noun}s 1 to {drawn}." if drawn > 1 else ""
    for track in made:
        label = "control off" if track.label == tracks.CONTROL_OFF else track.label
        figure = plots.spectrogram(track.spectrogram_db, peak, run.record)
        yield _plot(f"Spectrogram: {label}", figure, note)


def _write_page(
    output: Output, runs: Sequence[Overview], contest: Contest | None, values: dict[str, Any]
) -> list[str]:
    best, saved = runs[0], runs[0].record
    excerpt = tracks.plan_excerpt(saved, len(runs) + 1)
    sources = tracks.audio_of(runs, contest.alike if contest else ())
    made, missing = tracks.make_tracks(sources, saved, excerpt)
    heard, unheard = tracks.listener_tracks(best, excerpt) if contest is None else ([], [])
    maps, unmapped = _room_plots(best)
    missing += unheard + unmapped
    write_html(
        output,
        "report.html",
        **values,
        **listening.player_values(made, excerpt, best, heard),
        warnings=[*(contest.warnings if contest else saved.warnings), *missing],
        plots=[
            *maps,
            *_order_plots(best),
            *_course_plots(runs, contest),
            *_spectrograms(made, best),
        ],
    )
    return missing
