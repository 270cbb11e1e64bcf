"""Points that are scored and not heard, and control that is aimed at them."""

from pathlib import Path

import numpy as np
import pytest
from helpers import level, noise, read, rumble, through

from anc_stream import Plant, UsageError, export, load_plant, process, run
from anc_stream.acoustics.fault_kinds import FAULTS

RATE = 4000


def paths(seed, outputs, delay):
    decaying = noise(outputs, 1, 12, seed=seed) * 0.6 ** np.arange(12)
    return np.pad(decaying, ((0, 0), (0, 0), (delay, 0)))


def rig(primary, secondary, rate=RATE, gain=1.0, ear=0, microphones=(1, 2)):
    """The plant whose `ear` is a listener, and the one in which it is the microphone."""
    ears, rest = [ear], list(microphones)
    listening = {"listener_primary": gain * primary[ears], "listener_secondary": secondary[ears]}
    return (
        Plant(gain * primary[rest], secondary[rest], **listening, rate=rate),
        Plant(gain * primary[ears], secondary[ears], rate=rate),
    )


PRIMARY, SECONDARY = paths(1, 3, 20), paths(2, 3, 2)
PLANT, AT_THE_EAR = rig(PRIMARY, SECONDARY)


def at_listeners(result, part):
    return 10 * np.log10(
        np.sum(result.listener_residual[part] ** 2) / np.sum(result.listener_disturbance[part] ** 2)
    )


def test_a_listener_is_scored_and_changes_nothing():
    x = rumble(8000)[:, None]
    result = process(x, plant=PLANT, latency=1)
    deaf = process(x, plant=Plant(PLANT.primary, PLANT.secondary, rate=RATE), latency=1)
    np.testing.assert_array_equal(result.antinoise, deaf.antinoise)
    late = np.pad(SECONDARY[:1], ((0, 0), (0, 0), (4, 0)))
    expected = through(PRIMARY[:1], x) - through(late, result.antinoise)
    np.testing.assert_allclose(result.listener_residual, expected, atol=1e-12)
    assert result.listener_db == pytest.approx([at_listeners(result, slice(None))], abs=0.01)
    settled = at_listeners(result, slice(4000, None))
    assert result.settled_listener_db == pytest.approx([settled], abs=0.1)
    assert deaf.listener_db is None


@pytest.mark.parametrize("fault", sorted(FAULTS.keys() - {"talker"}))
def test_a_listener_at_a_microphone_hears_what_that_does_through_any_fault(fault):
    twin, _ = rig(PRIMARY, SECONDARY, ear=1)
    result = process(rumble(12_000), plant=twin, fault=fault, block_size=777)
    np.testing.assert_allclose(result.listener_residual[:, 0], result.residual[:, 0], atol=1e-9)


def test_it_warns_when_only_the_microphones_get_quieter():
    opposed = Plant([0, 0, 1], [0, 1], listener_primary=[0, 0, 1], listener_secondary=[0, -1])
    (warning, _) = process("white:gain=0.1", seconds=1, plant=opposed).warnings
    assert "6.0 dB louder at the listener. Try --aim listeners" in warning


def test_the_files_the_page_and_a_repeat(cli):
    line = "process factory --plant headrest --seconds 3 --json --report -o h.wav"
    usual, aimed = cli(line).json, cli(line, "--aim", "listeners").json
    assert np.mean(aimed["settled_listener_db"]) < np.mean(usual["settled_listener_db"]) - 5
    on, off = (np.sum(read(f"h.{name}.wav") ** 2, 0) for name in ("listeners", "listeners-off"))
    assert aimed["listener_db"] == pytest.approx(10 * np.log10(on / off), abs=0.01)
    page = Path("h.html").read_text(encoding="utf-8")
    assert "at the listeners" in page
    assert "both listeners, in stereo" in page
    assert run("h.h5").listener_db.tolist() == aimed["listener_db"]
    assert load_plant("h.h5").listeners == 2
    with pytest.raises(UsageError, match="--frozen"):
        export("h.h5", to="c", output="firmware")


def test_several_channels_get_a_page_and_a_warning():
    plant = Plant([0, 1], [1], listener_primary=[0, 1], listener_secondary=[1])
    result = process(
        "white:channels=2,gain=0.1", seconds=0.2, plant=plant, output="o.wav", report=True
    )
    assert result.listener_db is None
    assert "one channel at a time" in result.warnings[0]


