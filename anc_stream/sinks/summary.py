"""A run's outcome in words, and as JSON."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from typing import Any

from anc_stream.acoustics.builtin import is_papers
from anc_stream.acoustics.faults import Fault
from anc_stream.acoustics.latency import describe_frames, latency_frames
from anc_stream.acoustics.settings import DEFAULT_PLANT, PATH_FIELDS, PlantSettings, timed_plants
from anc_stream.arrays import Array
from anc_stream.control.registry import find_rule
from anc_stream.control.settings import ControlSettings
from anc_stream.control.tunes.chips import CHIPS
from anc_stream.control.tunes.tune import Tune
from anc_stream.dsp.levels import describe_change
from anc_stream.dsp.weighting_names import describe_weighting
from anc_stream.errors import counted
from anc_stream.files.names import STDIN, short_name
from anc_stream.meters.learning import true_errors
from anc_stream.meters.results import Bands, Sound
from anc_stream.sinks.finished import FinishedRun
from anc_stream.sinks.levels import (
    audible_note,
    band_tables,
    capitalised,
    describe_drive,
    full_band_note,
    levels_by_order,
    listener_table,
    microphone_noun,
    microphone_table,
    nan_as_none,
    order_table,
    silence_note,
    sound_table,
    weighted_note,
)
from anc_stream.sinks.tables import Table, folded_text, table_text
from anc_stream.streams.plant import Plant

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


def describe_algorithm(settings: ControlSettings) -> str:
    options = ["textbook" if settings.textbook else "with safeguards"]
    if settings.is_custom:
        options = ["fixed, with no safeguards" if settings.tune else "as written"]
    if settings.topology != "feedforward":
        options.insert(0, settings.topology)
    if isinstance(settings, PlantSettings) and settings.aim:
        options.append("aimed at the listeners")
    if settings.online:
        options.append("online")
    if settings.weighting and not settings.tune:
        options.append(describe_weighting(settings.weighting))
    if settings.robust_weight == "ehcf":
        options.append("EHCF")
    if settings.decorrelate:
        options.append("decorrelated")
    if settings.whiten and not find_rule(settings.algo).assumes_white:
        options.append("whitened")
    return f"{settings.algo_name} ({', '.join(options)})"


def describe_steps(steps: Sequence[float]) -> str:
    return ", ".join(f"{step:g}" for step in steps)


def input_title(name: str | None) -> str:
    return "the standard input" if name == STDIN else short_name(name or "an array")


def plant_name(settings: PlantSettings) -> str:
    named = [name for name in (settings.plant, settings.primary, settings.secondary) if name]
    return " + ".join(map(short_name, named)) or DEFAULT_PLANT


def idealised_note(settings: PlantSettings, plant: Plant) -> str | None:
    """For a run that has the paper's plant only because none was named."""
    is_named = any(getattr(settings, name) for name in ("plant", "disturbance", *PATH_FIELDS))
    if is_named or not is_papers(plant):
        return None
    return (
        "This is the paper's idealised plant, and real ones give less: "
        "try --plant duct, or your own paths."
    )


def describe_filters(settings: ControlSettings, tune: Tune | None) -> str:
    if settings.orders:
        listed = ", ".join(f"{order:g}" for order in settings.orders)
        return f"engine order{'s' * (len(settings.orders) > 1)} {listed}"
    if tune is None:
        return counted(settings.taps or 0, "tap")
    is_emulated = tune.chip and CHIPS[tune.chip].sample_bits
    return tune.size + f", in the arithmetic of {tune.chip}" * bool(is_emulated)


def describe_feedback(settings: PlantSettings, plant: Plant) -> str | None:
    if plant.feedback_path is None:
        return None
    if isinstance(settings, ControlSettings) and settings.tune:
        return "acoustic feedback, which the tune's filters hear"
    if plant.feedback_estimate is None:
        return "acoustic feedback, neutralised exactly"
    how = "neutralised through an estimate" if plant.feedback_estimate.any() else "not neutralised"
    return f"acoustic feedback, {how}"


