"""Lay a run's levels out in tables, for the summary and the page alike."""

from collections.abc import Iterable

import numpy as np

from anc_stream.arrays import Array
from anc_stream.display.tables import Table
from anc_stream.display.wording import MISSING, level_text, level_unit, short_hertz
from anc_stream.dsp.levels import COMPLETE_DB, power_db
from anc_stream.meters.bands import Bands, Sound
from anc_stream.meters.levels import Levels
from anc_stream.streams.record import Run

_LISTED_LOUDSPEAKERS = 4


def microphone_table(run: Run) -> Table:
    """Return a row for each microphone, and one for all of several.

    An old run lacks some columns.
    """
    levels, spectra, settled = run.levels, run.spectra, run.bands and run.bands.settled
    columns = {
        "overall": (levels.overall_db, levels.total_db),
        "settled": (levels.settled_db, levels.total_settled_db),
        "A-weighted": (spectra.a_weighted_db, spectra.total_a_weighted_db),
        "settled, A-weighted": (
            settled.a_weighted.change_db if settled else None,
            run.figures.get("settled_a_weighted_db"),
        ),
        "worst 100 ms": (levels.worst_db, levels.total_worst_db),
    }
    known = {name: [*each, total] for name, (each, total) in columns.items() if each is not None}
    count = len(levels.overall_db)
    names = [f"{run.noun} {number}" for number in range(1, count + 1)] + ["total"] * (count > 1)
    rows = zip(names, *known.values(), strict=False)
    return [["dB", *known], *([name, *map(level_text, row)] for name, *row in rows)]


def _absolute_text(level_db: float, full_scale: float | None) -> str:
    return "silent" if level_db <= power_db(0) + 1 else f"{level_db + (full_scale or 0):z.1f}"


def _off_and_on(sound: Sound, full_scale: float | None) -> list[list[str]]:
    """Return the rows of the microphones' mean, off and on. A residual of rounding is left out."""
    off, on = (np.atleast_1d(each) for each in (sound.mean.disturbance_db, sound.mean.residual_db))
    return [
        [_absolute_text(level, full_scale) for level in off],
        [
            MISSING if after < before - COMPLETE_DB else _absolute_text(after, full_scale)
            for after, before in zip(on, off, strict=True)
        ],
    ]


def sound_table(settled: Bands, full_scale: float | None) -> Table:
    """Return the settled levels themselves, and the attenuation where there is a reference path."""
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


def band_tables(run: Run, *, thirds: bool = False) -> list[Table]:
    """Return tables of the levels and of any attenuation, with a column for each band.

    A band in which there is next to no noise has no figures.
    """
    full_scale = run.settings.full_scale
    spectra, title = run.spectra, "third octave, Hz" if thirds else "octave, Hz"
    if run.bands is None:
        centres, changes = spectra.octaves
        return [
            [[title, *map(short_hertz, centres)], ["overall change, dB", *map(level_text, changes)]]
        ]

    def sound(of: Bands) -> Sound:
        return of.third_octave if thirds else of.octave

    def row(name: str, cells: Iterable[str], of: Bands) -> list[str]:
        return [name, *np.where(of.is_measured(sound(of)), list(cells), MISSING).tolist()]

    overall, settled = run.bands.overall, run.bands.settled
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
    """Say how hard each loudspeaker was driven over the run, or of many the hardest."""
    rms, peak = levels.loudspeaker_rms, levels.loudspeaker_peak
    if rms is None or peak is None:
        return None
    if len(rms) > _LISTED_LOUDSPEAKERS:
        return f"RMS up to {rms.max():.3g}, peak up to {peak.max():.3g}"
    return "; ".join(f"RMS {a:.3g}, peak {b:.3g}" for a, b in zip(rms, peak, strict=True))
