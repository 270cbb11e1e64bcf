"""Random kernels agree in plain Python, LLVM and C, or else LLVM and C refuse them alike."""

import ast
import importlib.util
import math
import os
import re
import sys
import uuid
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from device import call
from hypothesis import HealthCheck, assume, given, note, settings
from hypothesis import strategies as st

from anc_stream.kernels.c.listing import Listing
from anc_stream.kernels.c.program import CProgram
from anc_stream.kernels.c.pruning import prune
from anc_stream.kernels.c.structs import lay_out
from anc_stream.kernels.front.arithmetic import literal
from anc_stream.kernels.front.translation import Translation
from anc_stream.kernels.front.tree import TranslationError
from anc_stream.kernels.kernel import Kernel
from anc_stream.kernels.memory import Assembly
from anc_stream.tools.export.c.custom.arrays import View, in_memory
from anc_stream.tools.export.c.custom.translation import ArrayTranslation

INPUTS, OUTPUTS = 4, 64
MODULE = """from __future__ import annotations
import math
import numpy as np
from typing import Annotated, Any
from anc_stream.kernels.kernel import piece
from anc_stream.kernels.memory import Buffer, Count, Memory
from anc_stream.kernels.vectors import Value, maximum, where

LIMIT, HALF = -3, 0.5

class State(Memory):
    spent: Value
    first: Value
    turns: Count
    gain: float
    size: int
    is_on: bool
    line: Annotated[Buffer, "size"]

    def __init__(self):
        super().__init__(1)
        self.first, self.gain, self.size, self.is_on = 0.75, -1.5, 3, True
        self.line = self.spread([0.5, -2.0, 0.0])

def reset(state: Any) -> None:
    pass

def init(state: Any) -> None:
    reset(state)

@piece
def bump(s, by):
    s.turns -= by
    s.spent += 0.5
    s.line[1] = by
    return s.turns

{pieces}

def kernel(state: Any, given: Buffer, out: Buffer) -> None:
{body}
"""
MAIN = f"""
int main(void) {{
    double given[{INPUTS}];
    while (fread(given, sizeof given, 1, stdin)) {{
        double out[{OUTPUTS}] = {{0}};
        anc_state state;
        anc_init(&state);
        anc_kernel(&state, given, out);
        fwrite(out, sizeof out, 1, stdout);
    }}
    return 0;
}}
"""

# In these, W stands for a whole number or a truth value, R for any number, K for a small integer
# that is not 0, and B for a block. Those after each `|` are not for a user's `update`.
GRAMMAR = {
    "K": "1; 2; 3; 4; (-1); (-2); (-3); LIMIT | s.size",
    "w": "i; j; i; j; 0; K; True; False | s.turns; s.turns; s.is_on",
    "r": "x; y; x; y; w; 0.0; 0.5; (-1.5); HALF; given[0]; given[1]; given[2]; given[3]"
    " | s.spent; s.first; s.gain; s.line[1]",
    "W": "(int(W) + W); (W - int(W)); (W * W); (-int(W)); (W // K); (W % K); (W // (W or 3));"
    " (W % (W or -4)); (W ** 2); (R < R); (R == R); (R != R); (R >= R); (R <= R < R);"
    " (R > R != R >= R); (not R); (W and W); (W or W); (W or W and W); (W if R else W); min(W, W);"
    " max(W, W, W); abs(W); int(R); math.floor(R); math.ceil(R); ((R < R) & (R > R))"
    " | (W & W); (W << 2); (W >> 1); bump(s, W); bump(s, W); whole(s, given, W, R)",
    "R": "(float(R) + R); (R - float(R)); (R * R); (R / 4); (W / -2); (-float(R)); (R ** 2);"
    " (2.0 ** (W % 5 - 2)); (R and R); (R or R); (R or R); (R and R or R); (R if R else R);"
    " min(R, R); max(R, R); abs(R); W; W; given[W % 4]; real(s, given, W, R)"
    " | where(R > R, R, R); maximum(R, R); s.line[W % s.size]; s.line[1:][W % 2]",
    "assignment": "i = W; j = W; x = R; y = R; x = W; i += int(W); j //= K; j %= K; x -= float(R);"
    " y *= R; x, y = y, R; i, j, x = j, i, R; x = y = R; y = i = W; i, x = pair(s, given, W, R);"
    " given[W % 4] = R; given[W % 4] += float(R); j, given[j % 4] = W, R"
    " | s.spent = R; s.spent += R; s.turns = W; s.turns += W; s.first, s.spent = s.spent, R;"
    " x = s.spent = R; s.line[W % 3] -= R; s.spent = where(R < R, R, s.spent); bump(s, W)",
    "compound": "if R:B; if R:Belse:B; if W:Belif R:Belse:B; for N in range(K):B;"
    " for N in range(K, K, K):B; for N in range(K, K + 3):B; for N in (R, R):B"
    " | for N in range(W % 4):B; for N in range(s.turns % 3, i % 5):B;"
    " for N in range(i % 3, j % 4, W % 3 - 1 or 2):B; for N in range(int(i), i + 1):B",
}
FLAWS = [
    "if given[0]:\n        z = 1\n    out[0] = z",
    "for z in range(int(given[0])):\n        pass\n    out[0] = z",
    "out[0] = given[0] % 2",
    "out[given[0]] = 1",
    "out[i < j] = 1",
    "out[0] = (given[0] < 1) + (given[1] < 1)",
    "out[0] = round(given[0])",
    "out[0] = i ^ j",
    "out[0] = given[1:3][0]",
    "out[0] = s.missing",
    "out[0] = bump(s)",
    "s.gain = 2.0",
    "s.turns = given[0]",
    "for z in range(0, 3, 0):\n        pass",
    "while given[0]:\n        break",
]


