"""A run's outcome in words, and as JSON."""

from __future__ import annotations

import os
from typing import Any

from anc_stream.errors import counted
from anc_stream.sinks.result import Result
from anc_stream.trace import EVENTS

_LISTED_CHANNELS = 16
_ROLES = {
    "reference": "the reference",
    "disturbance": "listen: control off",
    "antinoise": "the loudspeaker signal",
    "weights": "the final weights",
}


def change(level_db: float) -> str:
    if abs(level_db) < 0.05:
        return "no quieter"
    return f"{abs(level_db):.1f} dB {'quieter' if level_db < 0 else 'louder'}"


def hertz(frequency: float) -> str:
    return f"{frequency / 1000:g}k" if frequency >= 1000 else f"{frequency:g}"


def algorithm(settings: dict[str, Any]) -> str:
    options = ["textbook" if settings["textbook"] else "with safeguards"]
    options += ["EHCF"] * (settings["robust_weight"] == "ehcf") + ["decorrelated"] * settings[
        "decorrelate"
    ]
    return f"{settings['algo']} ({', '.join(options)})"


def plant_name(settings: dict[str, Any]) -> str:
    named = [settings[key] for key in ("plant", "primary", "secondary") if settings.get(key)]
    return " + ".join(map(os.path.basename, named)) or "paper"


def speed(result: Result) -> float:
    """Against real time."""
    return result.frames / result.rate / result._seconds


def events(result: Result) -> dict[str, int]:
    return dict(zip(EVENTS, result._arrays["events/total"].sum(axis=0).tolist(), strict=True))


def _plant_lines(result: Result) -> list[str]:
    settings, plant = result.settings, result.plant
    name = plant_name(settings)
    source = "" if plant.rate else " (assumed: the input's rate; --plant-rate sets another)"
    if not plant.rate and name.startswith("paper"):
        source = " (the input's rate)"
    channels = len(result.anr_db)
    each = f", for each of {channels} channels" if channels > 1 and not plant.coupled else ""
    steps = (
        f", steps {', '.join(f'{step:g}' for step in settings['steps'])}"
        if settings["steps"]
        else ""
    )
    return [
        f"Plant:      {name}, at {result.rate} Hz{source}",
        f"            {plant}{each}",
        f"Controller: {algorithm(settings)}, {counted(settings['taps'], 'tap')}{steps}",
    ]


def _level_lines(result: Result) -> list[str]:
    arrays = result._arrays
    best = (
        ""
        if result.optimum_db is None
        else f"; the best fixed filter reaches {abs(result.optimum_db):.1f} dB"
    )
    noun = "microphone" if result.plant.coupled else "channel"
    levels = zip(result.overall_db, result.a_weighted_db, result.anr_db, strict=True)
    rows = [(f"{noun} {index}", *row) for index, row in enumerate(levels, 1)]
    hidden = len(rows) - _LISTED_CHANNELS
    if len(rows) > 1:
        totals = (
            result.total_db,
            arrays["summary/total_a_weighted_db"],
            arrays["summary/total_anr_db"],
        )
        rows = [*rows[:_LISTED_CHANNELS], ("total", *totals)]
    lines = [f"{change(result.total_db).capitalize().replace('db', 'dB')} overall{best}", ""]
    lines.append(f"  {'dB':14}{'overall':>9}{'A-weighted':>12}{'final ANR':>11}")
    lines += [f"  {name:14}{a:9.1f}{b:12.1f}{c:11.1f}" for name, a, b, c in rows]
    lines += [f"  (--json lists the other {hidden})"] * (hidden > 0)
    if result.octave_db:
        lines += [
            "",
            "  octave, Hz" + "".join(f"{hertz(centre):>7}" for centre in result.octave_db),
        ]
        lines.append(
            "  dB        " + "".join(f"{level:7.1f}" for level in arrays["summary/total_octave_db"])
        )
    if result.settings["limit"]:
        clips, played = (
            events(result)["clip"],
            len(arrays["events/total"]) * result.plant.loudspeakers,
        )
        share = 100 * clips / (result.frames * played)
        lines += [
            "",
            f"The limit of {result.settings['limit']:g} clipped {counted(clips, 'sample')} "
            f"({share:.2g}%).",
        ]
    return lines


def as_text(result: Result) -> str:
    factor = speed(result)
    pace = f"{factor:,.0f}" if factor >= 10 else f"{factor:.2g}"
    lines = [*_plant_lines(result), "", *_level_lines(result), ""]
    lines.append(
        f"Processed {result.frames / result.rate:.2f} s in {result._seconds:.2f} s, {pace}× real "
        "time."
    )
    width = max((len(str(path)) for path in result.outputs), default=0)
    for index, path in enumerate(result.outputs):
        by_suffix = {".h5": "diagnostics", ".html": "open in a browser"}.get(path.suffix)
        role = by_suffix or (_ROLES[path.suffixes[-2][1:]] if index else "listen: control on")
        lines.append(f"  {path!s:{width}}  {role}")
    if "disturbance" not in result._signals and result.outputs[-1].suffix != ".html":
        lines.append("To hear it against control off, add --report or --save disturbance.")
    return "\n".join(lines)


def as_json(result: Result) -> dict[str, Any]:
    return {
        "algo": result.settings["algo"],
        "taps": result.settings["taps"],
        "rate": result.rate,
        "rate_assumed": result.plant.rate is None,
        "frames": result.frames,
        "anr_db": result.anr_db.tolist(),
        "overall_db": result.overall_db.tolist(),
        "total_db": result.total_db,
        "a_weighted_db": result.a_weighted_db.tolist(),
        "octave_db": {
            f"{centre:g}": levels.tolist() for centre, levels in result.octave_db.items()
        },
        "optimum_db": result.optimum_db,
        "events": events(result),
        "speed": speed(result),
        "outputs": [str(path) for path in result.outputs],
        "warnings": result.warnings,
    }
