"""Hold a design's outcome, and give it in words, in tables and as JSON."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from anc_stream.acoustics.margins import Margins
from anc_stream.display.showing import Shown
from anc_stream.display.tables import Table, folded_text, table_text
from anc_stream.display.wording import MISSING, capitalised, level_text, short_hertz
from anc_stream.dsp.levels import describe_change
from anc_stream.dsp.weighting_names import describe_weighting
from anc_stream.errors import counted
from anc_stream.tools.design import evaluation
from anc_stream.tools.design.evaluation import Evaluation, Limit
from anc_stream.tools.design.figures import PlantFigures
from anc_stream.tools.design.settings import STABLE_ON_EXTRA_DB

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SYNTHETIC = "These are the synthetic earbuds. Give your own plants with --plant."
_LISTED_PLANTS = 32
_LOUDER_DB = 6.0  # in a band, which earns a warning
_MARGINS = {
    "gain_margin_db": ("gain margin", "{:.1f}", 1),
    "phase_margin_degrees": ("phase margin", "{:.0f}°", 1),
    "delay_margin_ms": ("spare latency", "{:.0f} µs", 1000),
}
_MUCH_INFRASOUND = 0.25
_AUDIBLE_HZ = (20, 16_000)
_NOISY_DBFS = -60


@dataclass(frozen=True, kw_only=True, eq=False)
class TuneDesign(Shown):
    """A `TuneDesign` holds the outcome of `design`. Printing it gives the command's summary.

    Attributes
    ----------
    tune
        As in its file: the ``rate``, and ``feedforward`` and ``feedback`` as SciPy's second-order
        sections. `process` takes it as its `tune`.
    level_db, a_weighted_db
        In the mean over the plants, against control off.
    plants
        Each has its ``name``, those two levels, its ``left_out_db`` with a design that has not seen
        it, and its loop's ``margins``: ``boost_db``, ``gain_margin_db``, ``phase_margin_degrees``
        and ``delay_margin_ms``.
    """

    tune: dict[str, Any] = field(repr=False)
    level_db: float
    a_weighted_db: float
    plants: list[PlantFigures] = field(repr=False)
    outputs: list[Path]
    warnings: list[str]
    _study: Evaluation = field(repr=False)

    def __str__(self) -> str:
        study = self._study
        hidden, sizes = len(study.plants) - _LISTED_PLANTS, size_table(study)
        files = [f"Wrote {tune}, for `process --tune` and `export`." for tune in self.outputs[:1]]
        files += [f"To listen, open {page} in a browser." for page in self.outputs[1:]]
        paragraphs = [
            _fact_lines(tune_facts(study)),
            "\n".join([mean_line(study), " ".join(level_notes(study))]),
            table_text(plant_table(study, _LISTED_PLANTS))
            + f"\n  (those are the worst; --json lists the other {counted(hidden, 'plant')})"
            * (hidden > 0),
            folded_text(octave_table(study)) if len(study.octaves.hertz) else "",
            _fact_lines(limit_facts(study)),
            textwrap.fill(left_out_note(study), 100),
            table_text(sizes) if sizes else "",
            SYNTHETIC * study.brief.is_synthetic,
            "\n".join(files),
        ]
        return "\n\n".join(filter(None, paragraphs))

    def to_dict(self) -> dict[str, Any]:
        """Return what ``--json`` prints."""
        study = self._study
        octaves, (taps, fir_db) = study.octaves, study.long_fir or (None, None)
        groups = {"boost_db": study.scored, "stable_on_boost_db": study.handled}
        margins = [*_MARGINS, "lower_gain_margin_db"]
        return {
            "topology": study.tune.topology,
            "rate": study.tune.rate,
            **{name: study.mean_db(name) for name in ("level_db", "a_weighted_db", "weighted_db")},
            "worst": study.worst.name,
            "plants": list(map(_plant_as_json, study.plants)),
            "octave_db": {
                f"{hertz:g}": dict(zip(("best", "mean", "worst"), levels.tolist(), strict=True))
                for hertz, levels in zip(octaves.hertz, octaves.spread_db.T, strict=True)
            },
            **{k: top[1].boost_db if (top := _loudest(v)) else None for k, v in groups.items()},
            "gain_db": study.gains_db,
            **{
                figure: least[0] if (least := _least(study, figure)) else None for figure in margins
            },
            "left_out_db": study.mean_db("left_out_db"),
            "by_sections_db": {str(count): level for count, level in study.by_sections.items()},
            "long_fir_taps": taps,
            "long_fir_db": fir_db,
            "fixed_point": {role: vars(found) for role, found in study.fixed_point.items()},
            "limited_by": study.hindrance[0] if study.hindrance else None,
            "outputs": list(map(str, self.outputs)),
            "warnings": self.warnings,
        }

    def plot(self) -> Figure:
        """Plot the change by frequency, with its spread over the plants."""
        from anc_stream.tools.design.plots import spread_by_frequency

        return spread_by_frequency(self._study)


def _with_loops(study: Evaluation) -> list[tuple[str, Margins]]:
    return [(each.name, each.margins) for each in study.plants if each.margins]


def _least(study: Evaluation, figure: str) -> tuple[float, str] | None:
    pairs = ((getattr(margins, figure), name) for name, margins in _with_loops(study))
    return min((pair for pair in pairs if pair[0] is not None), default=None)


def _loudest(plants: Sequence[PlantFigures], figure: str = "margins") -> tuple[str, Margins] | None:
    pairs = [(each.name, getattr(each, figure)) for each in plants if getattr(each, figure)]
    return max(pairs, key=lambda pair: pair[1].boost_db, default=None)


def _boost_text(margins: Margins | None) -> str:
    if margins is None:
        return MISSING
    return level_text(margins.boost_db) if margins.is_stable else "unstable"


def tune_facts(study: Evaluation) -> dict[str, str]:
    tune, latency = study.tune, study.brief.settings.latency
    names = [each.name for each in study.scored]
    listed = " and ".join(names) if len(names) < 3 else f"{len(names)}: {names[0]} to {names[-1]}"
    plants = f"{listed}, at {study.problem.grid.rate} Hz"
    plants += f"; latency {latency:+g} ms" * bool(latency)
    plants += f"; {len(study.handled)} more for stability only" * bool(study.handled)
    chip = f", for {tune.chip}" * bool(tune.chip)
    return {"Plants": plants, "Tune": f"{tune.topology}, {tune.size}, at {tune.rate} Hz{chip}"}


def _level_line(study: Evaluation, level_db: float, where: str) -> str:
    kind = f", {describe_weighting(study.weighting)}" if study.weighting else ""
    return capitalised(describe_change(level_db)) + where + kind


def mean_line(study: Evaluation) -> str:
    where = f" in the mean of {len(study.scored)} plants" * (len(study.scored) > 1)
    return _level_line(study, study.mean_db("weighted_db") or 0, where)


def new_wearer_line(study: Evaluation) -> str:
    """Give the level on plants that a design has not seen, which takes two plants or more."""
    if (level_db := study.mean_db("left_out_db")) is None:
        return "It may howl for a new wearer"
    return _level_line(study, level_db, " for a new wearer")


def level_notes(study: Evaluation) -> list[str]:
    kinds = {"level_db": "Unweighted" if study.weighting else "", "a_weighted_db": "A-weighted"}
    notes = [
        f"{name}, it is {describe_change(study.mean_db(figure) or 0)}."
        for figure, name in kinds.items()
        if name and not (study.weighting == "a" and name == "A-weighted")
    ]
    if len(study.scored) > 1:
        worst = study.worst
        notes.append(f"The worst is {worst.name}: {describe_change(worst.weighted_db or 0)}.")
    return notes


def plant_table(study: Evaluation, most: int | None = None) -> Table:
    """Tabulate the plants' figures, or only those of the `most` worst."""
    fields = {"level_db": "level, dB", "a_weighted_db": "A-weighted"}
    if study.weighting and study.weighting != "a":
        fields["weighted_db"] = describe_weighting(study.weighting)
    if study.folds:
        fields["left_out_db"] = "left out"
    has_loops = bool(_with_loops(study))
    rows = [["plant", *fields.values()]]
    rows[0] += ["boost", *(title for title, *_ in _MARGINS.values())] * has_loops
    shown = sorted(study.plants, key=lambda each: -(each.weighted_db or 0))[:most]
    for each in (each for each in study.plants if each in shown):
        rows.append([each.name, *(level_text(getattr(each, figure)) for figure in fields)])
        rows[-1] += [_boost_text(each.margins)] * has_loops
        for figure, (_, form, scale) in _MARGINS.items() if has_loops else ():
            value = getattr(each.margins, figure, None)
            rows[-1].append(MISSING if value is None else form.format(value * scale))
    return rows


