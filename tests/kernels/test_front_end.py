"""Compiled code must do what Python does with the same source, or be refused."""

import functools
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from anc_stream.kernels.front.tree import TranslationError
from anc_stream.kernels.kernel import Kernel, piece

kernel = functools.cache(Kernel)
small = st.integers(-40, 40)
floats = st.floats(-1e6, 1e6) | st.sampled_from([0.0, -0.0, 1.0, math.inf, -math.inf, math.nan])


def assert_as_python(function, *arguments, dtype=float):
    compiled, plain = np.full(32, 99, dtype), np.full(32, 99, dtype)
    kernel(function)(compiled, *arguments)
    function(plain, *arguments)
    np.testing.assert_array_equal(compiled, plain)


def integers(out, a, b):
    if b:
        out[0], out[1] = a // b, a % b
    out[2], out[3], out[4], out[5] = a // 8, a % 8, a // -3, a % -3
    out[6], out[7], out[8], out[9] = a >> 3, a << 2, a & b, a | b
    out[10], out[11], out[12], out[13] = abs(a), -a, min(a, b, 3), max(a, b)
    out[14], out[15], out[16] = int(a < b) + (a == b), a and b, a or b or 7
    out[17], out[18], out[19] = -5 <= a < b != 9, not a, a * b - a**2
    out[20], out[21] = math.floor(a / 7), int(a / 7)


@given(*[st.integers(-(2**30), 2**30) | small] * 2)
def test_integers(a, b):
    assert_as_python(integers, a, b, dtype=np.int64)


def reals(out, a, b):
    out[0], out[1], out[2], out[3] = a + b, a - b, a * b, -a
    out[4], out[5], out[6], out[7] = min(a, b), max(a, b), min(a, 1), abs(a)
    out[8], out[9], out[10], out[11] = a < b, a >= b, a == b, a != b
    out[12], out[13], out[14] = not a, a and b, a > 0 or b
    out[15], out[16] = 1 if a else b, math.sqrt(abs(a))
    if abs(b) > 1e-3:
        out[17] = a / b


@given(floats, floats)
def test_floats_with_infinities_and_nans(a, b):
    assert_as_python(reals, a, b)


@piece
def first_multiple(start, stop, factor):
    if start > stop:
        return -1, 0.5
    for n in range(start, stop):
        if n % factor == 0:
            return n, 1
    return 0, True


def loops(out, start, stop, step):
    a, b, total = 0, 1, 0.0
    for n in range(start, stop, step):
        a, b = b, (a + b + n) % 1000
        stop -= 1  # the range has been made
        for n in range(3):
            total += n if a > b else 0.25
        n = 5
    while stop > 0:
        stop //= 2
        if stop == 3:
            total += 100
    for once in range(4, 5):
        out[once] = once
    for never in range(0):
        out[never] = 0
    out[0], out[1], out[2], out[3] = a, b, total, stop
    out[5], out[6] = first_multiple(start, step, 7)


@given(small, small, small.filter(bool))
def test_loops_and_early_returns(start, stop, step):
    assert_as_python(loops, start, stop, step)


def indexing(out, grid, i):
    rows, columns, depth = grid.shape
    row, rest = grid[i], grid[i, 1, 2:]
    out[0], out[1], out[2], out[3] = rows, len(row), columns, depth
    out[4], out[5], out[6] = grid[i, 2, 1], row[1][3], rest[1]
    chosen = out[8:] if i else out[16:]
    chosen[i] += row[2, 0]


@pytest.mark.parametrize("i", [0, 1])
@pytest.mark.parametrize("dtype", [np.float64, np.int64])
def test_arrays(i, dtype):
    assert_as_python(indexing, np.arange(30, dtype=dtype).reshape(2, 3, 5), i)


@pytest.mark.parametrize("array", [np.zeros(8)[::2], np.zeros(4, np.float32), np.zeros(4, ">f8")])
def test_an_array_that_would_be_misread_is_refused(array):
    with pytest.raises(TypeError, match="C-contiguous arrays of float64"):
        kernel(reals)(array, 1.0, 2.0)


def test_what_is_known_to_be_false_is_not_read():
    is_wanted = False

    def choose(out):
        if is_wanted and print(out):
            print("no such function")
        out[0] = print() if is_wanted else 1

    assert_as_python(choose)


def widens(out):
    total = 0
    for i in range(4):
        total += out[i] / 2
    out[0] = total


def test_a_loop_widens_a_variable():
    assert_as_python(widens)


def adds_truths(out):
    out[0] = (out[1] > 0) + (out[2] > 0)


def counts_from_the_end(out):
    out[-1] = 0


def half_assigned(out):
    if out[0]:
        x = 1.0
    out[1] = x


def calls_python(out):
    out[0] = round(out[0])


def breaks(out):
    while out[0]:
        break


def slices_to_an_end(out):
    out[0] = out[1:3][0]


def takes_a_float_remainder(out):
    out[0] %= 2


@pytest.mark.parametrize(
    ("function", "line", "message"),
    [
        (adds_truths, 1, "on two truth values"),
        (counts_from_the_end, 1, "from the end"),
        (half_assigned, 3, "reads x where it has no value"),
        (calls_python, 1, "round, which is not a piece"),
        (breaks, 2, "has `break`"),
        (slices_to_an_end, 1, "a slice with more or less than a start"),
        (takes_a_float_remainder, 1, "uses % on a fraction"),
    ],
)
def test_the_rest_is_refused_with_its_place(function, line, message):
    place = f"test_front_end.py: line {function.__code__.co_firstlineno + line}"
    with pytest.raises(TranslationError, match=f"{place} .*{message}"):
        Kernel(function)(np.zeros(4))


def test_a_file_that_has_changed_since_its_import_is_noticed():
    source, names = "def clear(out):\n    out[0] = 0\n", {}
    (file := Path("moved.py").resolve()).write_text(f"\n{source}")
    exec(compile(source, file, "exec"), names)
    with pytest.raises(TranslationError, match="start Python again"):
        Kernel(names["clear"])(np.zeros(1))
