"""Write files that appear under their names only when complete, and replace only what they may.

Each is written as a hidden, locked file beside its destination. The hidden name follows from the
destination, so it is also the lock that keeps a second run out, and a killed run's is reused.
"""

import contextlib
import errno
import os
import sys
import uuid
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import Self

import xxhash

from anc_stream.errors import AncError, file_errors
from anc_stream.files import seals
from anc_stream.files.marks import provenance_of
from anc_stream.files.scratch import create_locked, remove_if_abandoned, sweep_scratch
from anc_stream.files.seals import Form

_HIDDEN = ".anc-stream-{}.tmp"


def _sync_folder(folder: Path) -> None:
    """Flush the folder's new names to the disk. Windows cannot open a folder."""
    with contextlib.suppress(OSError), contextlib.ExitStack() as stack:
        stack.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
        os.fsync(descriptor)


def sweep(folder: Path) -> None:
    """Delete what killed runs left in the folder, and their scratch folders."""
    sweep_scratch()
    with contextlib.suppress(OSError):
        for hidden in folder.glob(_HIDDEN.format("*")):
            remove_if_abandoned(hidden)


class Output:
    """An `Output` is one file that is being written. `path` is the name that the user knows."""

    def __init__(self, path: Path, form: Form, subject: str) -> None:
        self.path, self.kind = path, (form, subject)
        self.destination = Path(os.path.realpath(path))
        digest = xxhash.xxh3_64_hexdigest(os.fsencode(self.destination.name))
        self.hidden = self.destination.with_name(_HIDDEN.format(digest))
        if (file := create_locked(self.hidden)) is None:
            raise AncError(
                f"{path} is being written by another run. Wait for it, or choose another -o."
            )
        self.file = file

    def write(self, data: bytes | memoryview) -> None:
        with file_errors("write", self.path):
            self.file.write(data)

    def finish(self) -> None:
        """Seal it and flush it, or a power cut could leave the new name on a file without bytes."""
        with file_errors("write", self.path):
            seals.fill_seal(self.file, seals.tag_of(*self.kind))
            self.file.flush()
            try:
                os.fsync(self.file.fileno())
            except OSError as error:
                if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some file systems cannot
                    raise

    def _release(self, last_act: Callable[[], object]) -> None:
        """Close the file, but hold its lock until `last_act` has taken the hidden name away."""
        if sys.platform == "win32":
            _try(self.file.close)
        try:
            last_act()
        finally:
            _try(self.file.close)

    def keep_old(self) -> Path | None:
        """Give the file that this will replace a second, hidden name, so that it can come back."""
        if not self.destination.exists():
            return None
        kept = self.hidden.with_name(_HIDDEN.format(uuid.uuid4().hex))
        with file_errors("write", self.path):
            try:
                os.link(self.destination, kept)
            except OSError:  # some file systems have no links
                os.rename(self.destination, kept)
        return kept

    def publish(self) -> None:
        with file_errors("write", self.path):
            self._release(lambda: os.replace(self.hidden, self.destination))
        self.hidden = self.destination

    def discard(self) -> None:
        if self.hidden != self.destination:
            _try(self._release, self.hidden.unlink)


