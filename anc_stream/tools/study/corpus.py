"""Find a batch's input files, and where each one's results go."""

import glob
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import ModuleType

from anc_stream.errors import AncError
from anc_stream.files.audio.opening import AUDIO_SUFFIXES
from anc_stream.files.marks import is_ours
from anc_stream.files.names import FileName
from anc_stream.files.text.decoding import read_start
from anc_stream.files.text.tables import holds_numbers

STATE_NAME = "batch.sqlite"
_TEXT_SUFFIXES = frozenset((".txt", ".csv", ".tsv", ".dat", ".lvm"))
_DATA_SUFFIXES = _TEXT_SUFFIXES | {
    ".mat", ".npy", ".npz", ".h5", ".hdf5", ".hdf", ".nc", ".xlsx", ".xls", ".ods"
}  # fmt: skip
_WILDCARD = re.compile(r"[*?[]")
_PICK = re.compile(r"(.*?(\.\w+)):([^\\]+)", re.S)


def _is_recording_suffix(suffix: str) -> bool:
    return suffix.lower() in AUDIO_SUFFIXES | _DATA_SUFFIXES


def _split_pick(name: str) -> FileName:
    """Split a name or a pattern by its suffix, and not by what exists."""
    match = None if os.path.lexists(name) else _PICK.fullmatch(name)
    if match and _is_recording_suffix(match[2]):
        return FileName(match[1], match[3].strip("/").replace("/", "."))
    return FileName(name)


def is_glob(name: str) -> bool:
    return not os.path.lexists(name) and bool(_WILDCARD.search(name))


def _root(name: str) -> str:
    if is_glob(name):
        return os.path.abspath(os.path.dirname(_WILDCARD.split(name)[0]))
    if not os.path.lexists(name) and not _is_recording_suffix(Path(name).suffix):
        raise AncError(f"Cannot find {name}. Name folders, audio files or a pattern in quotes.")
    return os.path.abspath(name if os.path.isdir(name) else os.path.dirname(name))


def roots_by_drive(folders: set[str], paths: ModuleType = os.path) -> dict[str, str]:
    """Return the folders' common root on each drive. Where there are several, each has a name."""
    by_drive: dict[str, list[str]] = {}
    for folder in folders:
        drive = re.sub(r"\W+", "-", paths.splitdrive(folder)[0].upper()).strip("-")
        by_drive.setdefault(drive, []).append(folder)
    roots = {drive: paths.commonpath(group) for drive, group in sorted(by_drive.items())}
    return roots if len(roots) > 1 else {"": next(iter(roots.values()))}


class Corpus:
    """A corpus yields each input, perhaps twice, without holding a list of them."""

    def __init__(self, names: Sequence[str], results: Path) -> None:
        self._names, self._results = list(map(_split_pick, names)), results.resolve()
        roots = roots_by_drive({_root(name.file) for name in self._names})
        self._roots = {drive: Path(root) for drive, root in roots.items()}
        self.unreadable: list[str] = []  # folders
        self.passed_over: list[str] = []

    @property
    def title(self) -> str:
        return " and ".join(root.name or str(root) for root in self._roots.values())

    def relative(self, name: FileName) -> Path:
        """Return the name that the ledger knows an input by, and that its results' names follow."""
        file = Path(name.file)
        drive = next(drive for drive, root in self._roots.items() if file.is_relative_to(root))
        inside = Path(drive, file.relative_to(self._roots[drive]))
        return Path(str(FileName(str(inside), name.pick)))

    def absolute(self, relative: Path) -> str:
        if "" in self._roots:
            return os.path.join(self._roots[""], *relative.parts)
        return os.path.join(self._roots[relative.parts[0]], *relative.parts[1:])

    def __iter__(self) -> Iterator[FileName]:
        for name, pick in self._names:
            is_pattern = is_glob(name)
            for found in glob.iglob(name, recursive=True) if is_pattern else [name]:
                path = Path(os.path.abspath(found))
                for file in self._walk(path) if path.is_dir() else [path]:
                    is_named = file == path and name.lower().endswith(file.suffix.lower())
                    if self._is_wanted(file, is_named, is_pattern) and not self._is_result(file):
                        yield FileName(str(file), pick)

    def _is_wanted(self, file: Path, is_named: bool, is_pattern: bool) -> bool:
        """Accept any audio. Other formats must be named, since they may hold anything."""
        suffix = file.suffix.lower()
        if file.name.startswith("._"):  # macOS leaves one beside each file that it copies
            return False
        if suffix not in _DATA_SUFFIXES or not is_named:
            return suffix in AUDIO_SUFFIXES
        # A shell's * names the notes among the recordings too.
        could_be_notes = not is_pattern and suffix in _TEXT_SUFFIXES and file.is_file()
        if could_be_notes and not holds_numbers(read_start(file)):
            self.passed_over.append(f"{file} holds no rows of numbers, and was passed over.")
            return False
        return True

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
        """Tell whether a file is a result of this batch, or of an earlier one inside the inputs."""
        if not file.is_file():
            return False
        roots = set(self._roots.values())
        inside = [folder for folder in file.parents if roots & set(folder.parents)]
        in_earlier_batch = any((folder / STATE_NAME).exists() for folder in inside)
        return (in_earlier_batch or file.resolve().is_relative_to(self._results)) and is_ours(file)


def result_name(relative: Path, algo: str) -> Path:
    """Name an input's residual.

    So a.wav gives a.ALGO.wav, a.flac gives a.flac.ALGO.wav, and a.mat:x gives a.mat.x.ALGO.wav.
    """
    name = _PICK.fullmatch(relative.name)
    if name and _is_recording_suffix(name[2]) and relative.suffix.lower() not in AUDIO_SUFFIXES:
        stem = name[1] + re.sub(r'[<>:"|?*]', ".", f":{name[3]}")
    elif relative.suffix == ".wav" and Path(relative.stem).suffix.lower() not in AUDIO_SUFFIXES:
        stem = relative.stem
    else:
        stem = relative.name
    return relative.with_name(f"{stem}.{algo}.wav")
