"""Random taps, saved in every layout, come back exactly or are refused: never as other taps."""

import random
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
from helpers import matlab_73, wav

from anc_stream import AncError, load_plant

RATE = 8000
TITLES = [
    "Secondary path",
    "Réponse, measured 2024-05-01 12:30",
    "mic 2",
    "256 taps",
    "Gain 0.5 V/Pa, 3 averages",
    "rig {left} [front]",
    "run 7 of 12; operator's copy",
    "amplitude",
    "-----",
]
DOUBTFUL_TITLES = ["mu = 0.01", "1", "0.5 m", "2024", "level -3", "[1 2]"]
SLIPS = ["about {}", "{} V", "{}?", "~{}", "{}.", "NaN", "#N/A", "{}j", "O.5", "{} {}x"]


class Writer:
    def __init__(self, seed, is_tidy):
        self.random, self.is_tidy = random.Random(seed), is_tidy
        count, kind = self.random.randint(8, 40), self.random.choice(["float", "short", "whole"])
        taps = np.random.default_rng(seed).standard_normal(count) * 0.85 ** np.arange(count)
        taps = {"float": taps, "short": taps.round(3), "whole": (taps * 9000).round()}[kind]
        taps[: self.random.randint(0, 3)] = 0
        self.taps = taps + 0.0
        form = self.random.choice(["{:.17g}", "{!r}", "{:.17e}", "{:+.17E}"])
        self.cells = [form.format(float(tap)) for tap in self.taps]
        if not is_tidy and self.random.random() < 0.6:
            place = self.random.choice([0, 0, 1, count // 2, count - 1])
            self.cells[place] = self.random.choice(SLIPS).format(*[self.cells[place]] * 2)

    def titles(self, sign=""):
        choices = TITLES if self.is_tidy and not sign else TITLES + DOUBTFUL_TITLES
        if not sign:  # a line that is one number is a tap
            choices = [title for title in choices if title not in ("1", "2024")]
        return [sign + title for title in self.random.sample(choices, self.random.randint(0, 3))]

    def wrapped(self, between, end, comment=None):
        rows, cells = [], list(self.cells)
        width = self.random.randint(1, 9)
        while cells:
            count = width if self.random.random() < 0.8 else self.random.randint(1, 9)
            rows.append(between.join(cells[:count]))
            cells = cells[count:]
        remark = comment if comment and self.random.random() < 0.5 else ""
        return f"{end}{remark}\n".join(rows)

    def save(self, lines):
        encoding = self.random.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
        text = "\n".join(lines).replace("\n", self.random.choice(["\n", "\r\n"]))
        Path("p.txt").write_bytes(text.encode(encoding))
        return "p.txt"


def column(w):
    rows = [cell + w.random.choice(["", "", " # tap 0.5", " % 2"]) for cell in w.cells]
    return w.save([*w.titles("# "), *w.titles(), *rows]), None


def row(w):
    return w.save([*w.titles("% "), w.random.choice([", ", "\t", ";", " "]).join(w.cells)]), None


def time_column(w):
    between, header = w.random.choice([",", ";", "\t", "  "]), w.random.choice([0, 1])
    rows = [f"{n / RATE:.6f}{between}{cell}" for n, cell in enumerate(w.cells)]
    if between in ";\t" and w.random.random() < 0.5:
        rows = [line.replace(".", ",") for line in rows]
    return w.save([*w.titles(), *[f"Time (s){between}Amplitude"] * header, *rows]), RATE


def audacity(w):
    title = f"Sample Rate: {RATE} Hz. Sample values on linear scale."
    return w.save([*w.titles(), title, f"Length processed: {len(w.taps)} samples", *w.cells]), RATE


def rew(w):
    early = ["1.0E-9"] * w.random.randint(0, 5)
    header = [
        f"{np.abs(w.taps).max()} // Peak value before normalisation",
        f"{len(early) + len(w.taps)} // Response length",
        "1.25E-4 // Sample interval (seconds)",
        f"{-len(early) / RATE} // Start time (seconds)",
    ]
    return w.save([*w.titles("* "), *header, "* Data start", *early, *w.cells]), RATE


def octave(w):
    is_row = w.random.random() < 0.5
    rows, columns = (1, len(w.taps)) if is_row else (len(w.taps), 1)
    blocks = [
        f"# name: h\n# type: matrix\n# rows: {rows}\n# columns: {columns}\n "
        + (" " if is_row else "\n ").join(w.cells),
        f"# name: fs\n# type: scalar\n{RATE}",
        "# name: order\n# type: scalar\n12",
    ]
    return w.save(["# Created by Octave", *w.random.sample(blocks, 3)]), RATE


def labview(w):
    has_times, point = w.random.random() < 0.5, w.random.choice(".,")
    rows = [f"{f'{n / RATE:.6f}' * has_times}\t{cell}" for n, cell in enumerate(w.cells)]
    rows[0] += "\tfirst try"
    lines = [
        "LabVIEW Measurement\t\nSeparator\tTab\n***End_of_Header***\t\n\t\nChannels\t1\t",
        "Delta_X\t0.000125\t\n***End_of_Header***\t\nX_Value\tVoltage\tComment",
    ]
    return w.save([line.replace(".", point) for line in lines + rows]), RATE


def c_array(w):
    w.cells = [cell + "f" * ("." in cell and w.random.random() < 0.5) for cell in w.cells]
    size = w.random.choice(["", "TAPS", len(w.taps)])
    arrays = [
        f"static const float s[{size}] = {{{w.wrapped(', ', ',', ' /* 0.5, 2 */')}}};",
        "float p[2] = {0.5, 0.25};  // the other one",
    ]
    lines = [*w.titles("// "), f"#define TAPS {len(w.taps)}", *w.random.sample(arrays, 2)]
    return w.save(lines) + ":s", None


def printed_by_numpy(w):
    options = {"max_line_width": w.random.randint(30, 120), "precision": 20, "floatmode": "unique"}
    text = w.random.choice([np.array2string(w.taps, **options), f"[{w.wrapped(' ', '')}]"])
    return w.save([*w.titles("# "), text]), None


def matlab_source(w):
    body = w.wrapped(*w.random.choice([(" ", " ..."), (", ", ", ..."), ("; ", ";"), (", ", ",")]))
    return w.save([*w.titles("% "), f"fs = {RATE};", f"h = [{body}];"]), RATE


def matlab_window(w):
    lines, width = ["h =", ""], w.random.randint(2, 7)
    for start in range(0, len(w.cells), width):
        group = w.cells[start : start + width]
        span = f"s {start + 1} through {start + len(group)}" if len(group) > 1 else f" {start + 1}"
        lines += [f"  Column{span}", "", "   " + "   ".join(group), ""]
    return w.save(lines), None


def workbook(w):
    book, margin = openpyxl.Workbook(), [None] * w.random.randint(0, 2)
    for title in [*w.titles(), "gain"]:
        book.active.append([*margin, title])
    for tap, cell in zip(w.taps, w.cells, strict=True):
        book.active.append([*margin, cell])
        if w.is_tidy and float(f"{tap:.16g}") == tap:
            book.active.cell(book.active.max_row, len(margin) + 1).value = tap
    book.create_sheet("notes").append(["measured twice"])
    book.save("p.xlsx")
    return "p.xlsx", None


def binary(w):
    taps = w.taps.reshape(w.random.choice([(-1, 1), (1, -1)]))
    cell = np.empty((1, 1), object)
    cell[0, 0] = taps
    beside = {"L": len(w.taps), **w.random.choice([{"fs": RATE}, {"Ts": 1 / RATE}])}
    scipy.io.savemat("a.mat", {"h": taps, **beside}, do_compression=w.random.random() < 0.5)
    scipy.io.savemat("b.mat", {"rig": {"h": cell, "note": "text", **beside}})
    scipy.io.savemat("c.mat", {"h": taps, **beside}, format="4")
    matlab_73("d.mat", h=taps, **beside)
    np.savez_compressed("e.npz", h=taps, t=np.arange(taps.size) / RATE)
    with h5py.File("f.sofa", "w") as file:
        file.update({"Data.IR": taps.reshape(1, 1, -1), "Data.SamplingRate": [RATE]})
    wav("g.wav", w.taps, RATE, "DOUBLE")
    return w.random.choice(["a.mat", "b.mat", "c.mat", "d.mat", "e.npz", "f.sofa", "g.wav"]), RATE


LAYOUTS = [
    column,
    row,
    time_column,
    audacity,
    rew,
    octave,
    labview,
    c_array,
    printed_by_numpy,
    matlab_source,
    matlab_window,
    workbook,
    binary,
]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_same_taps_or_our_error(layout):
    for seed in range(30 if layout in (workbook, binary) else 200):
        writer = Writer(seed, is_tidy=seed % 2 == 0)
        name, rate = layout(writer)
        try:
            plant = load_plant(secondary=name)
        except AncError:
            if writer.is_tidy:
                raise
            continue
        np.testing.assert_array_equal(plant.secondary, [[writer.taps]], err_msg=f"seed {seed}")
        assert plant.rate == rate, f"seed {seed}"
