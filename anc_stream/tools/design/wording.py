"""A design's outcome in words, in tables and as JSON."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from anc_stream.acoustics.margins import Margins
from anc_stream.dsp.levels import describe_change
from anc_stream.dsp.weighting_names import describe_weighting
from anc_stream.errors import counted
from anc_stream.sinks.levels import MISSING, capitalised, level_text
from anc_stream.sinks.tables import Table, folded_text, table_text
from anc_stream.tools.design.evaluation import LITTLE_DB, MORE_BOOST_DB, MORE_GAIN_DB, Study
from anc_stream.tools.design.figures import PlantFigures
from anc_stream.tools.design.settings import STABLE_ON_EXTRA_DB

_LISTED_PLANTS = 32
_LOUDER_DB = 6.0  # in a band, which earns a warning
_MARGINS = {
    "gain_margin_db": ("gain margin", "{:.1f}"),
    "phase_margin_degrees": ("phase margin", "{:.0f}°"),
    "delay_margin_ms": ("spare latency", "{:.0f} µs"),
}
_MUCH_INFRASOUND = 0.25
_HEARD_HZ = (20, 16_000)
_NOISY_DBFS = -60


def _with_loops(study: Study) -> list[tuple[str, Margins]]:
    return [(each.name, each.margins) for each in study.plants if each.margins]


def _least(study: Study, field: str) -> tuple[float, str] | None:
    pairs = ((getattr(margins, field), name) for name, margins in _with_loops(study))
    return min((pair for pair in pairs if pair[0] is not None), default=None)


def _loudest(plants: Sequence[PlantFigures], field: str = "margins") -> tuple[str, Margins] | None:
    pairs = [(each.name, getattr(each, field)) for each in plants if getattr(each, field)]
    return max(pairs, key=lambda pair: pair[1].boost_db, default=None)


def _boost_text(margins: Margins | None) -> str:
    if margins is None:
        return MISSING
    return level_text(margins.boost_db) if margins.is_stable else "unstable"


def _kind(weighting: str | None) -> str:
    return f", {describe_weighting(weighting)}" if weighting else ""


def setup_facts(study: Study, latency: float) -> dict[str, str]:
    problem, tune, others = study.problem, study.tune, len(study.plants) - len(study.scored)
    names = [each.name for each in study.scored]
    listed = " and ".join(names) if len(names) < 3 else f"{names[0]} to {names[-1]}"
    plants = f"{listed}, at {problem.grid.rate} Hz"
    plants = f"{len(names)}: {plants}" if len(names) > 2 else plants
    plants += f"; latency {latency:+g} ms" * bool(latency)
    plants += f"; {others} more for stability only" * bool(others)
    chip = f", for {tune.chip}" * bool(tune.chip)
    return {"Plants": plants, "Tune": f"{tune.topology}, {tune.size}, at {tune.rate} Hz{chip}"}


def headline(study: Study, weighting: str | None) -> str:
    mean = f" in the mean of {len(study.scored)} plants" * (len(study.scored) > 1)
    return capitalised(describe_change(study.mean_db("weighted_db") or 0)) + mean + _kind(weighting)


def level_notes(study: Study, weighting: str | None) -> list[str]:
    kinds = {"level_db": "Unweighted" if weighting else "", "a_weighted_db": "A-weighted"}
    notes = [
        f"{name}, it is {describe_change(study.mean_db(field) or 0)}."
        for field, name in kinds.items()
        if name and not (weighting == "a" and name == "A-weighted")
    ]
    if len(study.scored) > 1:
        worst = study.worst
        notes.append(f"The worst is {worst.name}: {describe_change(worst.weighted_db or 0)}.")
    return notes


def plant_table(study: Study, weighting: str | None, most: int | None = None) -> Table:
    """Of too many, the worst."""
    fields = {"level_db": "level, dB", "a_weighted_db": "A-weighted"}
    if weighting not in (None, "a"):
        fields["weighted_db"] = describe_weighting(weighting or "")
    if study.folds:
        fields["left_out_db"] = "left out"
    has_loops = bool(_with_loops(study))
    rows = [["plant", *fields.values()]]
    rows[0] += ["boost", *(title for title, _ in _MARGINS.values())] * has_loops
    shown = sorted(study.plants, key=lambda each: -(each.weighted_db or 0))[:most]
    for each in (each for each in study.plants if each in shown):
        rows.append([each.name, *(level_text(getattr(each, field)) for field in fields)])
        rows[-1] += [_boost_text(each.margins)] * has_loops
        for field, (_, form) in _MARGINS.items() if has_loops else ():
            value = getattr(each.margins, field, None)
            rows[-1].append(
                MISSING if value is None else form.format(value * (1000 if "µs" in form else 1))
            )
    return rows


def octave_table(study: Study) -> Table:
    octaves = study.octaves
    rows = [
        ["octave, Hz", *(f"{at / 1000:g}k" if at >= 1000 else f"{at:g}" for at in octaves.hertz)]
    ]
    named = dict(zip(["best plant", "mean, dB", "worst plant"], octaves.spread_db, strict=True))
    if len(study.scored) == 1:
        named = {"change, dB": octaves.spread_db[1]}
    return rows + [[name, *map(level_text, levels)] for name, levels in named.items()]


def size_table(study: Study) -> Table:
    """Empty for an FIR."""
    if study.long_fir is None:
        return []
    taps, level_db = study.long_fir
    return [
        ["sections", *map(str, study.by_sections), f"FIR of {taps:,} taps"],
        ["level, dB", *map(level_text, [*study.by_sections.values(), level_db])],
    ]


def limit_facts(study: Study) -> dict[str, str]:
    problem, facts = study.problem, {}
    groups = {"Boost": study.scored, "Handled": study.plants[len(study.scored) :]}
    for (title, plants), extra in zip(groups.items(), (0, STABLE_ON_EXTRA_DB), strict=True):
        if loudest := _loudest(plants):
            name, margins = loudest
            facts[title] = (
                f"{margins.boost_db:.2f} dB of {problem.max_boost_db + extra:g} allowed, "
                f"on {name} at {margins.boost_hz:,.0f} Hz"
            )
    gains = " and ".join(f"{gain:.2f} dB in {role}" for role, gain in study.gains_db.items())
    facts["Gain"] = f"{gains}, of {problem.max_gain_db:g} allowed".replace("-2000.00", "no")
    phrases = {
        "gain_margin_db": "{:.1f} dB more gain",
        "lower_gain_margin_db": "{:.1f} dB less gain",
        "phase_margin_degrees": "{:.0f}° of phase",
        "delay_margin_ms": "{:.3g} ms more latency",
    }
    margins_found = [
        f"{phrase.format(least[0])} ({least[1]})"
        for field, phrase in phrases.items()
        if (least := _least(study, field))
    ]
    if _with_loops(study):
        spare = "; any latency" * (_least(study, "delay_margin_ms") is None)
        facts["Margins"] = ("; ".join(margins_found) + spare).removeprefix("; ")
    for role, found in study.fixed_point.items():
        facts[role.capitalize()] = f"in {study.tune.chip}, {found}"
    return facts


def left_out_note(study: Study) -> str:
    if not study.folds:
        return "With one plant, nothing tells how it carries over. Measure a few more fits."
    note = f"Left out: {study.folds} more designs each left out some plants."
    if (level_db := study.mean_db("left_out_db")) is not None:
        note += f" Those were {describe_change(level_db)} in the mean."
    if (loudest := _loudest(study.scored, "left_out_margins")) and loudest[1].is_stable:
        note += (
            f" All were stable, with a boost of up to {loudest[1].boost_db:.1f} dB ({loudest[0]})."
        )
    elif loudest:
        note += f" The loop was unstable on {loudest[0]}."
    return note


def _hindrance_warning(study: Study) -> str | None:
    if (hindrance := study.hindrance) is None:
        return None
    problem, eased = study.problem, describe_change(hindrance.without_db)
    causes = {
        "max_gain": f"--max-gain binds: with {problem.max_gain_db + MORE_GAIN_DB:g} dB it would be "
        f"{eased}. Check the paths' units too.",
        "max_boost": f"--max-boost binds: with {problem.max_boost_db + MORE_BOOST_DB:g} dB it "
        f"would be {eased}.",
        "both_limits": f"--max-gain and --max-boost bind: with both raised it would be {eased}.",
        "sections": f"There are too few --sections: with a long FIR it would be {eased}.",
        "stable_on": f"The limit on --stable-on plants binds: without them it would be {eased}.",
        "plants": f"No limit binds, but the plants differ too much: {study.scored[0].name} alone "
        f"would be {eased}.",
        "delay": "Easing a limit does not help. The loudspeaker answers too late for this noise, "
        "or an FIR is too short. `anc-stream explain` tells more.",
    }
    return f"The tune gains under {LITTLE_DB:g} dB. {causes[hindrance.limit]}"


def warnings_of(study: Study) -> list[str]:
    found = list(filter(None, [_hindrance_warning(study)]))
    loudest = _loudest(study.scored, "left_out_margins")
    if loudest and loudest[1].boost_db > study.problem.max_boost_db + STABLE_ON_EXTRA_DB:
        outcome = f"boosted by {loudest[1].boost_db:.1f} dB" if loudest[1].is_stable else "howled"
        found.append(
            f"A design that had not seen {loudest[0]} {outcome} on it, and this one may do so in a "
            "new ear. Measure more plants, or lower --max-boost."
        )
    if study.infrasound > _MUCH_INFRASOUND:
        found.append(
            f"{study.infrasound:.0%} of the noise lies below 20 Hz, perhaps as an offset, and the "
            "design spends its gain there. To leave that out, add --weighting c."
        )
    curve = study.narrow_bands
    worst_db = np.where(
        (curve.hertz >= _HEARD_HZ[0]) & (curve.hertz <= _HEARD_HZ[1]), curve.spread_db[2], 0
    )
    if worst_db.max() > max(_LOUDER_DB, study.problem.max_boost_db) + 3:
        name = study.scored[curve.shares[:, worst_db.argmax()].argmax()].name
        found.append(
            f"Outside noise near {curve.hertz[worst_db.argmax()]:,.0f} Hz gets "
            f"{worst_db.max():.0f} dB louder on {name}. --max-boost bounds only the loop. If that "
            "matters, design on a noise with more power there."
        )
    for role, fixed in study.fixed_point.items():
        if fixed.rounding_noise_dbfs > _NOISY_DBFS:
            found.append(
                f"The {role} filter's rounding noise is {fixed.rounding_noise_dbfs:.0f} dBFS, "
                "which may be heard. A lower --max-gain, with more gain in the amplifier, or "
                "fewer --sections may lower it."
            )
    return found


def _fact_lines(facts: dict[str, str]) -> str:
    return "\n".join(
        textwrap.fill(text, 100, initial_indent=f"{name + ':':13}", subsequent_indent=13 * " ")
        for name, text in facts.items()
    )


def as_text(study: Study, weighting: str | None, latency: float) -> str:
    hidden, sizes = len(study.plants) - _LISTED_PLANTS, size_table(study)
    paragraphs = [
        _fact_lines(setup_facts(study, latency)),
        "\n".join([headline(study, weighting), " ".join(level_notes(study, weighting))]),
        table_text(plant_table(study, weighting, _LISTED_PLANTS))
        + f"\n  (those are the worst; --json lists the other {counted(hidden, 'plant')})"
        * (hidden > 0),
        folded_text(octave_table(study)) if len(study.octaves.hertz) else "",
        _fact_lines(limit_facts(study)),
        textwrap.fill(left_out_note(study), 100),
        table_text(sizes) if sizes else "",
    ]
    return "\n\n".join(filter(None, paragraphs))


def _margins_as_json(margins: Margins | None) -> dict[str, Any]:
    """JSON has no infinity, so an unstable loop's boost is null."""
    values = vars(margins) if margins else dict.fromkeys(Margins.__annotations__)
    return {name: None if value == math.inf else value for name, value in values.items()}


