"""This is the main command, which loads no other."""

from typing import Any

import click

import anc_stream
from anc_stream.display.showing import Shown
from anc_stream.options.declaring import options_among
from anc_stream.options.validation import build
from anc_stream.settings import ProcessOptions, Settings

from .declaring import command


@command(ProcessOptions, "Processing", common="plant primary secondary algo taps output report")
@click.argument("source", metavar="INPUT")
def process(**flags: Any) -> Shown:
    """Play a noise through acoustic paths, control it, and save what the error microphone hears.

    INPUT is a recording (audio, .mat, .npy, HDF5, text and more), - for a pipe, or a source such as
    white, coloured, bursty, alpha-stable:alpha=1.2,gamma=0.3, hammering or spib:factory1.
    FILE:VARIABLE:N picks a variable, and channels from 1.

    \b
    Examples:
      anc-stream process noise.wav --algo r-sss --report
      anc-stream process noise.wav --plant duct --algo block-ls --optimum
      anc-stream process noise.wav --primary paths.mat:P --secondary paths.mat:S --plant-rate 16000
      anc-stream process both.wav:1 --disturbance both.wav:2 --secondary secondary.npz
      anc-stream process noise.wav --algo mine.py --param step=0.05
      anc-stream process white --textbook --steps 0.6,0.3 --json
      ffmpeg -i film.mp4 -f wav - | anc-stream process - -o quiet.wav
    """
    build(Settings, options_among(flags, Settings))  # A mistake need not wait for the imports.
    return anc_stream.process(**flags)
