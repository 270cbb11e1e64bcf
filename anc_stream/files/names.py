"""Tell what a name such as FILE:VARIABLE:2 says about the file system."""

import io
import os
import re
from pathlib import Path
from typing import NamedTuple

STDIN = "-"


class FileName(NamedTuple):
    file: str
    pick: str | None = None  # what follows the colon

    @property
    def on_disk(self) -> Path | int:
        """This is the file as `os.stat` takes it, with 0 for the standard input."""
        return 0 if self.file == STDIN else Path(self.file)

    def __str__(self) -> str:
        return self.file if self.pick is None else f"{self.file}:{self.pick}"


def split_name(text: str) -> FileName | None:
    """Split off the pick. Names may hold colons, so the file is the longest start that exists."""
    cuts = [len(text), *(i for i in range(len(text) - 1, 0, -1) if text[i] == ":")]
    for cut in cuts:
        file = text[:cut]
        if os.path.exists(file) and not os.path.isdir(file):
            return FileName(file, text[cut + 1 :] or None)
    return None


def short_name(text: str) -> str:
    """Return a name without its folder. A pick may hold slashes of its own."""
    name = split_name(text) or FileName(text)
    return str(name._replace(file=os.path.basename(name.file)))


def is_pipe(source: object) -> bool:
    if not isinstance(source, str):  # an array, or None
        return False
    name = split_name(source)
    return source == STDIN or (name is not None and not os.path.isfile(name.file))


def open_pipe(file: str) -> io.BufferedReader:
    return open(0, "rb", closefd=False) if file == STDIN else open(file, "rb")


def natural_order(name: str) -> list[tuple[int, str]]:
    """Return a key by which ear2 comes before ear10."""
    parts = re.findall(r"(\d{1,18})|(\D)", name)
    return [(int(digits), digits) if digits else (-1, other) for digits, other in parts]
