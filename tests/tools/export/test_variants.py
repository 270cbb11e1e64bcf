"""Check every kind of controller in C against the simulator."""

import re

import numpy as np
import pytest
from device import ECHOING, STRICT, call, exported, needs, scene, self_test, settled_db
from helpers import coupled_plant

from anc_stream import Plant, process
from benchmarks import cortex_m4

SLOW = {"algo": "fxnlms", "steps": [0.02]}
TEXTBOOK = {
    "fxnlms": {"algo": "fxnlms", "limit": 0.2, "leak": 1e-4},
    "r-sss": {},
    "ehcf": {"algo": "r-sliding-sss", "robust_weight": "ehcf", "steps": [0.2]},
    "decorrelated": {"algo": "vss1", "decorrelate": True, "steps": [0.1, 0.02]},
    "feedback": {"algo": "vss2", "topology": "feedback", "steps": [0.1]},
    "hybrid": {"algo": "cc", "topology": "hybrid", "steps": [0.05, 0.01], "freeze_after": 0.4},
    "echo": {"plant": ECHOING, **SLOW},
    "coupled": {"plant": coupled_plant(), **SLOW},
}
SAFEGUARDED = {
    "default": {},
    "doubted": {"estimate_error": 0.1, "weighting": "a", "limit": 0.25, "leak": 1e-5},
    "unwhitened": {"algo": "r-sss", "robust_weight": "ehcf", "decorrelate": True},
    "feedback": {"topology": "feedback", "freeze_after": 0.5},
    "hybrid": {"topology": "hybrid", "estimate_error": 0.1, "plant": ECHOING},
    "coupled": {"plant": coupled_plant(), "estimate_error": 0.1},
    "fxnlms": {"algo": "fxnlms"},
    "long": {"taps": 2048},
    "equalised": {"equalise": True, "estimate_error": 0.05},
    "equalised-coupled": {"plant": coupled_plant(), "equalise": True, "estimate_error": 0.05},
}
EVERY = [
    *(pytest.param(each | {"textbook": True}, id=f"textbook-{n}") for n, each in TEXTBOOK.items()),
    *(pytest.param(each, id=name) for name, each in SAFEGUARDED.items()),
]


@pytest.mark.usual_cases(
    "textbook-fxnlms", "textbook-r-sss", "textbook-coupled", "default", "hybrid", "equalised"
)
@pytest.mark.parametrize("settings", EVERY)
def test_in_double_it_is_the_simulator(settings):
    run, device = exported(precision="double", **scene(**settings))
    assert run.settled_db < -3
    residual = device.replay(run)
    if settings.get("textbook"):
        np.testing.assert_allclose(residual, run.residual, rtol=0, atol=1e-9)
    else:  # whose decisions may in time tip on rounding
        np.testing.assert_allclose(residual[:3000], run.residual[:3000], rtol=0, atol=1e-7)
        assert settled_db(residual, run.disturbance) == pytest.approx(run.settled_db, abs=0.2)
    assert device.written.ram_bytes == device.state_bytes
    assert self_test(device.folder).startswith("Passed")


@pytest.mark.usual_cases("textbook-ehcf", "doubted", "feedback")
@pytest.mark.parametrize("settings", EVERY)
def test_in_float_it_is_close_and_fit_for_firmware(settings):
    run, device = exported(**scene(**settings))
    for level in [1] if settings.get("textbook") or "limit" in settings else [2**-12, 1, 2**15]:
        found = settled_db(device.replay(run, level), run.disturbance)
        assert max(found, -40) == pytest.approx(max(run.settled_db, -40), abs=0.5)
    assert device.written.ram_bytes == device.state_bytes

    sanitisers = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    assert self_test(device.folder, *sanitisers, compiler="clang").startswith("Passed")
    needs(cortex_m4.COMPILER)
    build = [cortex_m4.COMPILER, *cortex_m4.TARGET, *STRICT, "-pedantic", "-O2", "-c", "anc.c"]
    call(*build, folder=device.folder)
    symbols = call("arm-none-eabi-nm", "anc.o", folder=device.folder).decode()
    assert not re.findall(r" [bBdDC] .*", symbols)  # it has no variables of its own
    assert all(name.startswith("anc_") for name in re.findall(r" [A-TV-Z] (.*)", symbols))
    for name in re.findall(r" U (.*)", symbols):  # and needs neither a heap nor doubles
        assert re.fullmatch(r"mem(set|cpy|move)|(sqrt|exp|pow|ceil|atan|sinh)f", name)


@pytest.mark.usual_cases("duct-float")
@pytest.mark.parametrize("precision", ["float", "double"])
@pytest.mark.parametrize("plant", ["duct", "room"])
def test_engine_orders_take_the_speed_as_their_reference(plant, precision):
    settings = {"plant": plant, "orders": [2, 4.5, 4], "seconds": 3, "estimate_error": 0.1}
    run, device = exported("engine", precision, **settings)
    assert "speed in rpm" in device.written.outputs[0].read_text()
    assert self_test(device.folder, "-fsanitize=address,undefined").startswith("Passed")
    for level in (2**-12, 1, 2**15):
        device.start()
        residual, _ = device.run(run.reference, level * run.disturbance)
        found = settled_db(residual / level, run.disturbance)
        assert found == pytest.approx(run.settled_db, abs=0.2)
    for speed in (0, -3000, 1e6, np.nan):
        _, antinoise = device.run(np.full(2000, speed), run.disturbance[:2000])
        assert not antinoise[400:].any()


@pytest.mark.parametrize("how", ["trained", "frozen"])
def test_learnt_weights_keep_their_equaliser(how):
    ringing = Plant(np.pad([1, 0.5], (8, 0)), np.r_[0, 1, np.zeros(10), 0.85])
    run, device = exported(export={how: True}, **scene(ringing, equalise=True))
    start = {"initial_weights": device.folder.with_suffix(".h5")}
    again = process(**scene(ringing, equalise=True), **start, freeze_after={"frozen": 0}.get(how))
    np.testing.assert_allclose(device.replay(run)[:2000], again.residual[:2000], atol=1e-4)
    assert again.settled_db < -25
    assert "21 taps and an equaliser" in device.written.description
    assert how == "trained" or device.written.multiply_adds < run.weights.size / 4