def octave_table(study: Evaluation) -> Table:
    octaves = study.octaves
    rows = [["octave, Hz", *map(short_hertz, octaves.hertz)]]
    named = dict(zip(["best plant", "mean, dB", "worst plant"], octaves.spread_db, strict=True))
    if len(study.scored) == 1:
        named = {"change, dB": octaves.spread_db[1]}
    return rows + [[name, *map(level_text, levels)] for name, levels in named.items()]


def size_table(study: Evaluation) -> Table:
    """Tabulate the level by the number of sections. An FIR's table is empty."""
    if study.long_fir is None:
        return []
    taps, level_db = study.long_fir
    return [
        ["sections", *map(str, study.by_sections), f"FIR of {taps:,} taps"],
        ["level, dB", *map(level_text, [*study.by_sections.values(), level_db])],
    ]


def limit_facts(study: Evaluation) -> dict[str, str]:
    problem, facts = study.problem, {}
    groups = {"Boost": study.scored, "Handled": study.handled}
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
        for figure, phrase in phrases.items()
        if (least := _least(study, figure))
    ]
    if _with_loops(study):
        spare = "; any latency" * (_least(study, "delay_margin_ms") is None)
        facts["Margins"] = ("; ".join(margins_found) + spare).removeprefix("; ")
    for role, found in study.fixed_point.items():
        facts[role.capitalize()] = f"in {study.tune.chip}, {found}"
    return facts


