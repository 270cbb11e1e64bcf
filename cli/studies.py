"""These commands make many runs."""

from typing import Any

import click

import anc_stream
from anc_stream.display.showing import Shown
from anc_stream.tools.study import options

from .declaring import command


@command(options.CompareOptions, "Comparing", common="algo plant vary trials output")
@click.argument("source", metavar="INPUT")
def compare(vary: list[str] | None, labels: list[str] | None, **flags: Any) -> Shown:
    """Run several algorithms on the same signal, rank them, and write a page to hear them all.

    Each --param goes to the algorithms that have it.

    \b
    Examples:
      anc-stream compare noise.wav --plant duct
      anc-stream compare noise.wav --plant duct --algo block-ls --vary latency=0,1,2,4
      anc-stream compare noise.wav --algo mine.py --algo r-sss --vary step=0.01,0.03,0.1
      anc-stream compare alpha-stable --textbook --algo sss --algo r-sss
      anc-stream compare alpha-stable --seconds 1 --vary alpha=1.2,1.6,2 --trials 20 -o sweep.pdf
    """
    from anc_stream.tools.study.variation import parse_labels, parse_variations

    flags |= {"vary": parse_variations(vary or ()), "labels": parse_labels(labels or ())}
    return anc_stream.compare(**flags)


@command(options.StressOptions, "Stressing", common="plant algo allow fault output")
@click.argument("source", metavar="INPUT")
def stress(**flags: Any) -> Shown:
    """Run a controller with each fault in turn, and find how loud it gets and when it recovers.

    The faults include reversed wires, an unplugged loudspeaker, a dead microphone and wind. The
    controller is never told of them. The exit status is 1 if a run fails.

    \b
    Examples:
      anc-stream stress noise.wav --plant duct --allow 12
      anc-stream stress noise.wav --plant duct --algo mine.py
      anc-stream stress noise.wav --plant headphone --topology hybrid --fault unplugged
    """
    return anc_stream.stress(**flags)


@command(options.ScoreOptions, "Scoring", common="algo noise plant report", milestones=True)
def score(**flags: Any) -> Shown:
    """Find how close algorithms come to the best fixed filter, on every plant and noise.

    Each suite adds one difficulty; `anc-stream list suites` tells which. The Controller options
    but --taps tune the algorithms that you name, and not ours beside them.

    \b
    Examples:
      anc-stream score --algo mine.py --suite exact --suite mismatch
      anc-stream score --algo mine.py --param step=0.05 --noise recordings/ --plant plants/ --report
    """
    return anc_stream.score(**flags)


@command(options.BatchOptions, "Processing", common="output plant algo jobs", milestones=True)
@click.argument("inputs", metavar="INPUT...", nargs=-1)
def batch(**flags: Any) -> Shown:
    """Process every audio file in folders, patterns or a list. DIR mirrors their tree.

    A pattern such as "data/*.mat" or "data/*.mat:noise" finds recordings in other formats too.

    The same command resumes: it redoes only what is unfinished, or whose input or settings changed.
    A bad file costs only its own row, and makes the exit status 1.

    \b
    Examples:
      anc-stream batch recordings/ -o results --algo r-sss --algo block-ls
      anc-stream batch "trips/**/*.flac" -o results --recipe headphone
    """
    return anc_stream.batch(**flags)


@command(options.RunOptions, "Running", common="output report")
@click.argument("recipe")
@click.argument("source", metavar="[INPUT]", required=False)
def run(**flags: Any) -> Shown:
    """Run a recipe, or repeat the run that wrote a diagnostics file.

    RECIPE is a TOML file, a built-in recipe (see `anc-stream list`) or RUN.h5. INPUT and any
    options take the place of what it says.

    \b
    Examples:
      anc-stream run duct-fan --report
      anc-stream run headphone my-commute.wav
      anc-stream run paper-white --trials 20
      anc-stream run noise.r-sss.h5 --taps 64
    """
    return anc_stream.run(**flags)