def describe_changes(settings: PlantSettings, times: Sequence[float]) -> str | None:
    """Python may have given the plants without names."""
    names = {
        seconds: f"to {short_name(name)} " for seconds, name in timed_plants(settings.plant_at)
    }
    parts = [f"{names.get(seconds, '')}at {seconds:g} s" for seconds in times]
    return f"changes {', '.join(parts)}" if parts else None


def plant_lines(settings: PlantSettings, plant: Plant, rate: int, channels: int) -> list[str]:
    name = plant_name(settings)
    if plant.rate:
        rate_source = ""
    elif name.startswith("paper"):
        rate_source = " (the input's rate)"
    else:
        rate_source = " (assumed: the input's rate; --plant-rate sets another)"
    shape = str(plant)
    if channels > 1 and not plant.coupled:
        shape += f", for each of {channels} channels"
    if settings.latency:
        frames = latency_frames(settings.latency, rate)
        shape += f"; latency {'+' if frames >= 0 else '-'}{describe_frames(abs(frames), rate)}"
    rest = filter(
        None, [shape, describe_feedback(settings, plant), idealised_note(settings, plant)]
    )
    return [f"Plant:      {name}, at {rate} Hz{rate_source}", *(f"{'':12}{line}" for line in rest)]


def setup_lines(run: FinishedRun) -> list[str]:
    settings, channels = run.control_settings, len(run.findings.levels.anr_db)
    controller = f"{describe_algorithm(settings)}, {describe_filters(settings, run.tune)}"
    if settings.topology == "hybrid" and run.weights.size:
        controller += " in each filter"
    if run.taps_from_seconds:
        controller += f" (chosen from the first {run.taps_from_seconds:.1f} s of the data)"
    if settings.steps:
        controller += f", steps {describe_steps(settings.steps)}"
    if settings.is_custom:
        controller += "".join(f", {name}={value:g}" for name, value in settings.params.items())
    plant = plant_lines(run.plant_settings, run.plant, run.rate, channels)
    if changes := describe_changes(run.plant_settings, [each.seconds for each in run.changes]):
        plant.append(f"{'':12}{changes}")
    if fault := Fault.of(run.all_settings):
        plant.append(f"Fault:      {fault}")
    return [*plant, f"Controller: {controller}"]


def _listener_lines(run: FinishedRun) -> list[str]:
    if (listeners := run.findings.listeners) is None:
        return []
    overall, settled = map(describe_change, (listeners.total_db, listeners.total_settled_db))
    return [
        f"At the listeners: {overall} overall, and {settled} in the second half",
        "",
        _first_rows(listener_table(listeners)),
        "",
        "At the microphones:",
    ]


def _headline_lines(run: FinishedRun) -> list[str]:
    findings, levels = run.findings, run.findings.levels
    assert levels.total_settled_db is not None
    silence = textwrap.wrap(silence_note(levels, run.frames / run.rate) or "", 100)
    if math.isnan(levels.total_db):
        return silence
    overall, settled = map(describe_change, (levels.total_db, levels.total_settled_db))
    overall += " overall"
    weighted = weighted_note(findings, run.control_settings.weighting)
    if findings.optimum and not weighted:
        overall += f"; the best fixed filter makes it {describe_change(findings.optimum.total_db)}"
    if run.history.is_falling:
        settled += " in the second half, but it has not settled: the level is still falling"
    else:
        settled += " once settled, in the second half"
    lines = [capitalised(overall), capitalised(settled), *filter(None, [audible_note(levels)])]
    lines += silence
    if weighted:
        lines = [*textwrap.wrap(weighted, 100), "", "Unweighted:", *lines]
    if findings.full_band and (note := full_band_note(findings, run.rate)):
        lead = capitalised(describe_change(findings.full_band.settled_db))
        return [f"{lead} over the full band, once settled", *textwrap.wrap(note, 100), "", *lines]
    return lines


