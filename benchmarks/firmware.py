"""Count the Cortex-M4 instructions of exported controllers under QEMU, against CMSIS-DSP.

    pip download --no-deps --no-binary cmsisdsp cmsisdsp && tar xf cmsisdsp-*.tar.gz
    python -m benchmarks.firmware cmsisdsp-*/

It needs arm-none-eabi-gcc and qemu-system-arm. The counts are exact, and no timings.
"""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import anc_stream
from benchmarks.cortex_m4 import HERE, count_instructions

TAPS = 256  # as many as the duct's secondary path has
CONTROLLERS: dict[str, dict[str, Any]] = {
    "fxnlms --textbook": {"algo": "fxnlms", "textbook": True},
    "r-sss --textbook": {"textbook": True},
    "fxnlms": {"algo": "fxnlms"},
    "r-sss": {},
    "r-sss --estimate-error 0.1": {"estimate_error": 0.1},
    "r-sss --topology feedback": {"topology": "feedback"},
    "r-sss --topology hybrid": {"topology": "hybrid"},
    "a fixed filter": {"freeze_after": 0, "initial_weights": np.linspace(0, 0.01, TAPS)},
}
_FUNCTIONS = {
    "FilteringFunctions": ("fir_f32", "fir_init_f32"),
    "StatisticsFunctions": ("power_f32",),
    "BasicMathFunctions": ("scale_f32", "add_f32"),
}


def _cmsis_arguments(cmsis: Path) -> list[str | Path]:
    """Return what builds CMSIS-DSP with its loops unrolled, as its makers advise."""
    sources = [
        cmsis / "Source" / folder / f"arm_{name}.c"
        for folder, names in _FUNCTIONS.items()
        for name in names
    ]
    includes = [f"-I{each}" for each in (cmsis / "Include", cmsis / "PrivateInclude", HERE)]
    flags = ["-DCMSIS_FXNLMS", f"-DTAPS={TAPS}", "-DARM_MATH_LOOPUNROLL", "-D__GNUC_PYTHON__"]
    return [*flags, *includes, *sources]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("cmsis", type=Path, help="CMSIS-DSP's folder, with Source and Include")
    parser.add_argument("--flags", default="-O2", help="more for the compiler, as --flags=-O3")
    options = parser.parse_args()
    flags, baseline = options.flags.split(), 0.0
    print("| controller | state, bytes | mean | costliest | over CMSIS-DSP | MHz, as estimated |")
    for name, settings in CONTROLLERS.items():
        with tempfile.TemporaryDirectory() as temporary:
            folder = Path(temporary)
            scene: dict[str, Any] = {"plant": "duct", "taps": TAPS, "seconds": 2} | settings
            saved = ["reference", "disturbance"]
            run = anc_stream.process("factory", output=folder / "run.wav", save=saved, **scene)
            exported = anc_stream.export(folder / "run.h5", to="c", output=folder)
            sensors = int(settings.get("topology") != "feedback")
            frames = np.hstack([run.reference[:, :sensors], run.disturbance])
            count = count_instructions(folder, frames, [*flags, "anc.c"])
            if not baseline:
                arguments = [*flags, *_cmsis_arguments(options.cmsis.resolve())]
                cmsis = count_instructions(folder, frames, arguments)
                np.testing.assert_allclose(cmsis.residual[:2000], count.residual[:2000], atol=1e-4)
                baseline = cmsis.mean
                print(f"| FxNLMS from CMSIS-DSP | | {cmsis.mean:,} | {cmsis.most:,} | 1 | |")
        print(
            f"| `{name}` | {count.state_bytes:,} | {count.mean:,} | {count.most:,} "
            f"| {count.mean / baseline:.2f} | {exported.clock_mhz:g} |"
        )


if __name__ == "__main__":
    main()
