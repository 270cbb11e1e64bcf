"""Read a text file however an editor or spreadsheet saved it."""

from __future__ import annotations

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from anc_stream import limits
from anc_stream.errors import AncError, UsageError, file_errors

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, mostly-ASCII UTF-16 shows in every other byte being zero.
    even, odd = data[0:4096:2], data[1:4096:2]
    if 2 * odd.count(0) > len(odd):
        return "utf-16-le"
    return "utf-16-be" if 2 * even.count(0) > len(even) else "utf-8"


def read_text(path: Path, *, legacy: bool = False) -> str:
    """With every line end as \\n. `legacy` allows a code page, where letters do not matter."""
    with file_errors("read", path), path.open("rb") as file:
        data = file.read(limits.TEXT_BYTES + 1)
    if len(data) > limits.TEXT_BYTES:
        raise AncError(f"{path} is over {limits.TEXT_BYTES >> 20} MiB, the limit for text files.")
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace") if legacy else "\0"
    text = re.sub("\r\r\n|\r\n|[\r\x85\u2028]", "\n", text).lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise AncError(f"{path} is not UTF-8 or UTF-16 text. Check the file, or save it as UTF-8.")
    return text


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        hint = " Write Windows paths with / or in single quotes." if "scape" in str(error) else ""
        raise UsageError(f"{path} is not valid TOML: {error}.{hint}") from None
