"""Say what costs most of the reduction, what to do about it, and why the bounds may be off."""

from anc_stream.acoustics.latency import describe_frames
from anc_stream.dsp.responses import delay
from anc_stream.errors import counted
from anc_stream.meters.advice import reduction_text
from anc_stream.meters.ladder import AMPLE_DB
from anc_stream.tools.explain.sensitivity import Sensitivity

_WORTH_DB = 1.0
_OVERFITTED = 1.6  # against its own half, which makes the bound about a decibel too modest


def advise(ladder: Sensitivity, infrasound: list[float], *, is_weighted: bool) -> str:
    """Give advice. `infrasound` has the shares below 20 Hz of the noise and of what is left."""
    advice = _on_cause(ladder)
    shares = {"the noise's power": infrasound[0]}
    if ladder.cause != "nothing":
        shares["what is left"] = infrasound[1]
    if parts := [f"{share:.0%} of {what}" for what, share in shares.items() if share > 0.5]:
        advice += (
            f" This is mostly about infrasound: {' and '.join(parts)} "
            f"{'lie' if len(parts) > 1 else 'lies'} below 20 Hz."
        )
        advice += " For what is heard, add --weighting a." * (not is_weighted)
    return advice


def _on_cause(ladder: Sensitivity) -> str:
    taps, possible = counted(ladder.taps, "tap"), reduction_text(ladder.chosen.level_db)
    taps += " and the equaliser" * bool(ladder.equaliser)
    if ladder.cause == "drive":
        return (
            f"The drive costs most. {taps} can take off {possible}. With --taps "
            f"{ladder.suggested.taps} it could be {reduction_text(ladder.suggested.level_db)}, but "
            f"a long filter plays {ladder.more_drive_db:.0f} dB harder, where the loudspeaker is "
            "weak. It takes one that answers better in the bands that are left."
        )
    if ladder.cause == "causality":
        return _on_prediction(ladder) if ladder.data.fed_back else _on_causality(ladder)
    if ladder.cause == "coherence":
        subject = "The reference does" if ladder.data.references == 1 else "The references do"
        return (
            f"Coherence costs most. {subject} not predict {100 * min(ladder.coherent.share, 1):.3g}"
            "% of the disturbance's power, which no filter can cancel. Add another reference, "
            "nearer the source that is missed, and check the microphones for wind and hiss."
        )
    if ladder.cause == "taps":
        return (
            f"The filter's length costs most. {taps} can take off {possible}. With more taps, "
            f"--taps {ladder.suggested.taps}, it could be "
            f"{reduction_text(ladder.suggested.level_db)}."
        )
    return (
        f"Nothing holds it back: {taps} could take off {possible}, so what is left is up to the "
        "controller."
    )


def _without_latency(ladder: Sensitivity) -> str:
    then, now = (reduction_text(ladder.level_with_latency(n)) for n in (-ladder.latency_to_save, 0))
    return f"a long filter could take off {then} in place of {now}."


def _on_causality(ladder: Sensitivity) -> str:
    data, rate = ladder.data, ladder.rate
    mics, speakers, _ = data.secondary.shape
    if not (saved := ladder.latency_to_save):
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
    time = describe_frames(saved, rate)
    remedy = f"{time} less latency, or the reference that much nearer the source"
    if saved > data.spare:
        remedy = f"a reference that hears it {time} sooner"
    return f"Causality costs most. {cause} With {remedy}, {_without_latency(ladder)}"


def _on_prediction(ladder: Sensitivity) -> str:
    data, saved = ladder.data, ladder.latency_to_save
    is_hybrid = data.references > data.fed_back
    subject = "What the reference does not tell in time" if is_hybrid else "The noise"
    lag = describe_frames(delay(data.secondary) + 1, ladder.rate)
    advice = (
        f"Causality costs most. {subject} must be predicted {lag} ahead, and much of it cannot be."
    )
    if saved:
        time = describe_frames(saved, ladder.rate)
        advice += f" With {time} less latency, {_without_latency(ladder)}"
    if is_hybrid:
        return f"{advice} Another reference, nearer the source, may help."
    return f"{advice} A reference microphone may help: try --topology hybrid."


def doubts(ladder: Sensitivity) -> list[str]:
    """Say why the bounds may be too modest."""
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
    elif is_gaining and last[-1].level_db > AMPLE_DB:
        warnings.append(
            f"The longest filter that was tried, of {last[-1].taps:,} taps, was still gaining, "
            "so a longer one would beat the causal bound."
        )
    if data.has_offset:
        warnings.append(
            "A signal has a DC offset, which was taken out before the bounds were found."
        )
    return warnings
