"""A run's levels in words and tables, for the terminal and the pages alike."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from anc_stream.arrays import Array
from anc_stream.dsp.levels import COMPLETE_DB, describe_change, loudest, power_db
from anc_stream.dsp.path_resampling import PASSBAND
from anc_stream.dsp.weighting_names import describe_weighting
from anc_stream.meters.history import History
from anc_stream.meters.results import Bands, Findings, Levels, ListenerLevels, OrderLevels, Sound
from anc_stream.sinks.tables import Table
from anc_stream.streams.plant import Plant

MISSING = "–"
_LISTED_LOUDSPEAKERS = 4


def level_text(level_db: float | Array | None) -> str:
    """A change in dB, as a table shows it."""
    if level_db is None or np.isnan(level_db):
        return MISSING
    return f"<-{COMPLETE_DB:g}" if level_db < -COMPLETE_DB else f"{level_db:z.1f}"


def gap_text(level_db: float, bound_db: float | None) -> str:
    """The difference of the two as they are shown."""
    if bound_db is None or not np.minimum(level_db, bound_db) >= -COMPLETE_DB:
        return MISSING
    return f"{round(level_db, 1) - round(bound_db, 1):z.1f}"


def convergence_text(history: History) -> str:
    if history.is_falling:
        return "not settled"
    return "never" if history.convergence is None else f"{history.convergence:.2f}"


def short_hertz(frequency: float) -> str:
    return f"{frequency / 1000:g}k" if frequency >= 1000 else f"{frequency:g}"


def capitalised(text: str) -> str:
    return text[0].upper() + text[1:]


def full_band_note(findings: Findings, rate: int) -> str | None:
    if not (findings.is_flattered_by_rate and (full := findings.full_band)):
        return None
    plain, a_weighted = map(describe_change, (full.settled_db, full.settled_a_weighted_db))
    return (
        f"A run at {rate} Hz leaves out {100 * full.left_out:.2g}% of the noise's power, from "
        f"about {PASSBAND * rate:g} Hz up. With that counted, it is {plain} once settled, "
        f"and {a_weighted} A-weighted. "
        "The other figures are of the band that it keeps."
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


def silence_note(levels: Levels, seconds: float) -> str | None:
    """Say what the levels leave out, and why any is missing. The run is `seconds` long."""
    if np.isnan(levels.total_db):
        return "The error microphones hear no noise, so there are no levels."
    notes = []
    if levels.silent_seconds:
        notes.append(
            f"The noise is silent for {levels.silent_seconds:.2f} s. The levels are of the other "
            f"{seconds - levels.silent_seconds:.2f} s, and the settled ones of its second half."
        )
    if levels.settled_db is not None and np.isnan(levels.settled_db).any():
        notes.append("Where a microphone hears no noise, it has no level.")
    return " ".join(notes) or None


def nan_as_none(figures: Any) -> Any:
    """Return the figures, or any lists and dicts of them, with None for what was not measured."""
    if isinstance(figures, dict):
        return {name: nan_as_none(each) for name, each in figures.items()}
    if isinstance(figures, list):
        return list(map(nan_as_none, figures))
    return None if isinstance(figures, float) and np.isnan(figures) else figures


def weighted_note(findings: Findings, weighting: str | None) -> str | None:
    if weighting is None or findings.weighted_db is None:
        return None
    note = f"{capitalised(describe_weighting(weighting))}, it is "
    if findings.settled_weighted_db is not None:
        note += f"{describe_change(findings.settled_weighted_db)} once settled, and "
    note += f"{describe_change(findings.weighted_db)} overall"
    if findings.optimum:
        note += f"; the best fixed filter makes that {describe_change(findings.optimum.total_db)}"
    return f"{note}."


def microphone_noun(plant: Plant) -> str:
    """What one of a run's error signals is called."""
    return "microphone" if plant.coupled or plant.listeners else "channel"


def microphone_table(findings: Findings, noun: str) -> Table:
    """With a last row for them all, if there are several. An old run lacks some columns."""
    levels, spectra, settled = findings.levels, findings.spectra, findings.settled
    columns = {
        "overall": (levels.overall_db, levels.total_db),
        "settled": (levels.settled_db, levels.total_settled_db),
        "A-weighted": (spectra.a_weighted_db, spectra.total_a_weighted_db),
        "settled, A-weighted": (
            settled.a_weighted.change_db if settled else None,
            findings.settled_a_weighted_db,
        ),
        "worst 100 ms": (levels.worst_db, levels.total_worst_db),
    }
    known = {name: [*each, total] for name, (each, total) in columns.items() if each is not None}
    count = len(levels.overall_db)
    names = [f"{noun} {number}" for number in range(1, count + 1)] + ["total"] * (count > 1)
    rows = zip(names, *known.values(), strict=False)
    return [["dB", *known], *([name, *map(level_text, row)] for name, *row in rows)]


