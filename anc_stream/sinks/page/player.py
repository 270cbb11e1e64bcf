"""Let a page or a notebook play runs with control off and on, where their leading level is."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from html import escape
from typing import Any

from anc_stream.arrays import Array
from anc_stream.display.rendering import data_uri
from anc_stream.errors import AncError
from anc_stream.sinks.page import tracks
from anc_stream.sinks.page.tracks import CAP_DB, CONTROL_OFF, Excerpt, Track
from anc_stream.streams.record import AT_LISTENERS, Run

Sounds = Callable[[Run, str], Iterator[Array]]  # yields a run's signal of this name
_NOTEBOOK_BYTES = 2_000_000  # A notebook keeps the output of every cell.
CAP_NOTE = (
    f"Where control made it over {CAP_DB} dB louder, it is turned down to that, to spare your "
    "ears. The figures give the true level."
)


@dataclass(frozen=True)
class Playlist:
    """A playlist has the same tracks at each place, as addresses that a browser can play."""

    places: dict[str, list[str]]
    gain_db: float
    is_capped: bool

    @classmethod
    def of(cls, places: Mapping[str, Sequence[Array]], rate: int, *, off_first: bool) -> Playlist:
        """Give all tracks one gain, once none is much louder than control off."""
        held = {
            place: [tracks.capped(each, own[0], rate) if off_first else each for each in own]
            for place, own in places.items()
        }
        pairs = [pair for place in places for pair in zip(held[place], places[place], strict=True)]
        gain = tracks.common_gain(sound for sound, _ in pairs)
        uris = {
            place: [data_uri("audio/wav", tracks.as_wav(gain * each, rate)) for each in own]
            for place, own in held.items()
        }
        return cls(uris, 20 * math.log10(gain), any(one is not other for one, other in pairs))


def _tracks(
    runs: Sequence[Run], sounds: Sounds, excerpt: Excerpt, prefix: str, *, draws: bool
) -> tuple[list[Track], dict[str, AncError]]:
    """Return control off and each run's residual, and by label why any is missing."""
    wanted = [(CONTROL_OFF, runs[0], "disturbance"), *((r.label, r, "residual") for r in runs)]
    made, missing = [], {}
    for label, run, signal in wanted:
        try:
            pieces = sounds(run, prefix + signal)
            made.append(tracks.make_track(label, pieces, runs[0], excerpt, draws=draws))
        except AncError as error:
            missing[label] = error
    return made, missing


def _listener_excerpt(run: Run, excerpt: Excerpt) -> Excerpt | None:
    count = min(run.plant.listeners, tracks.MOST_LISTENERS)
    groups = [[0, 1]] * (count == 2) + [[index] for index in range(count)]
    return replace(excerpt, groups=groups) if AT_LISTENERS in run.measures else None


def make_player(
    runs: Sequence[Run], sounds: Sounds, excerpt: Excerpt, *, draws: bool
) -> tuple[dict[str, Any], list[Track], list[str]]:
    """Return the values for the template, the microphones' tracks, and what is missing."""
    run, (made, errors) = runs[0], _tracks(runs, sounds, excerpt, "", draws=draws)
    names = {label: "“control off”" if label == CONTROL_OFF else "the residual" for label in errors}
    missing = [f"The audio and spectrogram of {names[k]} are missing: {errors[k]}" for k in errors]
    kinds, notes = [(run.noun, made, excerpt.groups)], []
    if at_listeners := _listener_excerpt(run, excerpt):
        heard, errors = _tracks(runs, sounds, at_listeners, "listener_", draws=False)
        if errors:
            reason = next(iter(errors.values()))
            missing.append(
                f"The listeners cannot be played: {reason} Run it with --save listeners."
            )
            notes.append("This is what the microphones hear, and not the listeners.")
        else:
            kinds = [("listener", heard, at_listeners.groups), *kinds * (len(made) == len(heard))]
    places = {}
    for noun, own, groups in kinds:
        both = f"both {noun}s, in stereo" if at_listeners else "both, in stereo"
        for group in groups:
            name = f"{noun} {group[0] + 1}" if len(group) == 1 else both
            places[name] = [track.excerpt[:, group] for track in own]
    labels = [track.label for track in kinds[0][1]]
    playlist = Playlist.of(places, excerpt.rate, off_first=labels[:1] == [CONTROL_OFF])
    notes.append(
        f"Every track has the same gain, {playlist.gain_db:+.1f} dB"
        + (f". {CAP_NOTE}" if playlist.is_capped else ", so the difference that you hear is real.")
    )
    if excerpt.frames < run.frames:
        notes.append(
            f"This is the excerpt {_span(excerpt, run)}; the figures are of the whole run."
        )
    if excerpt.channels < run.microphones:
        notes.append(f"The page has room for only the first {run.noun}s.")
    player = {"noun": run.noun, "tracks": labels, "places": playlist.places}
    return player | {"gain_note": " ".join(notes)}, made, missing


def _span(excerpt: Excerpt, run: Run) -> str:
    start, stop = excerpt.start / run.rate, (excerpt.start + excerpt.frames) / run.rate
    return f"from {start:.1f} s to {stop:.1f} s"


def notebook_players(runs: Sequence[Run], sounds: Sounds) -> str:
    """Return the HTML of those tracks that can be found. Many viewers would run no script."""
    run, where, made = runs[0], f" {AT_LISTENERS}", list[Track]()
    excerpt = tracks.plan_excerpt(run, len(runs) + 1, _NOTEBOOK_BYTES, each_place=False)
    if ears := _listener_excerpt(run, excerpt):
        ears = replace(ears, groups=ears.groups[:1])
        made = _tracks(runs, sounds, ears, "listener_", draws=False)[0]
    if not made:
        made, where = _tracks(runs, sounds, excerpt, "", draws=False)[0], " at the microphones"
    if not any(track.label != CONTROL_OFF for track in made):
        return ""
    own = {"": [track.excerpt for track in made]}
    playlist = Playlist.of(own, excerpt.rate, off_first=made[0].label == CONTROL_OFF)
    rows = [
        f'<tr><td>{escape(track.label)}</td><td><audio controls src="{uri}"></audio></td></tr>'
        for track, uri in zip(made, playlist.places[""], strict=True)
    ]
    caption = (
        f"Heard{where} {_span(excerpt, run)}, all at one gain. {CAP_NOTE * playlist.is_capped}"
    )
    return f"<table><caption>{caption}</caption>{''.join(rows)}</table>"