class Writer:
    """It writes a random kernel, which keeps a running sum of its variables in `out`."""

    def __init__(self, random, is_users):
        self.random, self.is_users = random, is_users
        self.slots, self.is_piece = iter(range(OUTPUTS - 8)), False

    def choose(self, symbol):
        common, own = GRAMMAR[symbol].split(" | ")
        options = [x.strip() for x in (common if self.is_users else f"{common};{own}").split(";")]
        if self.is_piece:
            options = [x for x in options if not re.search(r"whole|real|pair", x)]
        if self.is_users:  # where a call that changes an array must stand alone
            options = [x for x in options if not (self.is_piece and "given[" in x and "= " in x)]
        return self.random.choice(options)

    def expand(self, text, depth):
        def expanded(found):
            symbol = found[0]
            if symbol in "WR" and (depth == 0 or self.random.random() < 0.2):
                symbol = symbol.lower()
            return self.expand(self.choose(symbol), max(depth - 1, 0))

        return re.sub(r"\b[WRKwr]\b", expanded, text)

    def block(self, depth, count, result, in_loop=False):
        lines = []
        for _ in range(count):
            kind = self.random.random() if depth else 1
            if kind < 0.3:
                head, *rest = self.choose("compound").replace("N", f"n{depth}").split(":B")
                is_loop = head.startswith("for")
                for each in (head, *rest[:-1]):
                    inner = self.block(depth - 1, 2, result, in_loop or is_loop)
                    inner[:0] = [f"y = n{depth} * 0.5"] * is_loop
                    lines += [f"{self.expand(each, 2)}:", *(f"    {line}" for line in inner)]
            elif kind < 0.36 and not self.is_users:
                inner = [f"t{depth} += 1", *self.block(depth - 1, 2, result, True)]
                lines += [f"t{depth} = 0", self.expand(f"while t{depth} < 3 and R:", 2)]
                lines += [f"    {line}" for line in inner]
            elif kind < 0.42 and not (self.is_users and in_loop):
                lines += [self.expand("if R > R > R:", 1), self.expand(f"    return {result}", 1)]
            else:
                lines.append(self.expand(self.choose("assignment"), 2))
            if not self.is_piece and (slot := next(self.slots, None)) is not None:
                lines.append(self.expand(f"out[{slot}] += R", 3))
        return lines

    def piece(self, name, result):
        self.is_piece = True
        lines = ["j, y = 2, x", *self.block(1, 2, result), self.expand(f"return {result}", 2)]
        self.is_piece = False
        return f"@piece\ndef {name}(s, given, i, x):\n    " + "\n    ".join(lines) + "\n"

    def module(self, flaw=None):
        results = {"whole": "W", "real": "R", "pair": "W, R"}
        pieces = "\n".join(self.piece(*each) for each in results.items())
        lines = ["s = 0" if self.is_users else "s = state.part"]
        lines += ["i, j, x, y = int(given[0]), int(given[1]), given[2], 1", *filter(None, [flaw])]
        lines += self.block(2, 8, "")
        lines += ["out[-4], out[-3], out[-2], out[-1] = i, j, x, y"]
        lines += ["out[-6], out[-5] = s.spent, s.turns"] * (not self.is_users)
        body = re.sub(r"out\[-(\d)\]", rf"out[{OUTPUTS} - \1]", "\n    ".join(lines))
        return MODULE.format(pieces=pieces, body=f"    {body}")


