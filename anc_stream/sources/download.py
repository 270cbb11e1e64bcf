"""Fetch SPIB recordings. No checksums are published, so a download must decode to be kept."""

import http.client
import urllib.error
import urllib.request
from collections import deque
from collections.abc import Callable
from pathlib import Path

from anc_stream.errors import AncError, UsageError, file_errors
from anc_stream.files.outputs import Output, Outputs, make_folder, sweep
from anc_stream.sources import spib, transforms

_LARGEST = 256 << 20


def download(
    name: str,
    folder: str | None,
    base_url: str,
    timeout: float,
    progress: Callable[[float, float | None], None],
) -> Path:
    if not base_url.startswith(("http://", "https://")) or not timeout > 0:
        raise UsageError(
            f"The base URL, {base_url}, must start with http:// or https://, "
            "and the time-out must be positive."
        )
    if (present := spib.find(name, folder)) is not None:
        spib.open_spib(present, present.suffix)
        return present
    make_folder(spib.folder(folder))
    sweep(spib.folder(folder))
    for suffix in spib.SUFFIXES:
        url = f"{base_url.rstrip('/')}/{name}{suffix}"
        try:
            with Outputs() as outputs:
                output = outputs.claim(spib.folder(folder) / f"{name}{suffix}", "audio", "download")
                _receive(url, output, timeout, progress)
                _verify(url, output, suffix)
            return output.path
        except (OSError, http.client.HTTPException, ValueError) as error:
            if not (isinstance(error, urllib.error.HTTPError) and error.code == 404):
                cause = error.reason if type(error) is urllib.error.URLError else error
                raise AncError(
                    f"Cannot download {url}: {cause}. Try again, or set --base-url."
                ) from None
    raise AncError(f"{base_url} has neither {name}.mat nor {name}.wav (404). Check --base-url.")


def _receive(
    url: str, output: Output, timeout: float, progress: Callable[[float, float | None], None]
) -> None:
    with urllib.request.urlopen(url, timeout=timeout) as response:
        promised, received = response.length, 0
        while received <= _LARGEST and (data := response.read(1 << 16)):
            output.write(data)
            received += len(data)
            progress(received, promised)
    if received > _LARGEST or received < (promised or 0):
        too_large = received > _LARGEST
        problem = "it is far too large for a recording" if too_large else "the connection broke off"
        raise AncError(f"Cannot download {url}: {problem}. Try again, or set --base-url.")
    with file_errors("write", output.path):
        output.file.flush()


def _verify(url: str, output: Output, suffix: str) -> None:
    try:
        stream = spib.open_spib(output.hidden, suffix)
        deque(transforms.check_samples(stream, url), maxlen=0)
        whole = not stream.warnings
    except AncError:
        whole = False
    if not whole:
        raise AncError(
            f"What {url} sent is not a whole recording, and was not kept. Check --base-url."
        )
