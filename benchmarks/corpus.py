"""Memory on long files, and batches of many: python -m benchmarks.corpus

Needs Linux and 3 GB of scratch space.
"""

from __future__ import annotations

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.common import COMMAND, measure, row, write_noise

# Prints the peak of the parent alone, which `measure` cannot tell from its workers'.
_PARENT = """
import resource, sys
from anc_stream.cli.main import invoke
if __name__ == "__main__":
    invoke(sys.argv[1:])
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""


def long_files(folder: Path) -> None:
    peaks = []
    for minutes in (0.1, 6, 60):  # the first compiles
        source = write_noise(folder / "long.wav", int(minutes * 60 * 48_000), 2, 48_000)
        peaks.append(measure([COMMAND, "process", source, "-o", folder / "out.wav"]).megabytes)
    row(
        "peak memory, 48 kHz stereo: 6 minutes, then an hour",
        f"{peaks[1]:.0f} MB, {peaks[2]:.0f} MB",
        "within 10%, 350 MB",
    )
    for path in folder.iterdir():
        path.unlink()


def corpus(folder: Path, files: int, seconds: int) -> Path:
    (made := folder / f"{files}x{seconds}").mkdir()
    for index in range(files):
        write_noise(made / f"{index:04}.wav", 16_000 * seconds, seed=index)
    return made


def batches(folder: Path) -> None:
    results = folder / "results"

    def fresh(source: Path, *flags: object) -> list[str]:
        shutil.rmtree(results, ignore_errors=True)
        return [str(word) for word in (COMMAND, "batch", source, "-o", results, *flags)]

    minutes = corpus(folder, 200, 60)
    one, two = (measure(fresh(minutes, "--jobs", jobs)).seconds for jobs in (1, 2))
    row(
        "200 files of a minute: two workers against one",
        f"{one / two:.2f} × as fast ({two:.0f} against {one:.0f} s)",
        "1.7",
    )

    undisturbed = (results / "summary.csv").read_bytes()
    command = fresh(minutes)
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        time.sleep(two / 2)
        process.kill()
    measure(command)
    same = (results / "summary.csv").read_bytes() == undisturbed
    row(
        "the same, killed halfway and resumed",
        "the same results" if same else "DIFFERENT results",
        "the same",
    )

    few, many = corpus(folder, 200, 1), corpus(folder, 2000, 1)
    took = measure(fresh(many, "--jobs", 2)).seconds
    row(
        "2,000 files of a second, start-up included",
        f"{2 * took / 2000 * 1000:.0f} ms each per worker",
        "30 ms",
    )
    runs = (
        subprocess.check_output(
            [sys.executable, "-c", _PARENT, *fresh(source)[1:]], stderr=subprocess.DEVNULL
        )
        for source in (few, many)
    )
    small, large = (float(output.split()[-1]) for output in runs)
    row(
        "the parent's peak memory: 200 files, then 2,000", f"{small:.0f} MB, {large:.0f} MB", "flat"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        long_files(Path(scratch))
        batches(Path(scratch))