def _order_lines(run: FinishedRun) -> list[str]:
    orders = run.findings.orders
    return [table_text(order_table(orders, run.full_scale))] if orders else []


def _level_lines(run: FinishedRun) -> list[str]:
    return [_first_rows(microphone_table(run.findings, microphone_noun(run.plant)))]


def _first_rows(rows: Table) -> str:
    """With the last, which is the total."""
    if (hidden := len(rows) - 2 - _LISTED_CHANNELS) <= 0:
        return table_text(rows)
    listed = [*rows[: _LISTED_CHANNELS + 1], rows[-1]]
    return f"{table_text(listed)}\n  (--json lists the other {hidden})"


def _sound_lines(run: FinishedRun) -> list[str]:
    settled = run.findings.settled
    return [table_text(sound_table(settled, run.full_scale))] if settled else []


def _octave_lines(run: FinishedRun) -> list[str]:
    if not len(run.findings.spectra.octave_hz):
        return []
    first, *others = band_tables(run.findings, run.full_scale)
    return [folded_text(first + [row for table in others for row in table[1:]])]


def _learning(run: FinishedRun) -> dict[str, float] | None:
    """Of separate channels, the worst."""
    if run.learnt is None:
        return None
    errors = true_errors(run.learnt, run.plant, run.changes, Fault.of(run.all_settings), run.rate)
    return {"uncertainty": float(run.learnt.uncertainty.max()), "error": float(errors.max())}


def _learning_lines(run: FinishedRun) -> list[str]:
    if (learning := _learning(run)) is None:
        return []
    lines = [
        f"The learnt secondary path is {learning['error']:.1%} off the true one, "
        f"and the controller reckons on {learning['uncertainty']:.1%}."
    ]
    assert run.learnt is not None
    if 0 < run.learnt.first_played < run.frames:
        lines.append(f"Control came on at {run.learnt.first_played / run.rate:.1f} s.")
    if count := int(run.findings.events.of("relearning").max()):
        lines.append(f"It fell silent {counted(count, 'time')} to learn the path again.")
    return lines


def _loudspeaker_lines(run: FinishedRun) -> list[str]:
    lines = [f"Loudspeaker signal: {describe_drive(run.findings.levels)}."]
    if (limit := run.control_settings.limit) is not None:
        clips = run.findings.events.of("clip")
        share = 100 * clips.mean() / (run.frames * run.plant.loudspeakers)
        clipped = counted(int(clips.sum()), "sample")
        lines.append(f"The limit of {limit:g} clipped {clipped} ({share:.2g}%).")
    return lines


def _output_lines(run: FinishedRun) -> list[str]:
    pace = f"{run.speed:,.0f}" if run.speed >= 10 else f"{run.speed:.2g}"
    lines = [f"Processed {run.frames / run.rate:.2f} s in {run.seconds:.2f} s, {pace}× real time."]
    width = max((len(str(path)) for path in run.outputs.values()), default=0)
    lines += [f"  {path!s:{width}}  {_ROLES[name]}" for name, path in run.outputs.items()]
    if run.outputs and not {"disturbance", "page"} & run.outputs.keys():
        lines.append("To hear it against control off, add --report or --save disturbance.")
    return lines


def as_text(run: FinishedRun) -> str:
    paragraphs = [
        setup_lines(run),
        [*_listener_lines(run), *_headline_lines(run)],
        _order_lines(run),
        _level_lines(run),
        _sound_lines(run),
        _octave_lines(run),
        _learning_lines(run),
        _loudspeaker_lines(run),
        _output_lines(run),
    ]
    return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)


def _by_centre(centres: Array, levels: Array) -> dict[str, list[float]]:
    return {f"{centre:g}": band.tolist() for centre, band in zip(centres, levels, strict=True)}


def _by_order(orders: Array, levels: Array) -> dict[str, list[float] | None]:
    found = levels_by_order(orders, levels).items()
    return {f"{order:g}": None if own is None else own.tolist() for order, own in found}


