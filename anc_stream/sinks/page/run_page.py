"""Write a self-contained page with a player and plots, of one run or of several."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from matplotlib.figure import Figure

from anc_stream.display.rendering import write_html
from anc_stream.display.style import figure_uri
from anc_stream.errors import AncError
from anc_stream.files.outputs import Output
from anc_stream.meters.learning import Learning
from anc_stream.sinks.commands import repeating_commands
from anc_stream.sinks.page import facts, plots, tracks
from anc_stream.sinks.page.amplification import describe_amplification
from anc_stream.sinks.page.player import Sounds, make_player
from anc_stream.streams.record import Run

Plot = tuple[str, Figure, str]  # with its title and a note


def write_page(output: Output, run: Run, sounds: Sounds, index: str | None = None) -> list[str]:
    """Write a run's page, with a link to any `index`. Return warnings of what it lacks."""
    values, commands = facts.run_values(run), repeating_commands(run)
    values["facts"] |= {"Code": run.algo_digest, "Run id": run.run_id}
    values["commands"] = {f"To repeat it{', use either command' * (len(commands) > 1)}:": commands}
    values |= {"warnings": run.warnings, "index": index}
    return write_runs(output, [run], sounds, values, [course_plot([run])])


def course_plot(runs: Sequence[Run], note: str = "") -> Plot:
    memory = 1000 / (1 - runs[0].settings.anr_forgetting) / runs[0].rate
    return (
        "The level over time",
        plots.convergence(runs),
        f"Unweighted, against control off, as a running mean over about {memory:,.0f} ms. "
        f"Papers call it the averaged noise reduction.{note}",
    )


def _usual_plots(runs: Sequence[Run]) -> Iterator[Plot]:
    best = runs[0]
    whole = "Over the whole run." if best.bands else facts.EARLIER_BANDS
    yield ("Spectra", plots.spectra(runs), whole)
    settled = best.bands and best.bands.settled
    if settled and len(settled.third_octave_hz):
        yield ("Third-octave bands", plots.bands(runs), "Once settled.")
        if settled.third_octave.reference_db is not None:
            yield (
                f"Attenuation with {best.label}",
                plots.attenuation(settled),
                "Once settled. Passive is from the reference microphone to the ear with control "
                "off, and active is what control adds. Here higher is quieter.",
            )
    else:
        yield ("Octave bands", plots.bands(runs), whole)
    if best.settings.topology != "feedforward":
        yield (
            "Where the noise was amplified",
            plots.waterbed(runs),
            "Feedback control cannot take off in one band without adding in another. "
            + describe_amplification(best.spectra),
        )
    if best.find(Learning):
        yield (
            "Learning the secondary path",
            plots.learning(runs),
            "How far the estimate is from the true path, which the controller never sees.",
        )
    note = "The first path of each kind." * best.plant.coupled
    yield ("The plant's paths", plots.paths(best.plant, best.rate), note)


def _spectrograms(made: Sequence[tracks.Track], run: Run) -> Iterator[Plot]:
    peak = max((float(track.spectrogram_db.max()) for track in made), default=0)
    drawn = min(run.microphones, tracks.DRAWN_CHANNELS)
    note = f"The mean of {run.noun}s 1 to {drawn}." if drawn > 1 else ""
    for track in made:
        label = "control off" if track.label == tracks.CONTROL_OFF else track.label
        figure = plots.spectrogram(track.spectrogram_db, peak, run)
        yield (f"Spectrogram: {label}", figure, note)


def write_runs(
    output: Output, runs: Sequence[Run], sounds: Sounds, values: dict[str, Any], own: Iterable[Plot]
) -> list[str]:
    """Write a page of runs on one noise, the best first. Return warnings of what it lacks."""
    best, excerpt = runs[0], tracks.plan_excerpt(runs[0], len(runs) + 1)
    player, made, missing = make_player(runs, sounds, excerpt, draws=True)
    shown: list[Plot] = []
    for reading in reversed(best.readings.values()):
        try:
            shown += reading.plots(best)
        except AncError as error:
            missing.append(str(error))
    shown += [*own, *_usual_plots(runs), *_spectrograms(made, best)]
    images = [(title, figure_uri(figure), note) for title, figure, note in shown]
    values = values | player | {"warnings": [*values["warnings"], *missing], "plots": images}
    write_html(output, "sinks/page/report.html", **values)
    return missing
