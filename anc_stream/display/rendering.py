"""Fill in a template, to make a page that needs no other file."""

import base64
import functools
import os
import re
import urllib.parse
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup, escape

from anc_stream.files.outputs import Output
from anc_stream.files.seals import BLANK_STAMP
from anc_stream.version import SOFTWARE

_HERE = Path(__file__).parent


def data_uri(media_type: str, data: bytes) -> str:
    return f"data:{media_type};base64,{base64.b64encode(data).decode()}"


def link(name: str) -> str:
    """Return the address of a file, from its path relative to the page."""
    return "./" + urllib.parse.quote(os.fsencode(name))


def link_from(folder: Path, file: Path) -> str:
    """Return the address of a file, for a page in that folder."""
    return link(os.path.relpath(file, folder).replace(os.sep, "/"))


def _unbroken(text: str) -> Markup:
    """Keep a browser from breaking a heading after the hyphen in a word."""
    return Markup(re.sub(r"\S+-\S+", r'<span class="word">\g<0></span>', str(escape(text))))


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([_HERE / "templates", _HERE.parent]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["unbroken"] = _unbroken
    return environment


def write_html(output: Output, template: str, **values: Any) -> None:
    """Write a page piece by piece, so that a long table need not be in memory."""
    pieces = (
        _environment().get_template(template).stream(software=SOFTWARE, stamp=BLANK_STAMP, **values)
    )
    pieces.enable_buffering(256)
    for piece in pieces:
        output.write(piece.encode(errors="backslashreplace"))
