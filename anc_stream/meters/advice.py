"""Which step of the ladder costs most, and what to do about it, in words."""

from __future__ import annotations

from anc_stream.acoustics.latency import describe_frames
from anc_stream.dsp.held_out import FLOOR_DB
from anc_stream.dsp.responses import delay
from anc_stream.errors import counted
from anc_stream.meters.ladder import Ladder

_WORTH_DB = 1.0
_POSSIBLE_DB = -6.0
_OVERFITTED = 1.6  # against its own half, which makes the bound about a decibel too modest


def _reduction(level_db: float) -> str:
    return f"over {-FLOOR_DB:g} dB" if level_db <= FLOOR_DB else f"{abs(level_db):.1f} dB"


def advise(ladder: Ladder, infrasound: float, infrasound_left: float, *, is_weighted: bool) -> str:
    """The shares below 20 Hz are of the noise, and of what the chosen filter leaves of it."""
    advice = _on_cause(ladder)
    shares = {"the noise's power": infrasound}
    if ladder.cause != "nothing":
        shares["what is left"] = infrasound_left
    if parts := [f"{share:.0%} of {what}" for what, share in shares.items() if share > 0.5]:
        advice += (
            f" This is mostly about infrasound: {' and '.join(parts)} "
            f"{'lie' if len(parts) > 1 else 'lies'} below 20 Hz."
        )
        advice += " For what is heard, add --weighting a." * (not is_weighted)
    return advice


def _on_cause(ladder: Ladder) -> str:
    words = {"coherence": _on_coherence, "causality": _on_causality, "taps": _on_taps}
    if ladder.cause == "nothing":
        return (
            f"Nothing holds it back: {counted(ladder.taps, 'tap')} could take off "
            f"{_reduction(ladder.chosen.level_db)}, so what is left is up to the controller."
        )
    return words[ladder.cause](ladder)


def brief_cause(ladder: Ladder) -> str:
    """Of a run that gained little."""
    arrival, possible = ladder.data.arrival, ladder.chosen.level_db
    if possible < _POSSIBLE_DB:
        return (
            f"A fixed filter of these taps could take off {_reduction(possible)}, so the "
            "controller is what falls short: check its options, or try a longer run."
        )
    if ladder.cause == "coherence":
        return "The reference hardly predicts the disturbance: try another."
    if ladder.cause == "taps":
        return f"The filter is too short: try --taps {ladder.suggested.taps}."
    if ladder.data.fed_back == ladder.data.references:
        return "Feedback control cancels only what can be predicted over the loudspeaker's delay."
    if arrival and arrival.main < 0:
        early = describe_frames(-arrival.main, ladder.rate)
        return f"The error microphone hears the noise {early} before the reference does."
    return "The loudspeaker cannot answer the noise, most likely because of its latency."


def _on_coherence(ladder: Ladder) -> str:
    subject = "The reference does" if ladder.data.references == 1 else "The references do"
    unexplained = 100 * min(ladder.coherent.share, 1)
    return (
        f"Coherence costs most. {subject} not predict {unexplained:.3g}% of the disturbance's "
        "power, which no filter can cancel. Add another reference, nearer the source that is "
        "missed, and check the microphones for wind and hiss."
    )


def _on_taps(ladder: Ladder) -> str:
    return (
        f"The filter's length costs most. {counted(ladder.taps, 'tap')} can take off "
        f"{_reduction(ladder.chosen.level_db)}. With more taps, --taps {ladder.suggested.taps}, "
        f"it could be {_reduction(ladder.suggested.level_db)}."
    )


def _on_causality(ladder: Ladder) -> str:
    data, rate = ladder.data, ladder.rate
    mics, speakers, _ = data.secondary.shape
    saved, now = ladder.latency_to_save, ladder.causal.level_db
    if data.fed_back:
        return _on_prediction(ladder)
    if not saved:
        remedy = "a loudspeaker that answers well in the bands that are left"
        if speakers < mics:
            remedy = f"more loudspeakers: {speakers} cannot silence {mics} microphones"
        return (
            "The secondary path costs most, but not by its delay: taking off all that it has, "
            f"{describe_frames(data.spare, rate)}, would gain under 1 dB. It takes {remedy}."
        )
    cause = "The noise arrives before the loudspeaker can answer."
    if data.arrival and data.arrival.main < 0:
        early = describe_frames(-data.arrival.main, rate)
        cause = (
            f"The error microphone hears the noise {early} before the reference does: "
            "check that the two are not swapped."
        )
    remedy = (
        f"{describe_frames(saved, rate)} less latency, or the reference that much nearer the source"
    )
    if saved > data.spare:
        remedy = f"a reference that hears it {describe_frames(saved, rate)} sooner"
    return (
        f"Causality costs most. {cause} With {remedy}, a long filter could take off "
        f"{_reduction(ladder.level_with_latency(-saved))} in place of {_reduction(now)}."
    )


def _on_prediction(ladder: Ladder) -> str:
    data, saved = ladder.data, ladder.latency_to_save
    is_hybrid = data.references > data.fed_back
    subject = "What the reference does not tell in time" if is_hybrid else "The noise"
    lag = describe_frames(delay(data.secondary) + 1, ladder.rate)
    advice = (
        f"Causality costs most. {subject} must be predicted {lag} ahead, and much of it cannot be."
    )
    if saved:
        advice += (
            f" With {describe_frames(saved, ladder.rate)} less latency, a long filter could take "
            f"off {_reduction(ladder.level_with_latency(-saved))} in place of "
            f"{_reduction(ladder.causal.level_db)}."
        )
    if is_hybrid:
        return f"{advice} Another reference, nearer the source, may help."
    return f"{advice} A reference microphone may help: try --topology hybrid."


def doubts(ladder: Ladder) -> list[str]:
    """Why the bounds may be too modest."""
    data, warnings = ladder.data, []
    fits = (ladder.coherent, ladder.causal, ladder.chosen)
    is_overfitted = any(fit.share > _OVERFITTED * max(fit.own_share, 1e-4) for fit in fits)
    last = ladder.by_taps[-2:]
    is_gaining = (
        last[-1].taps >= data.most_taps and last[0].level_db - last[-1].level_db > _WORTH_DB
    )
    if is_overfitted or data.smaller_half < 0.05 or data.most_taps < ladder.taps:
        warnings.append(
            "The recording is too short or too uneven to fit these filters well, so a longer one "
            "may give better bounds."
        )
    elif is_gaining and last[-1].level_db > -40:
        warnings.append(
            f"The longest filter that was tried, of {last[-1].taps:,} taps, was still gaining, "
            "so a longer one would beat the causal bound."
        )
    if data.has_offset:
        warnings.append(
            "A signal has a DC offset, which was taken out before the bounds were found."
        )
    return warnings
