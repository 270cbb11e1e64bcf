"""Fill in a template, to make a page that needs no other file."""

from __future__ import annotations

import os
import urllib.parse
from typing import Any

import jinja2

from anc_stream.dsp.levels import describe_change
from anc_stream.files.outputs import Output
from anc_stream.version import SOFTWARE


def write_html(output: Output, template: str, **values: Any) -> None:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("anc_stream.reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["link"] = lambda name: "./" + urllib.parse.quote(os.fsencode(name))
    page = environment.get_template(template).render(
        software=SOFTWARE, change=describe_change, **values
    )
    output.write(page.encode(errors="backslashreplace"))
