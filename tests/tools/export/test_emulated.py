"""Run exports on QEMU's Cortex-M4, whose counts of instructions are exact."""

import re

import numpy as np
import pytest
from device import exported, needs, scene, settled_db

from benchmarks import cortex_m4

DUCT = {"source": "factory", "plant": "duct", "seconds": 0.5, "optimum": False}
# Of FxNLMS from CMSIS-DSP 1.10 with 256 and 256 taps, as `benchmarks.firmware` counts them
CMSIS_INSTRUCTIONS = 7378


@pytest.fixture(autouse=True)
def _tools():
    needs(cortex_m4.COMPILER, cortex_m4.EMULATOR)


def counted(run, device, *flags):
    frames = np.hstack([run.reference[:, : device.sizes["REFERENCE_CHANNELS"]], run.disturbance])
    count = cortex_m4.count_instructions(device.folder, frames, [*flags, "anc.c"])
    assert settled_db(count.residual, run.disturbance) == pytest.approx(run.settled_db, abs=0.5)
    assert count.state_bytes == device.written.ram_bytes
    (stated,) = re.findall(r"up to ([\d,]+) instructions", str(device.written))
    assert 0.9 < int(stated.replace(",", "")) / count.most < 1.4
    return count


def test_textbook_fxnlms_against_cmsis():
    run, device = exported(**DUCT, taps=256, algo="fxnlms", textbook=True, steps=[0.02])
    assert counted(run, device).mean <= CMSIS_INSTRUCTIONS
    assert 4 * 256 <= device.written.multiply_adds <= 4 * 256 + 10


@pytest.mark.parametrize("flags", [(), ("-std=c99", "--specs=nano.specs", "-u_printf_float")])
@pytest.mark.usual_cases("flags0")
def test_the_default_is_small_quick_and_even(flags):
    run, device = exported(**DUCT, taps=256)
    count = counted(run, device, *flags)
    assert count.state_bytes <= 32_000
    assert count.mean <= 2.5 * CMSIS_INSTRUCTIONS
    assert count.most <= 2 * count.mean
    assert cortex_m4.run_on_board(device.folder, ["anc.c", "anc_selftest.c"]).startswith("Passed")


HYBRID = {"taps": 256, "estimate_error": 0.1, "topology": "hybrid"}
UNEVEN = pytest.mark.xfail(strict=True, reason="it takes 2.02 times the mean, while it starts")


@pytest.mark.usual_cases("settings0")
@pytest.mark.parametrize(
    "settings", [{"taps": 1024}, {"taps": 2048}, pytest.param(HYBRID, marks=UNEVEN)]
)
def test_other_controllers_are_even_too(settings):
    count = counted(*exported(**DUCT, **settings))
    assert count.most <= 2 * count.mean


@pytest.mark.usual_cases("settings0")
def test_the_controller_that_is_less_even_has_a_ceiling():
    count = counted(*exported(**DUCT, **HYBRID))
    assert count.most <= 2.1 * count.mean


def test_in_double_it_is_the_simulator_there_too():
    run, device = exported(precision="double", **scene(textbook=True, seconds=0.1))
    counted(run, device)
    assert cortex_m4.run_on_board(device.folder, ["anc.c", "anc_selftest.c"]).startswith("Passed")