def _bands_as_json(bands: Bands, full_scale: float | None) -> dict[str, Any]:
    """Each figure unweighted, A-weighted and in bands, with a value for each microphone."""

    def figures(sound: Sound) -> dict[str, Array]:
        found = {"change_db": sound.change_db}
        for name, level in (("off", sound.disturbance_db), ("on", sound.residual_db)):
            found[f"{name}_dbfs"] = level
            if full_scale is not None:
                found[f"{name}_db_spl"] = level + full_scale
        attenuation = sound.attenuation_db().items()
        return found | {f"{kind}_attenuation_db": level for kind, level in attenuation}

    sounds = bands.unweighted, bands.a_weighted, bands.octave, bands.third_octave
    plain, a_weighted, octave, third_octave = map(figures, sounds)
    return {
        name: {
            "unweighted": plain[name].tolist(),
            "a_weighted": a_weighted[name].tolist(),
            "octave": _by_centre(bands.octave_hz, octave[name]),
            "third_octave": _by_centre(bands.third_octave_hz, third_octave[name]),
        }
        for name in plain
    }


def as_json(run: FinishedRun) -> dict[str, Any]:
    findings, levels, spectra = run.findings, run.findings.levels, run.findings.spectra
    assert findings.bands is not None
    assert levels.loudspeaker_rms is not None
    assert levels.loudspeaker_peak is not None
    overall, settled = findings.bands.overall, findings.bands.settled
    listeners, orders = findings.listeners, findings.orders
    notes = [
        full_band_note(findings, run.rate),
        idealised_note(run.plant_settings, run.plant),
        audible_note(levels),
        silence_note(levels, run.frames / run.rate),
    ]
    if run.taps_from_seconds:
        notes.append(f"The taps were chosen from the first {run.taps_from_seconds:.1f} s.")
    if run.history.is_falling:
        notes.append("The run has not settled: its level is still falling.")
    figures = {
        "algo": run.control_settings.algo_name,
        "topology": run.control_settings.topology,
        "taps": run.control_settings.taps,
        "rate": run.rate,
        "rate_assumed": run.plant.rate is None,
        "frames": run.frames,
        "anr_db": levels.anr_db.tolist(),
        "overall_db": levels.overall_db.tolist(),
        "total_db": levels.total_db,
        "settled_db": levels.total_settled_db,
        "full_band_db": findings.full_band_db,
        "worst_db": levels.total_worst_db,
        "worst_seconds": levels.total_worst_seconds,
        "listener_db": listeners and listeners.overall_db.tolist(),
        "settled_listener_db": listeners and listeners.settled_db.tolist(),
        "worst_listener_db": listeners and listeners.worst_db.tolist(),
        "order_db": orders and _by_order(orders.orders, orders.overall_db),
        "settled_order_db": orders and _by_order(orders.orders, orders.settled_db),
        "silent_seconds": levels.silent_seconds or 0.0,
        "audible_db": levels.audible_db,
        "a_weighted_db": spectra.a_weighted_db.tolist(),
        "settled_a_weighted_db": findings.settled_a_weighted_db,
        "weighted_db": findings.weighted_db,
        "settled_weighted_db": findings.settled_weighted_db,
        "octave_db": _by_centre(spectra.octave_hz, spectra.octave_db),
        "third_octave_db": _by_centre(overall.third_octave_hz, overall.third_octave.change_db),
        "settled_levels": _bands_as_json(settled, run.full_scale) if settled else None,
        "loudspeaker_rms": levels.loudspeaker_rms.tolist(),
        "loudspeaker_peak": levels.loudspeaker_peak.tolist(),
        "optimum_db": findings.optimum_db,
        "online": _learning(run),
        "events": findings.events.by_name(),
        "speed": run.speed,
        "outputs": [str(path) for path in run.outputs.values()],
        "notes": list(filter(None, notes)),
        "warnings": run.warnings,
    }
    return dict(nan_as_none(figures))
