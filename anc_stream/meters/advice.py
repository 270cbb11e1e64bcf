"""Name the likely cause of a poor result, from its bounds."""

from anc_stream.acoustics.latency import describe_frames
from anc_stream.dsp.held_out import FLOOR_DB
from anc_stream.meters.ladder import BoundFits

_POSSIBLE_DB = -6.0


def reduction_text(level_db: float) -> str:
    return f"over {-FLOOR_DB:g} dB" if level_db <= FLOOR_DB else f"{abs(level_db):.1f} dB"


def brief_cause(ladder: BoundFits) -> str:
    """Say in a sentence why a run gained little."""
    arrival, possible = ladder.data.arrival, ladder.chosen.level_db
    if possible < _POSSIBLE_DB:
        return (
            f"A fixed filter of these taps could take off {reduction_text(possible)}, so the "
            "controller is what falls short: check its options, or try a longer run."
        )
    if ladder.cause == "coherence":
        return "The reference hardly predicts the disturbance: try another."
    if ladder.cause == "drive":
        return "The loudspeaker is weak where the noise is, so it would take far more drive."
    if ladder.cause == "taps":
        return f"The filter is too short: try --taps {ladder.suggested.taps}."
    if ladder.data.fed_back == ladder.data.references:
        return "Feedback control cancels only what can be predicted over the loudspeaker's delay."
    if arrival and arrival.main < 0:
        early = describe_frames(-arrival.main, ladder.rate)
        return f"The error microphone hears the noise {early} before the reference does."
    return "The loudspeaker cannot answer the noise, most likely because of its latency."