def left_out_note(study: Evaluation) -> str:
    if not study.folds:
        return "With one plant, nothing tells how it carries over. Measure a few more fits."
    note = f"Left out: {study.folds} more designs each left out some plants."
    if (level_db := study.mean_db("left_out_db")) is not None:
        note += f" Those were {describe_change(level_db)} in the mean."
    if (loudest := _loudest(study.scored, "left_out_margins")) and loudest[1].is_stable:
        name, margins = loudest
        note += f" All were stable, with a boost of up to {margins.boost_db:.1f} dB ({name})."
    elif loudest:
        note += f" The loop was unstable on {loudest[0]}."
    return note


def _hindrance_warning(study: Evaluation, limit: Limit, eased_db: float) -> str:
    gain_db, eased = study.problem.max_gain_db + evaluation.MORE_GAIN_DB, describe_change(eased_db)
    boost_db = study.problem.max_boost_db + evaluation.MORE_BOOST_DB
    causes = {
        "max_gain": f"--max-gain binds: with {gain_db:g} dB it would be {eased}. "
        "Check the paths' units too.",
        "max_boost": f"--max-boost binds: with {boost_db:g} dB it would be {eased}.",
        "both_limits": f"--max-gain and --max-boost bind: with both raised it would be {eased}.",
        "sections": f"There are too few --sections: with a long FIR it would be {eased}.",
        "stable_on": f"The limit on --stable-on plants binds: without them it would be {eased}.",
        "plants": f"No limit binds, but the plants differ too much: {study.scored[0].name} alone "
        f"would be {eased}.",
        "delay": "Easing a limit does not help. The loudspeaker answers too late for this noise, "
        "or an FIR is too short. `anc-stream explain` tells more.",
    }
    return f"The tune gains under {evaluation.LITTLE_DB:g} dB. {causes[limit]}"


def design_warnings(study: Evaluation) -> list[str]:
    found = [_hindrance_warning(study, *study.hindrance)] if study.hindrance else []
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
    worst_db = np.where(curve.hertz == curve.hertz.clip(*_AUDIBLE_HZ), curve.spread_db[2], 0)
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


def _margins_as_json(margins: Margins | None) -> dict[str, Any]:
    """Return the margins with null for an unstable loop's boost, since JSON has no infinity."""
    values = vars(margins) if margins else dict.fromkeys(Margins.__annotations__)
    return {name: None if value == math.inf else value for name, value in values.items()}


def _plant_as_json(plant: PlantFigures) -> dict[str, Any]:
    left_out = _margins_as_json(plant.left_out_margins)
    return (
        {name: value for name, value in vars(plant).items() if not name.endswith("margins")}
        | _margins_as_json(plant.margins)
        | {f"left_out_{name}": left_out[name] for name in ("boost_db", "is_stable")}
    )
