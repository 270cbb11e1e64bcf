"""Say what is wrong with an identification, and whether it is fit to use."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from anc_stream.acoustics.measuring.fitting import batches_of
from anc_stream.dsp.responses import delay
from anc_stream.errors import counted
from anc_stream.tools.identify.dropouts import Dropout
from anc_stream.tools.identify.estimate import Estimate

_USABLE_ERROR, _USABLE_MODEL_ERROR = 1 / 3, 0.15  # noise spreads thinly, and a misfit does not
_UNSURE = 0.1
_NOTICEABLE = 0.01  # an error of the model, which is counted but not named if it is less
_LITTLE_EXPLAINED = 0.25
_NAMED_DROPOUTS = 3
_SHORT_PERIOD = 1000  # frames, which an ordinary echo may outlast


def judged(found: Estimate, *, needs_all: bool = True) -> Estimate:
    """Add the warnings and the verdict. Usually it `needs_all` microphones to hear the sound."""
    warnings = list(found.fit.measurement.warnings)
    if not found.is_heard.any():
        return replace(found, warnings=[*warnings, unheard(found)])
    is_reached, are_alike = found.is_heard.all() or not needs_all, _are_alike(found)
    of_model = [*_delay(found), *_dropouts(found), *_distortion(found), *_length(found)]
    warnings += [*of_model, *_unsteadiness(found), *([] if is_reached else [unheard(found)])]
    warnings += [*_excitation(found, are_alike), *_noise(found, has_cause=bool(of_model))]
    # Some faults make an error of unknown size, which the uncertainty does not hold.
    is_spoilt_sweep = not found.is_steady and (found.click is not None or found.clipping)
    has_unknown_error = found.peak < 0 or is_spoilt_sweep or are_alike
    is_whole = is_reached and not len(found.spectra.silent_loudspeakers)
    is_near = found.uncertainty <= _USABLE_ERROR and found.model_error <= _USABLE_MODEL_ERROR
    is_usable = bool(is_whole and is_near and not has_unknown_error)
    return replace(found, warnings=warnings, is_usable=is_usable)


def unheard(found: Estimate) -> str:
    numbers = ", ".join(map(str, np.flatnonzero(~found.is_heard) + 1))
    which = f"{found.noun} {numbers}" if len(found.is_heard) > 1 else f"the {found.noun}"
    return (
        f"There is no path to {which}: nothing of what was played is in its recording. Check that "
        "it is plugged in, that the loudspeaker plays, and that the files belong together."
    )


def _samples(count: int, rate: int) -> str:
    return f"{counted(count, 'sample')} ({1000 * count / rate:.1f} ms)"


def _delay(found: Estimate) -> Iterator[str]:
    if found.peak < 0:
        yield (
            f"The recording hears the sound {_samples(-found.peak, found.rate)} before it was "
            "played, so the path's delay is lost, and the estimate has only its shape. Are the "
            "files swapped? Otherwise play and record from the same moment on."
        )
        return
    is_clear = not found.fit.measurement.is_simulated and found.noise_error <= _USABLE_ERROR
    if is_clear and any(delay(paths) == 0 for paths in found.paths[found.is_heard]):
        yield (
            "The delay is 0, which no rig has. A trigger or an alignment may have removed the "
            "latency, or the input picks up the output electrically. A real controller will "
            "have that latency: add it with --latency, or the results are too good."
        )


def _dropouts(found: Estimate) -> Iterator[str]:
    def describe(dropout: Dropout) -> str:
        start, stop = dropout.start / found.rate, dropout.stop / found.rate
        when = f"at {start:.2f} s" if stop - start < 0.1 else f"from {start:.2f} to {stop:.2f} s"
        if not dropout.slip:
            return f"{when}, where what was played is missing"
        direction = "later" if dropout.slip > 0 else "earlier"
        return f"{when}, after which it is {counted(abs(dropout.slip), 'sample')} {direction}"

    if dropouts := found.dropouts:
        listed = "; ".join(map(describe, dropouts[:_NAMED_DROPOUTS]))
        more = "; and so on" * (len(dropouts) > _NAMED_DROPOUTS)
        delay_used = ", with the delay from before" * any(each.slip for each in dropouts)
        yield (
            f"The recording has {counted(len(dropouts), 'dropout')}: {listed}{more}. "
            f"The estimate is from the good {found.fit.frames / found.rate:.1f} s{delay_used}. "
            "A controller would suffer them too, so check the cables and try a longer buffer."
        )
    if found.click is not None:
        yield (
            f"The recording has a click or a dropout at {found.click / found.rate:.2f} s. After a "
            "dropout, the rest of a sweep has another delay, which one sweep cannot show. "
            "Measure again, or play noise."
        )


def _distortion(found: Estimate) -> Iterator[str]:
    def at(index: int) -> str:
        return f" at {found.noun} {index + 1}" if len(found.is_heard) > 1 else ""

    if clipping := found.clipping:
        outcome = "which makes the path seem weaker than it is"
        if found.is_clipping_left_out:
            outcome = f"so the estimate is from the other {found.fit.frames / found.rate:.1f} s"
        share = f"{100 * clipping.share:.2g}%" if clipping.share < 0.99 else "all"
        yield (
            f"The recording is clipped{at(clipping.microphone)} in {share} of its samples, first "
            f"at {clipping.places[0].start / found.rate:.2f} s, {outcome}. "
            "Turn the input's gain down, or play more quietly."
        )
    elif (bent := found.distortion) and max(bent.share, bent.gain_error) > _NOTICEABLE:
        yield (
            f"The recording is distorted{at(bent.microphone)}, by {bent.share:.1%} or more: the "
            "loudspeaker, an amplifier or the input is overdriven or clips. That may change the "
            f"path's gain by {bent.gain_error:.1%}. Play more quietly."
        )


def _length(found: Estimate) -> list[str]:
    taps = found.taps
    if taps <= found.peak:
        return [
            f"{taps} taps are too few: the sound arrives after {_samples(found.peak, found.rate)}. "
            f"Leave --taps out, or give {found.needed_taps}."
        ]
    is_cut = found.cut_off > max(_NOTICEABLE, 2 * found.noise_error)
    if found.period == len(found.fit.lags) and (is_cut or found.period < _SHORT_PERIOD):
        return [
            f"What was played repeats every {found.period:,} samples, so any later part of the "
            "response falls on its start, unseen. Play a longer sequence, or noise."
        ]
    if not is_cut:
        return []
    remedy = "Record for longer, so that there can be more."
    if found.needed_taps > taps:
        remedy = f"Leave --taps out, or give {found.needed_taps}."
    return [f"{taps} taps are too few: they cut off {found.cut_off:.0%} of the response. {remedy}"]


def _unsteadiness(found: Estimate) -> Iterator[str]:
    if found.click is None and found.unsteadiness > max(2 * _NOTICEABLE, 2 * found.noise_error):
        yield (
            f"Parts of the recording disagree about the path, by {found.unsteadiness:.0%}. "
            "Something moved, a gain changed or samples were lost. Switch off any automatic gain "
            "or noise suppression, and measure again."
        )


def _excitation(found: Estimate, are_alike: bool) -> Iterator[str]:
    if len(silent := found.spectra.silent_loudspeakers):
        yield f"Played channel {silent[0] + 1} is silent, so its paths are not known."
        return
    frequency, faint = found.spectra.frequency, ~found.spectra.is_played.all(axis=1)
    edges = np.flatnonzero(np.diff(faint, prepend=False, append=False)).reshape(-1, 2)
    bands = [(frequency[start], frequency[stop - 1]) for start, stop in edges]
    wide = [
        f"{low:.0f} to {high:.0f} Hz"
        for low, high in bands
        if high - low > min(0.1 * frequency[-1], max(low, 80))
    ]
    if wide:
        yield (
            f"The excitation leaves out the band from {' and '.join(wide[:3])}, "
            "where the estimate is unreliable."
        )
    if are_alike:
        yield (
            f"The {found.paths.shape[1]} played channels are nearly the same, "
            "so their paths cannot be told apart."
        )


def _are_alike(found: Estimate) -> bool:
    played = map(found.fit.played, batches_of(found.fit.stretches))
    products = np.sum([signals @ signals.T for signals in played], axis=0)
    powers = products.diagonal()
    return bool((np.tril(products, -1) ** 2 > 0.8 * np.outer(powers, powers)).any())


def _noise(found: Estimate, *, has_cause: bool) -> Iterator[str]:
    least = found.fit.explained[found.is_heard].min()
    if found.noise_error > _UNSURE and found.taps > found.peak:
        yield (
            f"The estimate is uncertain by {found.uncertainty:.0%}. Play louder or for longer, "
            "with the noise off, and use no more taps than the path needs."
        )
    elif least < _LITTLE_EXPLAINED and not has_cause:
        yield (
            f"The model explains only {least:.0%} of a recording. "
            "Check that the files belong together, and that the noise is low."
        )
