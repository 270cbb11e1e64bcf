"""Read a page as a user would see and hear it."""

import base64
import html
import io
import re
import shlex
from pathlib import Path

import numpy as np
from helpers import read


def text_of(page):
    """Return what the page says, without its tags, scripts and styles."""
    source = Path(page).read_text(encoding="utf-8")
    source = re.sub(r"<(script|style)>.*?</\1>|<[^>]*>", "", source, flags=re.S)
    return html.unescape(source)


def commands_of(page):
    """Return the arguments of each command that it shows."""
    lines = re.findall(
        r"^\s*(anc-stream .*)", text_of(page).replace("anc-stream ", "\nanc-stream "), re.M
    )
    return [
        words[1:] for words in map(shlex.split, lines) if words[1] in ("run", "process", "report")
    ]


def sounds_of(page):
    """Return each track by its label, in the player's order."""
    pattern = r'aria-label="([^"]*)" src="data:audio/wav;base64,([^"]+)"'
    found = re.findall(pattern, Path(page).read_text(encoding="utf-8"))
    return {html.unescape(name): read(io.BytesIO(base64.b64decode(data))) for name, data in found}


def change_db(on, off):
    return 10 * np.log10(np.sum(on**2) / np.sum(off**2))
