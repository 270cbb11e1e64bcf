"""Choose the default length of the filters, from the paths or from the signals themselves."""

from anc_stream.arrays import Array
from anc_stream.control.settings import ControlSettings
from anc_stream.dsp.powers import power_of_two_above, power_of_two_below, powers_of_two
from anc_stream.dsp.responses import delay, energy_point, without_silent_end
from anc_stream.kernels.parallel import one_blas_thread
from anc_stream.streams.plant import Plant

PAPER_TAPS = 16
_WEIGHTS = 16_384
_FIRST_RELEASE_WEIGHTS = 2048  # which textbook runs keep
_SLOW_TAPS = 2048
_DEEP_ENOUGH = 1e-4  # of the disturbance's power
_CLOSE_ENOUGH = 1.26  # times the power that the best length leaves: a decibel


def most_default_taps(settings: ControlSettings, plant: Plant, references: int) -> int:
    """Return the most taps. Filters share a budget, since more weights converge more slowly."""
    filters = plant.loudspeakers * references
    weights = _FIRST_RELEASE_WEIGHTS if settings.textbook else _WEIGHTS
    return power_of_two_below(max(PAPER_TAPS, weights // filters))


def taps_for_paths(settings: ControlSettings, plant: Plant, references: int) -> int:
    """Return a power of two that covers the paths, and the secondary's inverse too."""
    paths = [plant.secondary, plant.secondary if plant.primary is None else plant.primary]
    if plant.reference_path is not None and settings.topology != "feedback":
        paths.append(plant.reference_path)
    lengths = [energy_point(path, 0.999) + 1 for path in paths]
    reach = sum(lengths)
    if settings.topology == "hybrid":  # two very long filters would converge more slowly than one
        reach = min(reach, max(*lengths, _SLOW_TAPS))
    most = most_default_taps(settings, plant, references)
    return min(max(PAPER_TAPS, power_of_two_above(reach)), most)


def taps_for_signals(
    signals: tuple[Array, Array], plant: Plant, least: int, most: int, fed_back: int
) -> int | None:
    """Return the fewest taps that come close to the best, on held-out samples."""
    from anc_stream.dsp import held_out

    if not plant.coupled:  # each channel is a run of its own, and a few speak for all
        inputs = signals[0].shape[1] // signals[1].shape[1]
        signals = signals[0][:, : 4 * inputs], signals[1][:, :4]
    if len(signals[0]) < held_out.LEAST_FRAMES or not (signals[0].any() and signals[1].any()):
        return None
    with one_blas_thread():
        filling = 2 * least + without_silent_end(plant.secondary).shape[-1] + 256
        reach = held_out.Reach(most, least, filling)
        data = held_out.HeldOut(
            signals, [], plant.secondary, reach, is_coupled=plant.coupled, fed_back=fed_back
        )
        if not data.energy:
            return None
        # The opening may be easier than what follows, so the filter must span the delay too.
        lead = data.arrival.main - delay(plant.secondary) if data.arrival else 0
        least = min(max(least, power_of_two_above(lead + PAPER_TAPS)), most)
        lengths = powers_of_two(least, data.most_taps)
        fits = held_out.lengthen(data.causal, lengths, data.needed_taps(), _DEEP_ENOUGH)
    if not fits:
        return least
    best = max(fits[-1].share, _DEEP_ENOUGH)
    return next(fit.taps for fit in fits if fit.share <= _CLOSE_ENOUGH * best)
