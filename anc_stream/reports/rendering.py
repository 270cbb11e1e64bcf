"""Fill in a template, to make a page that needs no other file."""

from __future__ import annotations

import base64
import functools
import os
import urllib.parse
from typing import Any

import jinja2

from anc_stream.files.outputs import Output
from anc_stream.version import SOFTWARE


def data_uri(media_type: str, data: bytes) -> str:
    return f"data:{media_type};base64,{base64.b64encode(data).decode()}"


def link(name: str) -> str:
    """To a file, from a folder above it."""
    return "./" + urllib.parse.quote(os.fsencode(name))


@functools.cache
def _environment() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader("anc_stream.reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def write_html(output: Output, template: str, **values: Any) -> None:
    """Piece by piece, so that a long table need not be in memory."""
    pieces = _environment().get_template(template).stream(software=SOFTWARE, **values)
    pieces.enable_buffering(256)
    for piece in pieces:
        output.write(piece.encode(errors="backslashreplace"))
