"""Remake the clips in this folder from anc-stream's own sources: python sample_audio/make.py"""

from pathlib import Path

import numpy as np
import soundfile

import anc_stream

RATE = 16_000
CLIPS = {  # source, seconds, variance of the background noise
    "factory.wav": ("factory:gain=2", 8, 0.0),
    "fan.wav": ("tones:frequency=85,harmonics=8,gain=0.7", 6, 0.0003),
    "hammering.wav": ("hammering:gain=0.8", 6, 0.00002),
    "rumble-4ch.wav": ("coloured:pole=0.95,gain=0.04,channels=4", 4, 0.0),
}

if __name__ == "__main__":
    for name, (source, seconds, background) in CLIPS.items():
        stream = anc_stream.open_source(source, seconds=seconds, rate=RATE, background=background)
        samples = np.concatenate([block.reference for block in stream])
        soundfile.write(Path(__file__).with_name(name), samples, RATE, "PCM_16")
        print(f"{name}: peak {np.abs(samples).max():.2f}")
