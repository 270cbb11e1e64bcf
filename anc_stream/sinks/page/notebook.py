"""Results as Jupyter shows them. There is no script, since many viewers would not run it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from html import escape

from anc_stream.arrays import Array
from anc_stream.jobs.overview import Record
from anc_stream.sinks.page import tracks
from anc_stream.sinks.page.rendering import data_uri

_AUDIO_BYTES = 2_000_000  # a notebook keeps the output of every cell


def players_html(sources: Mapping[str, Iterator[Array]], run: Record) -> str:
    """Of those that can be found, all at one gain."""
    excerpt = tracks.plan_excerpt(run, len(sources), _AUDIO_BYTES, each_place=False)
    made, _ = tracks.make_tracks(sources, run, excerpt, draws=False)
    gain, rows = tracks.common_gain(made), []
    for track in made:
        audio = data_uri("audio/wav", tracks.as_wav(track.excerpt * gain, excerpt.rate))
        player = f'<audio controls src="{audio}"></audio>'
        rows.append(f"<tr><td>{escape(track.label)}</td><td>{player}</td></tr>")
    start, stop = excerpt.start / run.rate, (excerpt.start + excerpt.frames) / run.rate
    caption = f"From {start:.1f} s to {stop:.1f} s, all at one gain"
    return f"<table><caption>{caption}</caption>{''.join(rows)}</table>" if rows else ""