@pytest.mark.parametrize("algo", ["r-sss", "block-ls"])
def test_aimed_it_does_as_well_as_a_microphone_there(algo):
    options = {"seconds": 4, "taps": 64, "algo": algo, "measurement_noise": 1e-6}
    best = process("pink", plant=AT_THE_EAR, **options)
    aimed = process("pink", plant=PLANT, aim="listeners", **options)
    assert aimed.settled_listener_db < max(level(best), -25) + 1.5


def test_aimed_it_follows_the_primary_paths_gain_through_the_microphones():
    louder, _ = rig(PRIMARY, SECONDARY, gain=2.0)
    scene = {"plant": PLANT, "plant_at": {3: louder}, "seconds": 6, "aim": "listeners"}
    result, frozen = process("pink", **scene), process("pink", **scene, freeze_after=2.9)
    before, after = slice(2 * RATE, 3 * RATE), slice(5 * RATE, None)
    assert at_listeners(result, after) < max(at_listeners(result, before), -20) + 1
    assert at_listeners(frozen, after) > -7


def test_aimed_it_never_hears_the_listeners_while_it_runs():
    listening = {"listener_primary": PRIMARY[:1], "listener_secondary": 3 * SECONDARY[:1]}
    moved = Plant(PLANT.primary, PLANT.secondary, **listening, rate=RATE)
    scene = {"plant": PLANT, "seconds": 1, "aim": "listeners"}
    usual = process("pink", **scene, plant_at={0.3: PLANT})
    other = process("pink", **scene, plant_at={0.3: moved}, block_size=99)
    np.testing.assert_allclose(other.antinoise, usual.antinoise, atol=1e-9)
    assert other.listener_db > usual.listener_db + 10


def test_aimed_it_is_the_same_as_plain_python(monkeypatch):
    scene = {"plant": PLANT, "seconds": 0.15, "taps": 32, "aim": "listeners"}
    compiled = process("white", **scene)
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    np.testing.assert_allclose(process("white", **scene).antinoise, compiled.antinoise, atol=1e-8)


@pytest.mark.parametrize("fault", ["sign", "turned", "louder", "unplugged", "saturated", "dead"])
def test_aimed_no_fault_gets_loud_at_the_listeners(cli, fault):
    line = f"process pink --plant headrest --aim listeners --seconds 8 --fault {fault} --json"
    figures = cli(line).json
    assert max(figures["worst_listener_db"]) < 9
    assert max(figures["settled_listener_db"]) < 1.5


def test_engine_orders_can_be_aimed():
    scene = {"plant": "headrest", "orders": [2, 4, 6], "seconds": 5}
    usual, aimed = process("engine", **scene), process("engine", **scene, aim="listeners")
    assert aimed.listener_db.max() < usual.listener_db.min() - 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"plant": "duct", "aim": "listeners"}, "has no listeners"),
        ({"plant": "duct", "save": ["listeners"]}, "no listeners to save"),
        ({"plant": "headrest", "aim": "listeners", "topology": "hybrid"}, "feedback or hybrid"),
        ({"plant": "headrest", "aim": "listeners", "online": True}, "learnt while running"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(UsageError, match=message):
        process("white", seconds=0.1, **options)


def test_paths_that_do_not_fit_are_refused():
    with pytest.raises(UsageError, match="need both"):
        Plant([1], [1], listener_primary=[1])
    with pytest.raises(UsageError, match=r"\(listeners, 1, taps\)"):
        Plant([1], [1], listener_primary=[1], listener_secondary=np.ones((1, 2, 3)))


@pytest.mark.parametrize(("ear", "loudspeaker"), [(0, 0), (1, 2), (2, 1), (3, 3)])
def test_on_measured_paths_it_is_close_to_a_real_microphone(data, ear, loudspeaker):
    whole = load_plant(data / "plants/array-4x4.npz")
    places = {"ear": ear, "microphones": [(ear + 1) % 4, (ear + 2) % 4]}
    plant, real = rig(whole.primary, whole.secondary[:, [loudspeaker]], whole.rate, **places)
    source = data / "noise/factory1.wav"
    best, aimed = process(source, plant=real), process(source, plant=plant, aim="listeners")
    assert aimed.settled_listener_db < best.settled_db + 1.5
