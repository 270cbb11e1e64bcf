"""The sound card's callback, against its period: python -m benchmarks.live"""

from __future__ import annotations

import time
from typing import Any

import numpy as np

from anc_stream.tools.card.card import Card, rate_ratio
from anc_stream.tools.card.portaudio import Device
from anc_stream.tools.live.bench import callback_loads
from anc_stream.tools.live.session import idle_card, spec_for_card
from anc_stream.tools.live.settings import live_settings

RATE, PERIOD, TAPS, PATH, CALLS = 48_000, 256, 512, 1024, 20_000
CASES: dict[str, dict[str, Any]] = {
    "feedback": {},
    "hybrid": {"topology": "hybrid", "reference_channels": [2]},
    "feedback, 2 × 2": {"loudspeaker_channels": [1, 2], "error_channels": [1, 2]},
    "feedback, at the card's rate": {"plant_rate": RATE},
}


def main() -> None:
    print("| case | median | 99.9th percentile |\n| --- | --- | --- |")
    for name, options in CASES.items():
        settings = live_settings({"taps": TAPS, "limit": 0.25, **options})
        ratio = rate_ratio(RATE, settings.plant_rate)
        card = Card(Device("none", (0, 0), (2, 2), RATE), settings, ratio, 0.25)
        speakers, random = len(settings.loudspeaker_channels), np.random.default_rng(0)
        secondary, feedback = (
            random.normal(0, 0.1, (count, speakers, PATH)) * 0.98 ** np.arange(PATH)
            for count in (card.microphones, card.references)
        )
        idle = idle_card(card, spec_for_card(settings, card, secondary, feedback), settings)
        loads = callback_loads(idle, PERIOD, CALLS, time.perf_counter)
        print(f"| {name} | {np.median(loads):.1%} | {np.percentile(loads, 99.9):.1%} |", flush=True)


if __name__ == "__main__":
    main()
