"""A run's outcome in words, and as JSON."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from anc_stream.acoustics.settings import DEFAULT_PLANT, PlantSettings
from anc_stream.analysis.results import Findings, Spectra
from anc_stream.control.settings import ControlSettings
from anc_stream.errors import counted
from anc_stream.files.names import short_name
from anc_stream.sinks.result import FinishedRun

_LISTED_CHANNELS = 16
_ROLES = {
    "residual": "listen: control on",
    "reference": "the reference",
    "disturbance": "listen: control off",
    "antinoise": "the loudspeaker signal",
    "diagnostics": "diagnostics",
    "weights": "the final weights",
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
    if settings.robust_weight == "ehcf":
        options.append("EHCF")
    if settings.decorrelate:
        options.append("decorrelated")
    return f"{settings.algo} ({', '.join(options)})"


def describe_steps(steps: Sequence[float]) -> str:
    return ", ".join(f"{step:g}" for step in steps)


def plant_name(settings: PlantSettings) -> str:
    named = [name for name in (settings.plant, settings.primary, settings.secondary) if name]
    return " + ".join(map(short_name, named)) or DEFAULT_PLANT


def _setup_lines(run: FinishedRun) -> list[str]:
    name, settings = plant_name(run.plant_settings), run.control_settings
    if run.plant.rate:
        rate_source = ""
    elif name.startswith("paper"):
        rate_source = " (the input's rate)"
    else:
        rate_source = " (assumed: the input's rate; --plant-rate sets another)"
    shape, channels = str(run.plant), len(run.findings.levels.anr_db)
    if channels > 1 and not run.plant.coupled:
        shape += f", for each of {channels} channels"
    controller = f"{describe_algorithm(settings)}, {counted(run.weights.shape[-1], 'tap')}"
    if settings.steps:
        controller += f", steps {describe_steps(settings.steps)}"
    return [
        f"Plant:      {name}, at {run.rate} Hz{rate_source}",
        f"            {shape}",
        f"Controller: {controller}",
    ]


def _headline(findings: Findings) -> str:
    change = describe_change(findings.levels.total_db)
    line = f"{change[0].upper()}{change[1:]} overall"
    if findings.optimum:
        line += f"; the best fixed filter reaches {abs(findings.optimum.total_db):.1f} dB"
    return line


def _level_lines(run: FinishedRun) -> list[str]:
    levels, spectra = run.findings.levels, run.findings.spectra
    noun = "microphone" if run.plant.coupled else "channel"
    columns = zip(levels.overall_db, spectra.a_weighted_db, levels.anr_db, strict=True)
    rows = [(f"{noun} {index}", *row) for index, row in enumerate(columns, 1)]
    hidden = len(rows) - _LISTED_CHANNELS
    if len(rows) > 1:
        totals = ("total", levels.total_db, spectra.total_a_weighted_db, levels.total_anr_db)
        rows = [*rows[:_LISTED_CHANNELS], totals]
    lines = [f"  {'dB':14}{'overall':>9}{'A-weighted':>12}{'final ANR':>11}"]
    for name, overall, a_weighted, anr in rows:
        lines.append(f"  {name:14}{overall:9.1f}{a_weighted:12.1f}{anr:11.1f}")
    if hidden > 0:
        lines.append(f"  (--json lists the other {hidden})")
    return lines


def _octave_lines(spectra: Spectra) -> list[str]:
    if not len(spectra.octave_hz):
        return []
    centres = "".join(f"{short_hertz(centre):>7}" for centre in spectra.octave_hz)
    levels = "".join(f"{level:7.1f}" for level in spectra.total_octave_db)
    return [f"  octave, Hz{centres}", f"  dB        {levels}"]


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
    if "disturbance" not in run.outputs and "page" not in run.outputs:
        lines.append("To hear it against control off, add --report or --save disturbance.")
    return lines


def as_text(run: FinishedRun) -> str:
    paragraphs = [
        _setup_lines(run),
        [_headline(run.findings)],
        _level_lines(run),
        _octave_lines(run.findings.spectra),
        _clipping_lines(run),
        _output_lines(run),
    ]
    return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)


def as_json(run: FinishedRun) -> dict[str, Any]:
    levels, spectra = run.findings.levels, run.findings.spectra
    bands = zip(spectra.octave_hz, spectra.octave_db, strict=True)
    return {
        "algo": run.control_settings.algo,
        "taps": run.control_settings.taps,
        "rate": run.rate,
        "rate_assumed": run.plant.rate is None,
        "frames": run.frames,
        "anr_db": levels.anr_db.tolist(),
        "overall_db": levels.overall_db.tolist(),
        "total_db": levels.total_db,
        "a_weighted_db": spectra.a_weighted_db.tolist(),
        "octave_db": {f"{centre:g}": band.tolist() for centre, band in bands},
        "optimum_db": run.findings.optimum_db,
        "events": run.findings.events.by_name(),
        "speed": run.speed,
        "outputs": [str(path) for path in run.outputs.values()],
        "warnings": run.warnings,
    }
