"""Paths that are stored as sections, polynomials or a frequency response."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
from helpers import noise, samples_of, taps_of, warnings_of
from scipy import signal

from anc_stream import AncError, load_plant

SECTIONS = signal.butter(2, [100, 2000], "bandpass", fs=8000, output="sos")
RESPONSE = signal.sosfilt(SECTIONS, np.eye(1, 100)[0])


def test_sections_are_one_filter_where_a_name_says_so():
    scipy.io.savemat("a.mat", {"sos": SECTIONS, "fs": 8000})
    plain = SECTIONS / np.c_[[SECTIONS[0, 0], 1]] ** [1, 1, 1, 0, 0, 0]
    scipy.io.savemat("b.mat", {"SOS": plain, "G": [SECTIONS[0, 0] / 2, 1, 2]})
    np.savetxt("c.csv", SECTIONS, delimiter=",", header="b0,b1,b2,a0,a1,a2", comments="")
    np.savetxt("path_sos.txt", SECTIONS)
    np.save("sos.npy", SECTIONS.ravel())
    for name in ("a.mat", "a.mat:sos", "b.mat", "c.csv", "path_sos.txt", "sos.npy"):
        np.testing.assert_allclose(taps_of(name)[:100], RESPONSE, atol=1e-12, err_msg=name)
    assert load_plant(secondary="a.mat").rate == 8000
    scipy.io.savemat("d.mat", {"sos": np.delete(SECTIONS, 3, axis=1)})
    with pytest.raises(AncError, match="need rows of b0"):
        taps_of("d.mat")


@pytest.mark.parametrize("rows", [1, 2])
def test_unnamed_sections_are_warned_of(rows):
    np.save("a.npy", SECTIONS[:rows])
    np.save("b.npy", np.tile([0, 0, 0, 1, 0.5, 0.25], (rows, 1)))
    assert "looks like second-order" in warnings_of(primary="a.npy", secondary="a.npy")[0]
    assert warnings_of(primary="b.npy", secondary="b.npy") == []


def test_a_denominator_without_its_leading_1():
    b, a = signal.butter(2, 0.1)
    np.savez("m.npz", b=b, short=a[1:], flipped=-a[1:], scaled=1.3 * a, gain=b[:2])
    for pick in ("b/short", "b/flipped"):
        with pytest.raises(AncError, match=r"m\.npz.*leading 1"):
            taps_of(f"m.npz:{pick}")
    assert "leading 1" in warnings_of(secondary="m.npz:gain/short")[0]
    assert warnings_of(secondary="m.npz:b/scaled") == []
    Path("p.toml").write_text(
        f"secondary = {{numerator = {b.tolist()}, denominator = {a[1:].tolist()}}}"
    )
    with pytest.raises(AncError, match="leading 1"):
        load_plant("p.toml")


def measured(hertz, delay=0.003):
    """A loudspeaker and one echo, in continuous time."""
    band = signal.freqs(
        *signal.butter(2, 2 * np.pi * np.array([80, 3000]), "bandpass", analog=True),
        2 * np.pi * hertz,
    )[1]
    return (
        band * np.exp(-2j * np.pi * hertz * delay) * (1 + 0.3 * np.exp(-2j * np.pi * hertz * 5e-4))
    )


def saved(name, hertz, values, header="* Freq(Hz) SPL(dB) Phase(degrees)", level=0):
    columns = np.c_[hertz, level + 20 * np.log10(abs(values)), np.angle(values, deg=True)]
    if "real" in header.lower():
        columns = np.c_[hertz, values.real, values.imag]
    np.savetxt(name, columns, "%.6f", ", " if "," in header else " ", header=header, comments="")
    return name


GRIDS = {
    "96 an octave": np.geomspace(10, 20_000, 1053),
    "24 an octave": np.geomspace(20, 20_000, 240),
    "even": np.arange(55, 54_000) * 48_000 / 131_072,
    "coarse": np.arange(10, 6400, 8.0),
}


@pytest.mark.parametrize("rate", [None, 8000])
@pytest.mark.parametrize("grid", GRIDS)
def test_a_frequency_response_keeps_its_gain_and_its_delay(grid, rate):
    plant = load_plant(
        secondary=saved("a.txt", GRIDS[grid], measured(GRIDS[grid])), primary="a.txt", rate=rate
    )
    hertz = np.geomspace(40, 3400, 300)
    found = signal.freqz(plant.secondary.ravel(), worN=hertz, fs=plant.rate)[1]
    assert np.abs(found - measured(hertz)).max() < 0.02


@pytest.mark.parametrize(
    ("name", "header"),
    [
        ("a.frd", ""),
        ("a.txt", "* Measurement data measured by REW V5.31\n* Freq(Hz), SPL(dB), Phase(degrees)"),
        ("a.csv", "Hz, dB, degrees"),
        ("a.csv", "Frequency,Magnitude,Phase"),
        ("a.csv", "Hz, real, imaginary"),
    ],
)
def test_each_form_of_a_frequency_response(name, header):
    hertz = GRIDS["96 an octave"]
    expected = taps_of(saved("b.txt", hertz, measured(hertz)))
    found = taps_of(saved(name, hertz, measured(hertz), header))
    np.testing.assert_allclose(found[:400], expected[:400], atol=1e-4)
    assert warnings_of(secondary=name) == []
    for read in (lambda: taps_of(f"{name}:2"), lambda: samples_of(f"{name}:2", rate=8000)):
        with pytest.raises(AncError, match=r"spectrum|levels in dB"):
            read()


TAPS, HERTZ = np.r_[0, 0, RESPONSE, np.zeros(154)], np.arange(129) * 31.25
SPECTRUM = np.fft.rfft(TAPS)
DECIBELS, DEGREES = 20 * np.log10(abs(SPECTRUM)), np.angle(SPECTRUM, deg=True)


@pytest.mark.parametrize(
    "columns",
    [
        {"Frequency (kHz)": HERTZ / 1000, "Magnitude (dB)": DECIBELS, "Phase (°)": DEGREES},
        {"freqkHz": HERTZ / 1000, "gain_dB": DECIBELS, "phase_rad": np.radians(DEGREES)},
        {"f/MHz": HERTZ / 1e6, "dB": DECIBELS, "deg": DEGREES},
        {"Frequency [rad/s]": 2 * np.pi * HERTZ, "Re": SPECTRUM.real, "Im": SPECTRUM.imag},
        {"degrees": DEGREES, "dB": DECIBELS, "Hz": HERTZ},
        {"imag": SPECTRUM.imag, "kHz": HERTZ / 1000, "real": SPECTRUM.real},
        {"bin": range(129), "Hz": HERTZ, "Phase (deg)": DEGREES, "Level (dB)": DECIBELS},
        {"Hz": HERTZ, "coherence": [np.nan, *[1] * 128], "dB": DECIBELS, "degrees": DEGREES},
    ],
    ids=", ".join,
)
def test_a_response_in_any_unit_and_order(columns):
    pd.DataFrame(columns).to_csv("a.csv", index=False)
    plant = load_plant(secondary="a.csv")
    np.testing.assert_allclose(plant.secondary.ravel(), TAPS, atol=1e-7)
    assert plant.rate == 8000


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"Frequency (Bark)": HERTZ, "dB": DECIBELS}, "'Bark', which is no known unit"),
        ({"Frequency": HERTZ / 1000, "dB": DECIBELS}, "not in hertz"),
        ({"Hz": HERTZ, "dB": [np.nan, *DECIBELS[1:]]}, "line 2, which has nothing in column 2"),
    ],
)
def test_a_response_with_an_unknown_unit_or_a_gap_is_refused(columns, cause):
    pd.DataFrame(columns | {"degrees": DEGREES}).to_csv("a.csv", index=False)
    with pytest.raises(AncError, match=cause):
        taps_of("a.csv")


def test_unlabelled_complex_parts_are_told_from_two_paths():
    taps, hertz = np.r_[0, 0, RESPONSE, np.zeros(154)], np.arange(129) * 31.25
    spectrum = np.fft.rfft(taps)
    np.savetxt("a.txt", np.c_[hertz, spectrum.real, spectrum.imag])
    plant = load_plant(secondary="a.txt")
    np.testing.assert_allclose(plant.secondary.ravel(), taps, atol=1e-12)
    assert plant.rate == 8000
    with pytest.raises(AncError, match="spectrum"):
        taps_of("a.txt:2")
    np.savetxt("b.txt", np.c_[hertz, taps[:129], noise(129) * 0.9 ** np.arange(129)])
    np.testing.assert_array_equal(taps_of("b.txt:2"), taps[:129])


def test_a_frequency_response_that_cannot_become_the_path_says_why():
    hertz, thirds = GRIDS["96 an octave"], np.geomspace(20, 20_000, 31)
    echoes = signal.freqz(np.r_[np.zeros(99), noise(3000)], worN=thirds, fs=48_000)[1]
    causes = [
        (hertz, measured(hertz, -0.002), "no causal path"),
        (hertz, measured(hertz).conj(), "other sign"),
        (hertz, abs(measured(hertz)) + 0j, "phase is all 0"),
        (thirds, echoes, "too far apart"),
        (hertz[::-1], measured(hertz), "rising"),
    ]
    for places, values, cause in causes:
        with pytest.raises(AncError, match=cause):
            taps_of(saved("a.txt", places, values))
    for values, level, warning in [
        (measured(hertz, 0), 0, "true delay"),
        (measured(hertz), 80, "gain="),
    ]:
        assert warning in warnings_of(secondary=saved("a.txt", hertz, values, level=level))[0]
    narrow = hertz[hertz > 200]
    assert "covers only 201" in " ".join(
        warnings_of(secondary=saved("a.txt", narrow, measured(narrow)))
    )
