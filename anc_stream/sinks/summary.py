"""A run's outcome in words, and as JSON."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from anc_stream.acoustics.builtin import is_papers
from anc_stream.acoustics.latency import describe_frames, latency_frames
from anc_stream.acoustics.settings import DEFAULT_PLANT, PATH_FIELDS, PlantSettings, timed_plants
from anc_stream.analysis.learning import true_errors
from anc_stream.analysis.results import Findings, Levels, Spectra
from anc_stream.control.registry import find_rule
from anc_stream.control.settings import ControlSettings
from anc_stream.errors import counted
from anc_stream.files.names import STDIN, short_name
from anc_stream.plant import Plant
from anc_stream.sinks.finished import FinishedRun

_LISTED_CHANNELS = 16
_ROLES = {
    "residual": "listen: control on",
    "reference": "the reference",
    "disturbance": "listen: control off",
    "antinoise": "the loudspeaker signal",
    "diagnostics": "diagnostics",
    "weights": "the final weights",
    "estimate": "for --secondary-estimate",
    "page": "open in a browser",
}


def describe_change(level_db: float) -> str:
    if abs(level_db) < 0.05:
        return "no quieter"
    return f"{abs(level_db):.1f} dB {'quieter' if level_db < 0 else 'louder'}"


def short_hertz(frequency: float) -> str:
    return f"{frequency / 1000:g}k" if frequency >= 1000 else f"{frequency:g}"


def describe_algorithm(settings: ControlSettings) -> str:
    options = ["textbook" if settings.textbook else "with safeguards"]
    if settings.is_custom:
        options = ["as written"]
    if settings.topology != "feedforward":
        options.insert(0, settings.topology)
    if settings.online:
        options.append("online")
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


def audible_note(levels: Levels) -> str | None:
    if not levels.is_moved_by_infrasound:
        return None
    assert levels.audible_db is not None
    assert levels.settled_audible_db is not None
    return (
        f"Above 20 Hz, which is what you hear, it is {describe_change(levels.audible_db)} overall, "
        f"and {describe_change(levels.settled_audible_db)} once settled."
    )


def describe_feedback(plant: Plant) -> str | None:
    if plant.feedback_path is None:
        return None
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
    rest = filter(None, [shape, describe_feedback(plant), idealised_note(settings, plant)])
    return [f"Plant:      {name}, at {rate} Hz{rate_source}", *(f"{'':12}{line}" for line in rest)]


def _setup_lines(run: FinishedRun) -> list[str]:
    settings, channels = run.control_settings, len(run.findings.levels.anr_db)
    controller = f"{describe_algorithm(settings)}, {counted(settings.taps or 0, 'tap')}"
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
    return [*plant, f"Controller: {controller}"]


def _headline_lines(findings: Findings) -> list[str]:
    levels = findings.levels
    assert levels.total_settled_db is not None
    overall, settled = (
        f"{change[0].upper()}{change[1:]}"
        for change in map(describe_change, (levels.total_db, levels.total_settled_db))
    )
    overall += " overall"
    if findings.optimum:
        overall += f"; the best fixed filter reaches {abs(findings.optimum.total_db):.1f} dB"
    return [
        overall,
        f"{settled} once settled, in the second half",
        *filter(None, [audible_note(levels)]),
    ]


def _level_lines(run: FinishedRun) -> list[str]:
    levels, spectra = run.findings.levels, run.findings.spectra
    noun = "microphone" if run.plant.coupled else "channel"
    assert levels.settled_db is not None
    columns = (levels.overall_db, levels.settled_db, spectra.a_weighted_db, levels.anr_db)
    rows = [(f"{noun} {index}", *row) for index, row in enumerate(zip(*columns, strict=True), 1)]
    hidden = len(rows) - _LISTED_CHANNELS
    if len(rows) > 1:
        totals = (levels.total_db, levels.total_settled_db, spectra.total_a_weighted_db)
        rows = [*rows[:_LISTED_CHANNELS], ("total", *totals, levels.total_anr_db)]
    lines = [f"  {'dB':14}{'overall':>9}{'settled':>9}{'A-weighted':>12}{'final ANR':>11}"]
    for name, overall, settled, a_weighted, anr in rows:
        lines.append(f"  {name:14}{overall:9.1f}{settled:9.1f}{a_weighted:12.1f}{anr:11.1f}")
    if hidden > 0:
        lines.append(f"  (--json lists the other {hidden})")
    return lines


def _octave_lines(spectra: Spectra) -> list[str]:
    if not len(spectra.octave_hz):
        return []
    centres = "".join(f"{short_hertz(centre):>7}" for centre in spectra.octave_hz)
    levels = "".join(f"{level:7.1f}" for level in spectra.total_octave_db)
    return [f"  octave, Hz{centres}", f"  dB        {levels}"]


def _learning(run: FinishedRun) -> dict[str, float] | None:
    """Of separate channels, the worst."""
    if run.learnt is None:
        return None
    errors = true_errors(run.learnt, run.plant, run.changes, run.rate)
    return {"uncertainty": float(run.learnt.uncertainty.max()), "error": float(errors.max())}


def _learning_lines(run: FinishedRun) -> list[str]:
    if (learning := _learning(run)) is None:
        return []
    lines = [
        f"The learnt secondary path is {learning['error']:.1%} off the true one, "
        f"and the controller reckons on {learning['uncertainty']:.1%}."
    ]
    if count := int(run.findings.events.of("relearning").max()):
        lines.append(f"It fell silent {counted(count, 'time')} to learn the path again.")
    return lines


def _clipping_lines(run: FinishedRun) -> list[str]:
    if (limit := run.control_settings.limit) is None:
        return []
    clips = run.findings.events.of("clip")
    share = 100 * clips.mean() / (run.frames * run.plant.loudspeakers)
    return [f"The limit of {limit:g} clipped {counted(int(clips.sum()), 'sample')} ({share:.2g}%)."]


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
        _setup_lines(run),
        _headline_lines(run.findings),
        _level_lines(run),
        _octave_lines(run.findings.spectra),
        _learning_lines(run),
        _clipping_lines(run),
        _output_lines(run),
    ]
    return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)


def as_json(run: FinishedRun) -> dict[str, Any]:
    levels, spectra = run.findings.levels, run.findings.spectra
    notes = [idealised_note(run.plant_settings, run.plant), audible_note(levels)]
    if run.taps_from_seconds:
        notes.append(f"The taps were chosen from the first {run.taps_from_seconds:.1f} s.")
    bands = zip(spectra.octave_hz, spectra.octave_db, strict=True)
    return {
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
        "audible_db": levels.audible_db,
        "a_weighted_db": spectra.a_weighted_db.tolist(),
        "octave_db": {f"{centre:g}": band.tolist() for centre, band in bands},
        "optimum_db": run.findings.optimum_db,
        "online": _learning(run),
        "events": run.findings.events.by_name(),
        "speed": run.speed,
        "outputs": [str(path) for path in run.outputs.values()],
        "notes": list(filter(None, notes)),
        "warnings": run.warnings,
    }
