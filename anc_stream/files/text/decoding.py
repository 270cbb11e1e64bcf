"""Read a text file however an editor or spreadsheet saved it."""

import math
import os
import re
import tomllib
from locale import getencoding
from pathlib import Path
from typing import Any

from anc_stream import limits
from anc_stream.errors import AncError, UsageError, file_errors

# Numbers are too little text to tell code pages apart: given them all, "µs" is read as Chinese.
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]


def _decode(data: bytes) -> str:
    """Return the likeliest reading. Tables look like noise, so none is ruled out for that."""
    from charset_normalizer import from_bytes

    readings = from_bytes(data, threshold=math.inf, cp_isolation=[*_ENCODINGS, getencoding()])
    # It ranks a code page over UTF-8 where there are many signs such as − or °.
    preferred = () if b"\0" in data else ("ascii", "utf_8")
    return str(max(readings, key=lambda reading: reading.encoding in preferred, default="\0"))


def is_text(start: bytes) -> bool:
    """Tell by a file's first few kilobytes. Any bytes are Chinese in UTF-16, but not digits."""
    text = _decode(start)
    controls = len(re.findall("[\x00-\x08\x0e-\x19\x1c-\x1f]", text))
    has_ascii = len(re.findall("[\t-~]", text)) >= len(text) // 10
    return has_ascii and "\0" not in text and controls <= len(text) // 100


def read_text(path: Path, most_bytes: int = limits.TEXT_BYTES) -> str:
    """Return the text with every line end as \\n."""
    with file_errors("read", path), path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size or most_bytes  # a pipe's is not known
        data = file.read(min(size, most_bytes) + 1)
    limits.check_bytes(path, len(data), most_bytes, "text files")
    text = re.sub("\r\r\n|\r\n|[\r\x85\u2028]", "\n", _decode(data)).lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise AncError(f"{path} is not UTF-8 or UTF-16 text. Check the file, or save it as UTF-8.")
    return text


def read_start(path: Path) -> str:
    """Return enough of a text to tell what kind it is."""
    with file_errors("read", path), path.open("rb") as file:
        return _decode(file.read(1 << 16)).replace("\r", "\n")


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = " Write Windows paths with / or in single quotes." if "scape" in str(error) else ""
        if empty := re.search(r"^[ \t]*([\w.-]+)[ \t]*=[ \t]*(?:#.*)?$", text, re.M):
            hint += f" {empty[1]} has no value."
        raise UsageError(f"{path} is not valid TOML: {error}.{hint}") from None