def _plant_as_json(plant: PlantFigures) -> dict[str, Any]:
    left_out = _margins_as_json(plant.left_out_margins)
    return (
        {name: value for name, value in vars(plant).items() if not name.endswith("margins")}
        | _margins_as_json(plant.margins)
        | {f"left_out_{name}": left_out[name] for name in ("boost_db", "is_stable")}
    )


def as_json(study: Study) -> dict[str, Any]:
    octaves, (taps, fir_db) = study.octaves, study.long_fir or (None, None)
    groups = {"boost_db": study.scored, "stable_on_boost_db": study.plants[len(study.scored) :]}
    margins = [*_MARGINS, "lower_gain_margin_db"]
    return {
        "topology": study.tune.topology,
        "rate": study.tune.rate,
        **{field: study.mean_db(field) for field in ("level_db", "a_weighted_db", "weighted_db")},
        "worst": study.worst.name,
        "plants": list(map(_plant_as_json, study.plants)),
        "octave_db": {
            f"{hertz:g}": dict(zip(("best", "mean", "worst"), levels.tolist(), strict=True))
            for hertz, levels in zip(octaves.hertz, octaves.spread_db.T, strict=True)
        },
        **{k: top[1].boost_db if (top := _loudest(v)) else None for k, v in groups.items()},
        "gain_db": study.gains_db,
        **{field: least[0] if (least := _least(study, field)) else None for field in margins},
        "left_out_db": study.mean_db("left_out_db"),
        "by_sections_db": {str(count): level for count, level in study.by_sections.items()},
        "long_fir_taps": taps,
        "long_fir_db": fir_db,
        "fixed_point": {role: vars(found) for role, found in study.fixed_point.items()},
        "limited_by": study.hindrance.limit if study.hindrance else None,
    }