def listener_table(listeners: ListenerLevels) -> Table:
    rows = [listeners.overall_db, listeners.settled_db, listeners.worst_db]
    named = {f"listener {number}": row for number, row in enumerate(zip(*rows, strict=True), 1)}
    if len(named) > 1:
        named["total"] = listeners.total_db, listeners.total_settled_db, loudest(listeners.worst_db)
    body = ([name, *map(level_text, row)] for name, row in named.items())
    return [["dB", "overall", "settled", "worst 100 ms"], *body]


def order_table(levels: OrderLevels, full_scale: float | None) -> Table:
    """Over all microphones."""
    columns = {
        "overall, dB": levels.total_db,
        "settled": levels.total_settled_db,
        "stands out by": levels.prominence_db,
    }
    table = [["", *columns, f"control off, {level_unit(full_scale)}"]]
    rows = zip(levels.orders, levels.disturbance_db, *columns.values(), strict=True)
    for order, off, *changes in rows:
        cells = list(map(level_text, changes))
        level = MISSING if np.isnan(off) else f"{off + (full_scale or 0):z.1f}"
        table.append([f"order {order:g}", *cells, level])
    return table


def levels_by_order(orders: Array, levels: Array) -> dict[float, Array | None]:
    """None for one that was never within the band."""
    return {
        float(order): None if np.isnan(own).any() else own
        for order, own in zip(orders, levels, strict=True)
    }


def level_unit(full_scale: float | None) -> str:
    return "dBFS" if full_scale is None else "dB SPL"


def _absolute_text(level_db: float, full_scale: float | None) -> str:
    return "silent" if level_db <= power_db(0) + 1 else f"{level_db + (full_scale or 0):z.1f}"


def _off_and_on(sound: Sound, full_scale: float | None) -> list[list[str]]:
    """Two rows, of the mean over the microphones. A residual that rounding made is left out."""
    off, on = (np.atleast_1d(each) for each in (sound.mean.disturbance_db, sound.mean.residual_db))
    return [
        [_absolute_text(level, full_scale) for level in off],
        [
            MISSING if after < before - COMPLETE_DB else _absolute_text(after, full_scale)
            for after, before in zip(on, off, strict=True)
        ],
    ]


def sound_table(settled: Bands, full_scale: float | None) -> Table:
    """The settled levels themselves, and the attenuation where there is a reference path."""
    unit, sounds = level_unit(full_scale), (settled.unweighted, settled.a_weighted)
    plain, a_weighted = (_off_and_on(sound, full_scale) for sound in sounds)
    rows = [
        ["settled", "unweighted", "A-weighted"],
        [f"control off, {unit}", *plain[0], *a_weighted[0]],
        [f"control on, {unit}", *plain[1], *a_weighted[1]],
    ]
    attenuations = [sound.mean.attenuation_db() for sound in sounds]
    for kind in attenuations[0]:
        rows.append([f"{kind} attenuation, dB", *(_gain_text(each[kind]) for each in attenuations)])
    return rows


def _gain_text(attenuation_db: float | Array) -> str:
    return f">{COMPLETE_DB:g}" if attenuation_db > COMPLETE_DB else level_text(attenuation_db)


def band_tables(
    findings: Findings, full_scale: float | None, *, thirds: bool = False
) -> list[Table]:
    """Of the levels, and of any attenuation, with a column for each band.

    A band in which there is next to no noise has no figures.
    """
    spectra, title = findings.spectra, "third octave, Hz" if thirds else "octave, Hz"
    if findings.bands is None:
        centres, changes = spectra.octaves
        return [
            [[title, *map(short_hertz, centres)], ["overall change, dB", *map(level_text, changes)]]
        ]

    def sound(of: Bands) -> Sound:
        return of.third_octave if thirds else of.octave

    def row(name: str, cells: Iterable[str], of: Bands) -> list[str]:
        return [name, *np.where(of.is_measured(sound(of)), list(cells), MISSING).tolist()]

    overall, settled = findings.bands.overall, findings.bands.settled
    head = [title, *map(short_hertz, overall.third_octave_hz if thirds else overall.octave_hz)]
    rows = [
        head,
        row("overall change, dB", map(level_text, sound(overall).mean.change_db), overall),
    ]
    if settled is None:
        return [rows]
    rows.append(row("settled change, dB", map(level_text, sound(settled).mean.change_db), settled))
    for state, cells in zip(("off", "on"), _off_and_on(sound(settled), full_scale), strict=True):
        rows.append(row(f"settled, {state}, {level_unit(full_scale)}", cells, settled))
    attenuations = [
        row(f"{kind} attenuation, dB", map(_gain_text, gains), settled)
        for kind, gains in sound(settled).mean.attenuation_db().items()
    ]
    return [rows, [head, *attenuations]] if attenuations else [rows]


def describe_drive(levels: Levels) -> str | None:
    """Of the whole run. Of many loudspeakers, the highest."""
    rms, peak = levels.loudspeaker_rms, levels.loudspeaker_peak
    if rms is None or peak is None:
        return None
    if len(rms) > _LISTED_LOUDSPEAKERS:
        return f"RMS up to {rms.max():.3g}, peak up to {peak.max():.3g}"
    return "; ".join(f"RMS {a:.3g}, peak {b:.3g}" for a, b in zip(rms, peak, strict=True))
