"""These are the options of the commands that run studies, beyond those of `process`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import field
from typing import TYPE_CHECKING, Any, ClassVar

from anc_stream.control.registry import USUALLY_COMPARED
from anc_stream.options.declaring import Option, option, option_group
from anc_stream.options.keywords import File, Parallel, Reporting, several
from anc_stream.settings import OnNoise, Settings
from anc_stream.tools.study.suite_names import SUITES

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from anc_stream.jobs.tunes import GivenTune
    from anc_stream.streams.plant import Plant
    from anc_stream.tools.study.contenders import Algorithms

_OF_FILES = ("save", "encoding", "optimum", "aim")
TUNING = (
    *("textbook", "steps", "robust_weight", "decorrelate", "whiten", "equalise", "params"),
    *("estimate_error", "online", "leak"),
)


@option_group
class CompareOptions(OnNoise):
    lacks = _OF_FILES
    algo: Algorithms | None = several(  # type: ignore[assignment]
        "NAME|FILE.py", "An algorithm to run.", ", ".join(USUALLY_COMPARED)
    )
    tune: GivenTune | Iterable[GivenTune] | None = several(  # type: ignore[assignment]
        "TUNE.json", "A tune to run beside those."
    )
    vary: Mapping[str, Iterable[Any]] | None = several(
        "NAME=A,B,C",
        "Run each value of an option, or of a parameter of an algorithm or the source, in every "
        "combination.",
    )
    trials: int = option(1, None, "N", "Average N runs of each, seed by seed.")
    labels: Mapping[str, str] | None = several(
        "NAME=TEXT", "Show TEXT for an algorithm, or for a name or value that is varied."
    )
    output: File | None = option(
        None,
        None,
        "FILE",
        "A page to hear them all, or a .pdf, .svg or .png plot.",
        unset="STEM.compare.html",
    )


@option_group
class StressOptions(OnNoise):
    lacks = _OF_FILES
    reworded: ClassVar = {
        "seconds": "How much of the input each run takes. [12]",
        "fault": "Try only this one. `anc-stream list faults` shows them. [all]",
    }
    allow: float = option(6.0, None, "DB", "The loudest 100 ms that pass, over control off.")
    output: File | None = option(
        None, None, "PAGE.html", "A page to hear them all.", unset="STEM.stress.html"
    )


@option_group
class BatchOptions(Parallel, Settings):
    inputs: File | Sequence[File] = field(default=(), kw_only=False)
    output: File | None = option(None, None, "DIR", "For the results, summary.csv and index.html.")
    algo: Algorithms | None = several("NAME|FILE.py", "An algorithm to run.", "r-sss")  # type: ignore[assignment]
    recipe: File | None = option(
        None, None, "RECIPE", "Take the settings from a recipe; options win over it."
    )
    files_from: File | None = option(
        None, None, "FILE", "More inputs, one a line, relative to that file."
    )
    scheduler: str | None = option(
        None, None, "ADDRESS", "Run on a Dask cluster that shares this file system."
    )


_RANKED = Option(None, "NAME|FILE.py", "To rank beside r-sss and block-ls.", repeatable=True)


@option_group
class ScoreOptions(Parallel, Reporting, Settings):
    only = ("seconds", "seed", "rate", "spib_dir", "plant_rate", "latency", "taps", *TUNING)
    reworded: ClassVar = {
        "seconds": "How much of each noise. [20; 8 for a source]",
        "rate": "The rate of recordings that store none.",
        "params": "A parameter for the algorithms that have it.",
        "report": "Also write a page with a plot.",
    }
    algo: Algorithms | None = field(default=None, kw_only=False, metadata={"option": _RANKED})  # type: ignore[assignment]
    suite: str | Sequence[str] | None = several("NAME", f"{', '.join(SUITES)}.", "all")
    plant: File | Plant | Sequence[File | Plant] | None = several(  # type: ignore[assignment]
        "NAME|FILE|DIR", "A plant to score on.", "duct, headphone, cabin, room"
    )
    noise: File | Sequence[File] | None = several("INPUT|DIR", "A noise.", "seven sources")
    output: File | None = option(
        None, None, "PAGE.html", "The report's page; implies --report.", unset="score.html"
    )


@option_group
class RunOptions(Parallel, Reporting, Settings):
    recipe: File = field(kw_only=False)
    source: File | ArrayLike | None = field(default=None, kw_only=False)
    algo: Algorithms | None = several(  # type: ignore[assignment]
        "NAME|FILE.py", "In place of the recipe's. Or name each .py file of it, to let that run."
    )
    trials: int | None = option(None, None, "N", "In place of the recipe's number of trials.")
    output: File | None = option(
        None,
        None,
        "OUT",
        "OUT.wav for one run, or a .png, .pdf or .svg for trials. OUT.h5 goes beside it.",
    )