def load(source):
    (file := Path(f"kernel_{uuid.uuid4().hex}.py").resolve()).write_text(source)
    spec = importlib.util.spec_from_file_location(file.stem, file)
    sys.modules[file.stem] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def run(module, kernel, row, *, is_plain=False):
    out, state = np.zeros(OUTPUTS), Assembly(1, {"part": module.State()})
    with mock.patch.dict(os.environ, NUMBA_DISABLE_JIT=str(int(is_plain)), NUMBA_CACHE_DIR="cache"):
        kernel(state, np.array(row, float), out)
    return out


class _Checking(ast.NodeTransformer):
    def visit_BinOp(self, tree):
        is_sum = ast.Constant(isinstance(tree.op, ast.Add))
        return ast.Call(ast.Name("checked", ast.Load()), [self.generic_visit(tree), is_sum], [])

    def visit_AugAssign(self, tree):
        if isinstance(tree.target, ast.Subscript):
            return self.generic_visit(tree)
        check = f"checked({ast.unparse(tree.target)}, {isinstance(tree.op, ast.Add)})"
        return [self.generic_visit(tree), *ast.parse(check).body]


def checked(value, is_sum):
    """Pass only what every form holds exactly, whether or not it fuses a multiply and an add."""
    is_exact = not math.isfinite(value) or (abs(value) < 2**15 and (value * 2.0**10) % 1 == 0)
    if not is_exact or (is_sum and isinstance(value, np.bool_)):
        raise OverflowError
    return value


def usable_rows(module, rows):
    """Leave out those on which plain Python raises, rounds or goes beyond C's integers."""
    tree = _Checking().visit(ast.parse(Path(module.__file__).read_text()))
    names = {"checked": checked, "__name__": module.__name__}
    exec(compile(ast.fix_missing_locations(tree), module.__file__, "exec"), names)
    for row in rows:
        try:
            run(module, Kernel(names["kernel"]), row, is_plain=True)
        except (ArithmeticError, ValueError):
            continue
        yield row


class UsersEntry(Translation):
    def run_body(self, body):
        sizes = {"given": INPUTS, "out": OUTPUTS}
        arrays = {name: in_memory(View(self.bound[name]), literal(n)) for name, n in sizes.items()}
        ArrayTranslation(self.program, self.python).write_out(self.block, arrays)
        return True


class UsersProgram(CProgram):
    def may_call(self, function):
        return True

    def translation(self, function):
        return (UsersEntry if function.__name__ == "kernel" else Translation)(self, function)


def write_c(module, kind=CProgram):
    program = kind(lay_out({"part": module.State()}), [module.reset])
    pruned = prune(program.settle([module.init, module.kernel]))
    listing = Listing(program, pruned, {"reset": pruned.slots}, "anc", is_float=False)
    parts = [f"#include <{name}.h>" for name in ("math", "stdint", "stdio", "string")]
    parts += ["#define UNROLL", "typedef double anc_real;", listing.constants(public=True)]
    parts += [listing.structs, listing.constants(public=False), listing.tables, listing.functions]
    return "\n".join([*parts, MAIN])


def run_c(text, rows):
    Path("kernel.c").write_text(text)
    checks = ["-fsanitize=undefined", "-fsanitize-undefined-trap-on-error"]
    call("gcc", "-std=c99", *checks, "kernel.c", "-lm", "-o", "kernel")
    return np.frombuffer(call("./kernel", input=np.array(rows, float).tobytes())).reshape(
        -1, OUTPUTS
    )


def assert_they_agree(module, rows, kind=CProgram):
    kernel = Kernel(module.kernel)
    plain = [run(module, kernel, row, is_plain=True) for row in rows]
    if kind is CProgram:
        np.testing.assert_array_equal([run(module, kernel, row) for row in rows], plain, "LLVM")
    np.testing.assert_array_equal(run_c(write_c(module, kind), rows), plain, "C")
    return np.array(plain)