class Outputs:
    """These are one run's files. Leaving the `with` block publishes all, or on an error none."""

    def __init__(self, *, force: bool = False, inputs: Iterable[Path | int] = ()) -> None:
        self.run_id = uuid.uuid4().hex
        self.claimed: list[Output] = []
        self._force = force
        self._inputs: list[os.stat_result] = []
        for source in inputs:
            with contextlib.suppress(OSError):
                self._inputs.append(os.stat(source))

    def _objection(
        self, path: Path, form: Form, subject: str, digests: Collection[str] = ()
    ) -> str | None:
        if any(os.path.realpath(path) == str(other.destination) for other in self.claimed):
            return "is named twice among the outputs. Give each a name of its own."
        if not os.path.exists(path):
            return None
        if any(os.path.samestat(path.stat(), source) for source in self._inputs):
            return "is an input of this run, and an input is never replaced. Choose another -o."
        if not path.is_file():
            return "is not a regular file. Give -o a file name."
        if self._force or not (reason := _why_kept(path, form, subject, digests)):
            return None
        return f"{reason}. Choose another -o, or use --force."

    def claim(
        self, path: Path, form: Form, subject: str = "run", *, digests: Collection[str] = ()
    ) -> Output:
        """Start a file, which may replace only an unedited result of the same form and subject.

        A format with no room for a seal is known by the `digests` of what it may replace.
        """
        with file_errors("write", path):
            if objection := self._objection(path, form, subject, digests):
                raise AncError(f"{path} {objection}")
            self.claimed.append(Output(path, form, subject))
        return self.claimed[-1]

    def claim_sole(
        self, file: str | os.PathLike[str] | None, form: Form, subject: str
    ) -> Output | None:
        """Claim a command's only output, if it was asked for. Its folder is swept first."""
        if file is None:
            return None
        sweep(Path(file).parent)
        return self.claim(Path(file), form, subject)

    def mark_partial(self, stem: str) -> None:
        """Publish STEM.partial.X in place of each STEM.X, beside whatever must not be replaced."""
        self._force = False
        for attempt in range(1, 1000):
            infix = ".partial" if attempt == 1 else f".partial{attempt}"
            paths = [
                o.path.with_name(o.path.name.replace(stem, stem + infix, 1)) for o in self.claimed
            ]
            pairs = zip(self.claimed, paths, strict=True)
            if not any(path.is_symlink() or self._objection(path, *o.kind) for o, path in pairs):
                break
        for output, path in zip(self.claimed, paths, strict=True):
            output.path, output.destination = path, output.hidden.with_name(path.name)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        try:
            if kind is None:
                for output in self.claimed:
                    output.finish()
                self._publish()
                for folder in {output.destination.parent for output in self.claimed}:
                    _sync_folder(folder)
        finally:
            for output in self.claimed:
                output.discard()

    def _publish(self) -> None:
        """Publish each file. If one cannot be, as when a Windows viewer holds it, put all back."""
        with contextlib.ExitStack() as tidying, contextlib.ExitStack() as undoing:
            for output in self.claimed[:-1]:
                if kept := output.keep_old():
                    tidying.callback(_try, kept.unlink)
                    undoing.callback(_try, os.replace, kept, output.destination)
                output.publish()
                if not kept:
                    undoing.callback(_try, output.destination.unlink)
            for output in self.claimed[-1:]:
                output.publish()
            undoing.pop_all()


def _why_kept(path: Path, form: Form, subject: str, digests: Collection[str]) -> str | None:
    if digests:
        with path.open("rb") as file:
            is_known = seals.digest_of(file) in digests
        return None if is_known else f"exists, and is not this {form} as anc-stream wrote it"
    if (found := provenance_of(path)) is None:
        return "exists and is not a result of anc-stream"
    if not found.is_intact:
        return "has been edited"
    return None if found.is_of_kind(form, subject) else "is another kind of result"


def _try(action: Callable[..., object], *arguments: object) -> None:
    with contextlib.suppress(OSError):
        action(*arguments)


def make_folder(folder: Path) -> None:
    with file_errors("write", folder):
        folder.mkdir(parents=True, exist_ok=True)


class GuardedFile:
    """This is an output for a C library that cannot survive a failed write. `check` raises it."""

    def __init__(self, output: Output) -> None:
        self._path, self._file = output.path, output.file.raw
        self._failure: OSError | None = None
        self.seek, self.tell, self.read = self._file.seek, self._file.tell, self._file.read
        self.readinto, self.flush = self._file.readinto, self._file.flush

    def write(self, data: bytes) -> int:
        view = memoryview(data).cast("B")
        end = self.tell() + len(view)
        try:
            while self._failure is None and (left := end - self.tell()):
                self._file.write(view[-left:])
        except OSError as error:
            self._failure = error
        self.seek(end)
        return len(view)

    def truncate(self, size: int) -> None:
        try:
            self._file.truncate(size)
        except OSError as error:
            self._failure = self._failure or error

    def check(self) -> None:
        if self._failure is not None:
            with file_errors("write", self._path):
                raise self._failure
