"""Follow the lag of a recording, which lost or inserted samples change."""

from dataclasses import replace

import numpy as np
from scipy import fft

from anc_stream.acoustics.measuring.fitting import BATCH, Stretch, while_playing
from anc_stream.dsp.powers import fft_size
from anc_stream.tools.identify.whitened import Whitened

_SIGNIFICANT = 50.0  # frames' worth of noise, which a slip must save
_TEMPLATE_ERROR = 0.005  # of a segment's energy, which a slip must save too
_FAINT = 0.01  # of the mean power, under which a segment shows no slip
_LONGEST_SLIP = 2.0  # seconds
_MOST_SEGMENTS = 512
_LEAST_EVIDENCE = 64  # frames at that power, which a slip must explain to count


def follow_slips(signals: Whitened) -> list[Stretch]:
    """Return the stretches between slips. A slip holds until another is plainly better."""
    measurement, lags = signals.fit.measurement, signals.fit.lags
    reach, span = round(_LONGEST_SLIP * measurement.rate), while_playing(measurement, lags)
    needed = 8 * _SIGNIFICANT * signals.noise_power / (signals.signal_power + 1e-300)
    length = int(min(max(needed, 256, len(span) / _MOST_SEGMENTS), max(len(span) / 8, 1), BATCH))
    searched = Stretch(0, measurement.recorded.frames).within(span.start - reach, span.stop + reach)
    changes = [(0, 0)]  # (frame, slip)
    for segment in searched.batches(length):
        now = replace(segment, slip=changes[-1][1])
        slip = _best_slip(signals, now, length)
        if slip is None and now.stop > lags.start + now.slip and len(now) == length:
            slip = _best_slip(signals, now, reach)
        if slip is None or slip == now.slip:
            continue
        since = Stretch(
            max(changes[-1][0], searched.start, now.stop - 4 * BATCH), now.stop, now.slip
        )
        moment = _moment_of_change(signals, since, slip)
        if moment is None and since.start <= max(changes[-1][0], searched.start):
            changes[-1] = changes[-1][0], slip  # a low band had placed it only roughly
        else:
            changes.append((moment or since.start, slip))
    stops = [*(frame for frame, _ in changes[1:]), measurement.recorded.frames]
    stretches = [
        while_playing(measurement, lags, slip).within(start, stop)
        for (start, slip), stop in zip(changes, stops, strict=True)
    ]
    return [stretch for stretch in stretches if stretch] or [span]


def _best_slip(signals: Whitened, segment: Stretch, reach: int) -> int | None:
    """Return the slip that fits best within `reach` of the segment's own, if any fits."""
    heard = signals.recorded(segment)
    wide = signals.predicted(Stretch(segment.start - reach, segment.stop + reach, segment.slip))
    size, count = fft_size(len(wide)), 2 * reach + 1
    products = fft.irfft(fft.rfft(wide, size) * fft.rfft(heard, size).conj(), size)[:count]
    sums = np.r_[0, np.cumsum(wide**2)]
    energies = sums[len(heard) :] - sums[:count]
    saved = 2 * products - energies
    best = int(np.argmax(saved))
    noise_power = max((heard @ heard - saved[best]) / len(heard), signals.noise_power)
    chance, faintest = _SIGNIFICANT * noise_power, _FAINT * signals.signal_power * len(heard)
    if saved[best] < max(chance, faintest, 0.5 * energies[best]):
        return None
    is_better = saved[best] - saved[reach] > max(chance, _TEMPLATE_ERROR * energies[best])
    return segment.slip + (reach - best) * bool(is_better)


def _moment_of_change(signals: Whitened, since: Stretch, new_slip: int) -> int | None:
    """Return the frame at which the new slip starts, or None if it suits all about as well."""
    heard = signals.recorded(since)
    old, new = (signals.predicted(replace(since, slip=each)) for each in (since.slip, new_slip))
    lead = np.cumsum((heard - new) ** 2 - (heard - old) ** 2)
    last = int(np.argmax(lead))
    # The old slip must have explained something, and not only have predicted silence.
    explained = np.sum((heard**2 - (heard - old) ** 2)[: last + 1])
    chance = max(
        _SIGNIFICANT * signals.noise_power, _FAINT * signals.signal_power * _LEAST_EVIDENCE
    )
    return since.start + last + 1 if min(lead[last], explained) > chance else None
