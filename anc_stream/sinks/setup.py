"""Say in words what a run was made of."""

from collections.abc import Sequence
from dataclasses import replace

from anc_stream.acoustics.builtin import is_papers
from anc_stream.acoustics.faults import Fault
from anc_stream.acoustics.latency import describe_frames, latency_frames
from anc_stream.acoustics.settings import DEFAULT_PLANT, PATH_FIELDS, PlantSettings, timed_plants
from anc_stream.control.settings import ControlSettings, is_whitened
from anc_stream.control.tunes.chips import CHIPS
from anc_stream.control.tunes.tune import Tune
from anc_stream.dsp.weighting_names import describe_weighting
from anc_stream.errors import counted
from anc_stream.files.names import STDIN, short_name
from anc_stream.streams.plant import Plant, provenance
from anc_stream.streams.record import Run


def describe_algorithm(settings: ControlSettings) -> str:
    options = ["textbook" if settings.textbook else "with safeguards"]
    if settings.is_custom:
        options = ["fixed, with no safeguards" if settings.tune else "as written"]
    if settings.topology != "feedforward":
        options.insert(0, settings.topology)
    if getattr(settings, "aim", None):
        options.append("aimed at the listeners")
    if settings.online:
        options.append("online, so with no equaliser")
    if settings.weighting and not settings.tune:
        options.append(describe_weighting(settings.weighting))
    if settings.robust_weight == "ehcf":
        options.append("EHCF")
    if settings.decorrelate:
        options.append("decorrelated")
    if settings.whiten is False and is_whitened(replace(settings, whiten=None)):
        options.append("not whitened")
    return f"{settings.algo_name} ({', '.join(options)})"


def describe_steps(steps: Sequence[float]) -> str:
    return ", ".join(f"{step:g}" for step in steps)


def input_title(name: str | None) -> str:
    return "the standard input" if name == STDIN else short_name(name or "an array")


def plant_name(settings: PlantSettings, plant: Plant) -> str:
    named = [short_name(x) for x in (settings.plant, settings.primary, settings.secondary) if x]
    if (loaded := provenance(plant).name) and not settings.plant:
        named.insert(0, loaded)
    unnamed = DEFAULT_PLANT if is_papers(plant) else "given in Python"
    return " + ".join(named) or unnamed


def idealised_note(settings: PlantSettings, plant: Plant) -> str | None:
    """Say so if a run has the paper's plant only because none was named."""
    is_named = any(getattr(settings, name) for name in ("plant", "disturbance", *PATH_FIELDS))
    if is_named or not is_papers(plant):
        return None
    return (
        "This is the paper's idealised plant, and real ones give less: "
        "try --plant duct, or your own paths."
    )


def describe_filters(settings: ControlSettings, tune: Tune | None, where: str = "") -> str:
    if settings.orders:
        listed = ", ".join(f"{order:g}" for order in settings.orders)
        return f"engine order{'s' * (len(settings.orders) > 1)} {listed}"
    if tune is None:
        taps = counted(settings.taps or 0, "tap") + where
        return taps + " and an equaliser" * bool(settings.equalise)
    is_emulated = tune.chip and CHIPS[tune.chip].sample_bits
    return tune.size + f", in the arithmetic of {tune.chip}" * bool(is_emulated)


def describe_feedback(settings: PlantSettings, plant: Plant) -> str | None:
    if plant.feedback_path is None:
        return None
    if isinstance(settings, ControlSettings) and settings.tune:
        return "acoustic feedback, which the tune's filters hear"
    if plant.feedback_estimate is None:
        return "acoustic feedback, neutralised exactly"
    how = "neutralised through an estimate" if plant.feedback_estimate.any() else "not neutralised"
    return f"acoustic feedback, {how}"


def describe_changes(settings: PlantSettings, times: Sequence[float]) -> str | None:
    """Say when the plant changes. Python may have given the plants without names."""
    names = {
        seconds: f"to {short_name(name)} " for seconds, name in timed_plants(settings.plant_at)
    }
    parts = [f"{names.get(seconds, '')}at {seconds:g} s" for seconds in times]
    return f"changes {', '.join(parts)}" if parts else None


def plant_lines(settings: PlantSettings, plant: Plant, rate: int, channels: int) -> list[str]:
    name = plant_name(settings, plant)
    if plant.rate:
        rate_source = ""
    elif name.startswith("paper"):
        rate_source = " (the input's rate)"
    else:
        rate_source = " (assumed: the input's rate; --plant-rate sets another)"
    shape = str(plant)
    if channels > 1 and not plant.coupled:
        shape += f", for each of {channels} channels"
    if settings.latency:
        frames = latency_frames(settings.latency, rate)
        shape += f"; latency {'+' if frames >= 0 else '-'}{describe_frames(abs(frames), rate)}"
    rest = filter(
        None, [shape, describe_feedback(settings, plant), idealised_note(settings, plant)]
    )
    return [f"Plant:      {name}, at {rate} Hz{rate_source}", *(f"{'':12}{line}" for line in rest)]


def setup_lines(run: Run) -> list[str]:
    settings, channels = run.settings, run.microphones
    where = " in each filter" * (settings.topology == "hybrid")
    filters = describe_filters(settings, run.tune, where if run.weights.size else "")
    controller = f"{describe_algorithm(settings)}, {filters}"
    if run.taps_from_seconds:
        controller += f" (chosen from the first {run.taps_from_seconds:.1f} s of the data)"
    if settings.steps:
        controller += f", steps {describe_steps(settings.steps)}"
    if settings.is_custom:
        controller += "".join(f", {name}={value:g}" for name, value in settings.params.items())
    plant = plant_lines(settings, run.plant, run.rate, channels)
    if changes := describe_changes(settings, [each.seconds for each in run.changes]):
        plant.append(f"{'':12}{changes}")
    if fault := Fault.of(settings):
        plant.append(f"Fault:      {fault}")
    return [*plant, f"Controller: {controller}"]
