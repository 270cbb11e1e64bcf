"""Choose the default length of the filters, from the paths or from the signals themselves."""

import numpy as np

from anc_stream import limits
from anc_stream.arrays import Array
from anc_stream.control.spec import ControllerSpec
from anc_stream.control.start import taps_behind
from anc_stream.dsp.powers import power_of_two_above, power_of_two_below, powers_of_two
from anc_stream.dsp.responses import delay, energy_point, without_silent_end
from anc_stream.kernels.parallel import one_blas_thread
from anc_stream.streams.plant import Plant

PAPER_TAPS = 16
_WEIGHTS = 16_384
_FIRST_RELEASE_WEIGHTS = 2048  # which textbook runs keep
_QUICK_TAPS, _SLOW_TAPS = 1024, 2048
_COVERED = 1 - 3e-5  # of the primary path's energy
_DEEP_ENOUGH = 1e-4  # of the disturbance's power
_CLOSE_ENOUGH = 1.26  # times the power that the best length leaves: a decibel


def most_default_taps(spec: ControllerSpec) -> int:
    """Return the most taps. Filters share a budget, since more weights converge more slowly."""
    filters = spec.loudspeakers * spec.references
    weights = _FIRST_RELEASE_WEIGHTS if spec.settings.textbook else _WEIGHTS
    return power_of_two_below(max(PAPER_TAPS, weights // filters))


def taps_for_paths(spec: ControllerSpec, plant: Plant) -> int:
    """Return a power of two that covers the paths, and what is left to undo of the secondary."""
    topology = spec.settings.topology
    paths = [plant.secondary, plant.secondary if plant.primary is None else plant.primary]
    if plant.reference_path is not None and topology != "feedback":
        paths.append(plant.reference_path)
    lengths = [energy_point(path, 0.999) + 1 for path in paths]
    reach = sum(lengths)
    if topology == "hybrid":  # two very long filters would converge more slowly than one
        reach = min(reach, max(*lengths, _SLOW_TAPS))
    elif topology == "feedforward" and spec.equaliser:
        # The secondary path is now all-pass, so the weights end with the primary, less its delay.
        ending = energy_point(paths[1], _COVERED) + 1 - energy_point(paths[0], 0.001)
        ending += sum(lengths[2:])
        ending = max(ending, min(3 * ending // 2, _QUICK_TAPS))  # to predict, if that is cheap
        reach = max(ending, reach) if spec.stated_error else ending  # A mild equaliser does less.
    return min(max(PAPER_TAPS, power_of_two_above(reach)), most_default_taps(spec))


def taps_for_start(spec: ControllerSpec, plant: Plant, start: Array) -> int:
    """Return the taps that it takes to hold the whole filters to `start` from."""
    if not spec.equaliser:
        return int(np.atleast_1d(start).shape[-1])
    held = min(power_of_two_above(taps_behind(spec, start)), limits.TAPS)
    return max(taps_for_paths(spec, plant), held)


def taps_for_signals(
    signals: tuple[Array, Array], plant: Plant, spec: ControllerSpec
) -> int | None:
    """Return the fewest taps that come close to the best, on held-out samples."""
    from anc_stream.dsp import held_out

    least, most, fed_back = spec.taps, most_default_taps(spec), spec.fed_back
    if not plant.coupled:  # each channel is a run of its own, and a few speak for all
        inputs = signals[0].shape[1] // signals[1].shape[1]
        signals = signals[0][:, : 4 * inputs], signals[1][:, :4]
    if len(signals[0]) < held_out.LEAST_FRAMES or not (signals[0].any() and signals[1].any()):
        return None
    with one_blas_thread():
        filling = 2 * least + without_silent_end(plant.secondary).shape[-1] + 256
        reach = held_out.Reach(most, least, filling)
        paths = spec.after_equaliser(plant.secondary)
        data = held_out.HeldOut(
            signals, [], paths, reach, is_coupled=plant.coupled, fed_back=fed_back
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
