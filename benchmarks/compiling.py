"""Time a first run, and then each change of options: python -m benchmarks.compiling

It times whole commands on a short input, from an empty cache. `--against` names the `anc-stream`
of another install, such as an earlier release's, whose first run is timed in the same rounds.
"""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import COMMAND, OWN_UPDATE, measure, row, write_noise


def changes(folder: Path) -> dict[str, str]:
    """Return the arguments of each change, by its name."""
    (rule := folder / "mine.py").write_text(OWN_UPDATE)
    np.save(back := folder / "back.npy", [0, 0, 0.1])
    on_noise = [
        "--textbook",
        "--algo block-ls",
        "--algo r-sliding-sss",
        "--topology feedback",
        "--topology hybrid",
        "--online",
        "--plant duct",
        "--plant room",
        "--plant room --topology hybrid --online",
    ]
    return {f"`{flags}`": f"white --seconds 1 {flags}" for flags in on_noise} | {
        "acoustic feedback": f"white --seconds 1 --feedback-path {back}",
        "engine orders": "engine --seconds 1 --orders 2,4",
        "16 channels": str(write_noise(folder / "16.wav", 16_000, 16)),
        "your own `update`": f"white --seconds 1 --algo {rule}",
    }


def one_round(against: Path | None) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)

        def seconds(command: object, arguments: str, cache: str) -> float:
            words = [command, "process", *arguments.split(), "-o", folder / f"{cache}.wav"]
            return measure(words, env={"NUMBA_CACHE_DIR": str(folder / cache)}).seconds

        first = "white --seconds 1"
        runs = {"the first run": first, "the same again": first} | changes(folder)
        theirs = {"the other's first run": seconds(against, first, "theirs")} if against else {}
        return theirs | {name: seconds(COMMAND, each, "ours") for name, each in runs.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    rounds = [one_round(options.against) for _ in range(options.rounds)]
    least = {name: min(each[name] for each in rounds) for name in rounds[0]}
    unit = next(iter(least.values()))
    for name, seconds in least.items():
        row(name, f"{seconds / unit:.2f} × the first row ({seconds:.1f} s)")