def check_a_random_kernel(random, kind):
    source = Writer(random, kind is UsersProgram).module()
    note(source)
    module = load(source)
    rows = [[random.randint(-10, 10) / 2 for _ in range(INPUTS)] for _ in range(12)]
    rows += [[0, 0, 0, 0], [1, -2, math.nan, 0.5], [-3, 1, 0.5, math.inf]]
    rows = list(usable_rows(module, rows))
    assume(rows)
    assert_they_agree(module, rows, kind)


def seeded(examples):
    """Hypothesis draws the seed alone. Its own choices would make most kernels nearly empty."""
    examples *= int(os.environ.get("ANC_STREAM_KERNEL_ROUNDS", 1))
    chosen = settings(
        max_examples=examples,
        derandomize=True,
        deadline=None,
        phases=["generate"],
        suppress_health_check=list(HealthCheck),
    )
    return lambda test: chosen(given(random=st.randoms(use_true_random=True))(test))


@seeded(30)
def test_a_random_kernel_has_one_meaning(random):
    check_a_random_kernel(random, CProgram)


@seeded(15)
def test_a_users_rule_has_the_same_meaning_in_c(random):
    check_a_random_kernel(random, UsersProgram)


@pytest.mark.parametrize("flaw", FLAWS)
@seeded(2)
def test_a_flaw_is_refused_alike(flaw, random):
    source = Writer(random, is_users=False).module(flaw)
    module = load(source)
    with pytest.raises(TranslationError) as by_llvm:
        run(module, Kernel(module.kernel), [0] * INPUTS)
    with pytest.raises(TranslationError) as by_c:
        write_c(module)
    assert str(by_llvm.value) == str(by_c.value)
    assert source.splitlines()[by_c.value.place[1] - 1].strip() in flaw


def test_or_gives_the_operand_that_decides():
    pieces = "@piece\ndef choose_step(s: State) -> Value:\n    return s.spent or s.first"
    body = "    state.part.spent = given[0]\n    out[0] = choose_step(state.part)"
    module = load(MODULE.format(pieces=pieces, body=body))
    assert assert_they_agree(module, [[0, 0, 0, 0], [0.25, 0, 0, 0]])[:, 0].tolist() == [0.75, 0.25]


HELPERS = """
def cleared(array):
    array[:] = 0
    return 1.5

def both(array, x):
    if x > 0:
        return array * 2, x
    return array + 1, 3
"""


@pytest.mark.parametrize(
    "lines",
    [
        "if given[0] > 0:; a = given * 2|else:; a = given - 1|out[:4] = a",
        "a = given|for k in range(3):; a = a * 0.5 + k|out[:4] = a + given",
        "a, b = given + 1, given * 2|for k in range(3):; a, b = b, a + b|out[:4] = a - b",
        "a, b = given + 1, given * 2|for k in range(3):; a, b = b, a|out[:4] = a - 2 * b",
        "a = np.zeros(4)|for k in range(3):; last = a; a = a + given|out[:4] = last",
        "a = given.copy()|for k in range(3):; a += a[k]; a[1:] -= a[:-1]|out[:4] = a",
        "a, x = both(given, given[1])|out[:4] = a * x",
        "out[0] = given[0] or np.sum(given)|out[1] = given[1] and given.max() or -1",
        "out[0] = given[0] > 0 and given[1] < np.sum(given) < 3",
        "given[0] += cleared(given)|out[:4] = given",
        "mask = given > 0|out[:4] = (mask & (given < 2)) * 3 + mask|out[4] = mask.sum()",
        "n = 7 if given[0] > 0 else -7|for k in range(n // 2, n % 4):; out[k + 8] = k // -3",
        "a = given + 1|if given[0] > 0:; a = a[::-1] * 2|a *= 2|out[:4] = a",
    ],
)
def test_a_users_arrays_mean_what_they_do_in_numpy(lines):
    """A bar starts a line, and a semicolon an indented one."""
    body = "    " + lines.replace("|", "\n    ").replace("; ", "\n        ")
    rows = [[1, 2, -3, 0.5], [0, 0, 1, 4], [-1, -2, 0, 1.5], [2, -4, 1, 1]]
    assert_they_agree(load(MODULE.format(pieces=HELPERS, body=body)), rows, UsersProgram)
