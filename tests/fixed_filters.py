"""Tunes, and what they do by the formula, worked out apart from the package."""

import json
from pathlib import Path

import numpy as np
from scipy import signal

from anc_stream import Plant

RATE = 8000
SIZE = 1 << 17
ROLES = ("feedforward", "feedback")


def ear(gain=1.0, lead=2, corner=900, **paths):
    """A loudspeaker with one sample of delay, and a muffled noise that comes `lead` later."""
    impulse = np.eye(1, 200)[0]
    low = signal.lfilter(*signal.butter(1, corner, fs=RATE), impulse)
    secondary = gain * np.r_[0, signal.lfilter(*signal.butter(1, 60, "high", fs=RATE), low)]
    primary = np.r_[np.zeros(1 + lead), signal.lfilter([0.3], [1, -0.7], low)]
    return Plant(primary, secondary, rate=RATE, **paths)


def pink(hertz):
    return (hertz / 50) ** 7 / (1 + (hertz / 50) ** 8)


def filter_at(tune, role, hertz):
    if taps := tune.get(f"{role}_taps"):
        return signal.freqz(taps, worN=hertz, fs=tune["rate"])[1]
    if not tune.get(role):
        return np.zeros(len(hertz))
    assert max(np.abs(np.roots(row[3:])).max() for row in tune[role]) < 1
    return signal.sosfreqz(tune[role], hertz, fs=tune["rate"])[1]


def scored(tune, plants, spectrum=pink, delay=0.0):
    """Each plant's level and boost in dB, where an unstable loop's is infinite, and the gain."""
    rate = plants[0].rate
    hertz = np.fft.rfftfreq(SIZE, 1 / rate)
    w, k = (filter_at(tune, role, hertz) for role in ROLES)
    levels, boosts, late = [], [], np.exp(-2j * np.pi * hertz * delay)
    for plant in plants:
        p, s, r, f = (
            unset if path is None else np.fft.rfft(path.ravel(), SIZE)
            for path, unset in [
                (plant.primary, 1),
                (plant.secondary, 0),
                (plant.reference_path, 1),
                (plant.feedback_path, 0),
            ]
        )
        s, f = s * late, f * late
        loop = 1 + s * k + f * w
        residual = p - s * (w * r + k * p) / loop
        off, on = (np.sum(np.abs(each) ** 2 * spectrum(hertz)) for each in (p, residual))
        levels.append(10 * np.log10(on / off))
        is_stable = loop[0].real > 0 and abs(np.unwrap(np.angle(loop))[-1]) < 2
        boosts.append(-20 * np.log10(np.abs(loop).min()) if is_stable else np.inf)
    whole = np.linspace(0, tune["rate"] / 2, SIZE)
    gain = max(np.abs(filter_at(tune, role, at)).max() for role in ROLES for at in (hertz, whole))
    return np.array(levels), np.array(boosts), 20 * np.log10(gain + 1e-99)


def mean_db(levels):
    return 10 * np.log10(np.mean(10 ** (np.asarray(levels) / 10)))


def saved(plant, name):
    roles = ("primary", "secondary", "reference_path", "feedback_path", "rate")
    Path(name).parent.mkdir(exist_ok=True)
    np.savez(name, **{role: v for role in roles if (v := getattr(plant, role)) is not None})
    return name


def tune_file(name="tune.json", rate=RATE, **fields):
    plain = {key: np.asarray(value).tolist() for key, value in fields.items()}
    Path(name).write_text(json.dumps({"format_version": 1, "rate": rate, **plain}))
    return name


def lowpass(gain, hertz=300, rate=RATE, order=2):
    sections = signal.butter(order, hertz, fs=rate, output="sos")
    sections[0, :3] *= gain
    return sections
