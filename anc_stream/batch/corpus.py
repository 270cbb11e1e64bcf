"""Find a batch's input files, and where each one's results go."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from anc_stream.errors import AncError
from anc_stream.files.outputs import is_ours

STATE_NAME = "batch.sqlite"
AUDIO_SUFFIXES = frozenset((
    ".aac", ".aif", ".aifc", ".aiff", ".amr", ".ape", ".au", ".bwf", ".caf", ".flac", ".m4a",
    ".mka", ".mp2", ".mp3", ".oga", ".ogg", ".opus", ".rf64", ".snd", ".sph", ".voc", ".w64",
    ".wav", ".wave", ".wma", ".wv",
))  # fmt: skip
_WILDCARD = re.compile(r"[*?[]")


def is_audio(path: Path) -> bool:
    """macOS leaves a ._NAME of metadata beside each file that it copies."""
    return path.suffix.lower() in AUDIO_SUFFIXES and not path.name.startswith("._")


def _is_glob(name: str) -> bool:
    return not os.path.lexists(name) and bool(_WILDCARD.search(name))


def _root(name: str) -> str:
    if _is_glob(name):
        return os.path.abspath(os.path.dirname(_WILDCARD.split(name)[0]))
    if not os.path.lexists(name) and not is_audio(Path(name)):
        raise AncError(f"Cannot find {name}. Name folders, audio files or a pattern in quotes.")
    return os.path.abspath(name if os.path.isdir(name) else os.path.dirname(name))


class Corpus:
    """Iterating gives each file's absolute path, perhaps twice, without holding a list of them."""

    def __init__(self, names: Sequence[str], results: Path) -> None:
        self._names, self._results = names, results.resolve()
        self.root = Path(os.path.commonpath(set(map(_root, names))))
        self.unreadable: list[str] = []  # folders

    def __iter__(self) -> Iterator[Path]:
        for name in self._names:
            for found in glob.iglob(name, recursive=True) if _is_glob(name) else [name]:
                path = Path(os.path.abspath(found))
                for file in self._walk(path) if path.is_dir() else [path]:
                    if is_audio(file) and not self._is_result(file):
                        yield file

    def _walk(self, folder: Path) -> Iterator[Path]:
        try:
            with os.scandir(folder) as entries:
                for entry in entries:
                    if entry.is_dir(follow_symlinks=False):
                        yield from self._walk(Path(entry.path))
                    elif not entry.is_dir():
                        yield Path(entry.path)
        except OSError as error:
            self.unreadable.append(f"Cannot read the folder {folder}: {error.strerror}.")

    def _is_result(self, file: Path) -> bool:
        """Of this batch, or of an earlier one inside the inputs."""
        if not (file.is_file() and is_ours(file)):
            return False
        inside = [folder for folder in file.parents if self.root in folder.parents]
        in_earlier_batch = any((folder / STATE_NAME).exists() for folder in inside)
        return in_earlier_batch or file.resolve().is_relative_to(self._results)


def result_name(relative: Path, algo: str) -> Path:
    """a.wav gives a.ALGO.wav, and a.flac gives a.flac.ALGO.wav, so that no two inputs share one."""
    plain = relative.suffix == ".wav" and Path(relative.stem).suffix.lower() not in AUDIO_SUFFIXES
    return relative.with_name(f"{relative.stem if plain else relative.name}.{algo}.wav")
